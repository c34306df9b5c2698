"""The step `replicate`, as the daemon and `ingest` run it."""

import hashlib
import io
import zipfile
from pathlib import Path
from unittest import mock

import pytest

from pipeline.storage.copies import targets
from tests.support.irods import running_irods
from tests.support.site import make_tree, wait_for


def test_an_aip_is_replicated_over_verified_tls_with_its_avus(site, letters, tmp_path):
    with running_irods(tmp_path / "irods", tls=True) as irods:
        irods.configure(site)
        package = site.ingest(letters)
    assert package["state"] == "completed", package
    aip = Path(package["aip"])
    [(key, replica)] = irods.objects().items()
    assert (key, replica.read()) == (aip.name, aip.read_bytes())
    assert replica.labels["muniment_id"] == package["id"]
    assert replica.labels["muniment_sha256"] == hashlib.sha256(aip.read_bytes()).hexdigest()


@pytest.mark.slow
def test_an_aip_stored_as_a_folder_is_replicated_as_a_zip(site, letters, irods):
    irods.configure(site)
    site.configure(store={"format": "folder"})
    aip = Path(site.ingest(letters)["aip"])
    with zipfile.ZipFile(io.BytesIO(irods.objects()[f"{aip.name}.zip"].read())) as archive:
        assert archive.read(f"{aip.name}/data/objects/b/c.txt") == b"Dear C"
        assert {aip.parent / name for name in archive.namelist()} == set(aip.rglob("*"))


def test_without_a_target_the_step_says_that_it_was_skipped(site, letters):
    package = site.ingest(letters)
    assert "No replica target is configured" in site.run("status", package["id"]).out


@pytest.mark.slow
def test_a_target_that_is_down_delays_neither_the_other_nor_later_packages(site, letters, irods, tmp_path):
    irods.configure(site, "down")
    irods.stop()
    with running_irods(tmp_path / "other") as other:
        other.configure(site, "up")
        site.start_daemon()
        for deposit in (letters, make_tree(tmp_path / "later", {"d.txt": "Dear D"})):
            site.drop(deposit)
            site.wait_until(deposit.name, "waiting", "replicate")
        assert len(other.objects()) == 2
        irods.start()
        wait_for(lambda: {package["state"] for package in site.status()} == {"completed"}, "both to complete")
    assert irods.objects().keys() == other.objects().keys()
    assert other.calls.count("data_obj_open") == 2


@pytest.mark.slow
def test_a_silent_target_is_given_up_on_and_tried_again_later(site, letters, irods):
    irods.configure(site, timeout="2s")
    irods.silent = True
    assert site.ingest(letters)["state"] == "waiting"
    assert "no sign of life" in site.run("status").out
    irods.silent = False
    site.start_daemon()
    wait_for(lambda: site.status()[0]["state"] == "completed", "the package to go on by itself")


@pytest.mark.slow
def test_a_stored_aip_that_was_damaged_meanwhile_is_not_replicated_but_stored_anew(site, letters, irods):
    irods.configure(site)
    irods.stop()
    package = site.ingest(letters)
    with open(package["aip"], "r+b") as aip:
        aip.write(b"rot")
    irods.start()
    site.serve_until_idle()
    assert site.status(package["id"])["error"]["code"] == "stored-aip-damaged"
    assert irods.objects() == {}
    site.run("retry", package["id"])
    site.serve_until_idle()
    assert site.status(package["id"])["state"] == "completed"
    assert [replica.read() for replica in irods.objects().values()] == [Path(package["aip"]).read_bytes()]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({}, "written, verified and deleted"),
        ({"authentication": "pam_password"}, "written, verified and deleted"),
        ({"password": "wrong-secret"}, "refuses the password"),
        ({"user": "nobody-here"}, "does not know the user"),
        ({"ca_file": None}, "certificate that is not trusted"),
        ({"host": "localhost"}, "certificate that is not trusted"),
        ({"ca_file": "none.pem"}, "none.pem cannot be read"),
        ({"tls": False}, "may also insist on 'tls: true'"),
        ({"resource": "tape"}, "does not know the resource"),
        ({"collection": "/tempZone/home/bob"}, "denies access"),
    ],
)
def test_doctor_says_what_to_mend(site, tmp_path, change, said):
    with running_irods(tmp_path / "irods", tls=True) as irods:
        irods.configure(site, **change)
        out = " ".join(site.run("doctor").out.split())
    assert said in out
    assert "wrong-secret" not in out
    assert irods.objects() == {}


@pytest.mark.slow
def test_tls_is_never_given_up_silently(site, irods):
    irods.configure(site, tls=True)
    assert "does not offer TLS" in " ".join(site.run("doctor").out.split())
    assert irods.calls == []


@pytest.mark.parametrize(
    ("target", "said"),
    [
        ({"host": "h"}, "needs a 'kind:' line"),
        ({"kind": "irod"}, "Did you mean 'irods'?"),
        ({"kind": "irods", "hots": "h"}, "unknown setting 'replicas.far.hots'. Did you mean 'host'?"),
    ],
)
def test_a_mistake_in_a_target_is_named(site, target, said):
    site.configure(replicas={"far": target})
    result = site.run("status")
    assert result.status == 2
    assert said in " ".join(result.err.split())


@pytest.mark.slow
def test_once_a_target_has_fallen_silent_later_packages_do_not_wait_for_it(site, letters, irods, far):
    irods.configure(site, timeout="1s")
    irods.silent = True
    site.ingest(letters)
    irods.configure(site, timeout="1h")
    asked = irods.connections
    with mock.patch.object(targets, "_REST_SECONDS", 3600):
        assert "no sign of life" in site.ingest(letters)["message"]
    assert (irods.connections, len(far.keys())) == (asked, 2)
