"""`muniment rebuild`."""

import shutil
from dataclasses import astuple
from pathlib import Path

import pytest

from pipeline.catalog.database import open_catalog
from pipeline.catalog.files import load_files, stream_events
from pipeline.site import Site
from tests.support.site import make_tree
from tests.support.trees import flip, lose_catalog, snapshot
from tests.support.vitam import running_vitam

pytestmark = pytest.mark.slow

HANDLED = {"x.txt": "x", "metadata/metadata.csv": "filename,dc.identifier\nobjects,hdl:11858/00-AB\n"}


def known(site, package_id):
    catalog = open_catalog(Site.open(site.root))
    events = [event for event in stream_events(catalog, package_id) if event.type != "replication"]
    found = list(map(astuple, load_files(catalog, package_id))), events, site.status(package_id) | {"step": ""}
    catalog.dispose()
    return found


def test_with_catalog_and_store_gone_one_replica_brings_back_every_package(site, letters, place, tmp_path):
    site.configure(replicas={"far": place.settings})
    deposits = [letters, make_tree(tmp_path / "odd", {b"caf\xe9?": "1"}), make_tree(tmp_path / "handled", HANDLED)]
    ids = [site.ingest(deposit)["id"] for deposit in deposits]
    place.write("somebody-elses.zip", b"not an AIP")
    lose_catalog(site)
    shutil.rmtree(site.root / "var")
    shutil.rmtree(site.root / "store")
    result = site.run("rebuild", "--json")
    assert (result.status, sorted(result.json["from_replicas"])) == (0, sorted(ids))
    for package_id, deposit in zip(ids, deposits, strict=True):
        site.run("get", package_id, tmp_path / package_id, "--originals")
        assert snapshot(tmp_path / package_id) == snapshot(deposit)
        assert package_id in (site.root / "store/index.html").read_text()
    assert site.run("audit", "--json").json["verified"] == 6
    site.ingest(deposits[2])
    assert "11858_00-AB_v2.zip" in place.keys()


@pytest.mark.parametrize("form", ["zip", "folder"])
def test_files_events_and_status_come_back_from_the_store_as_they_were(site, far, tmp_path, form):
    site.configure(store={"format": form})
    package = site.ingest(make_tree(tmp_path / "d", {"a<b>.txt": "1", "Thumbs.db": "2", "empty.txt": ""}))
    before = known(site, package["id"])
    lose_catalog(site)
    assert site.run("rebuild", "--json").json["from_store"] == [package["id"]]
    assert known(site, package["id"]) == before
    assert not any(site.run("rebuild", "--json").json.values())
    assert site.run("audit", "--json").json["verified"] == 2


def test_a_damaged_stored_aip_is_not_taken_for_the_truth(site, letters, far):
    package = site.ingest(letters)
    good = (aip := Path(package["aip"])).read_bytes()
    flip(aip, b"Dear A")
    flip(far.file(aip.name), b"Dear C")
    lose_catalog(site)
    result = site.run("rebuild")
    assert result.status == 1 and site.run("audit", "--json").json["damaged"] == 2
    assert f"No good copy of {package['id']}" in result.out
    far.write(aip.name, good)
    assert site.run("rebuild").status == 0
    assert aip.read_bytes() == good
    assert site.run("audit", "--json").json["verified"] == 2


def test_a_target_that_is_down_is_named_and_a_second_run_completes_the_work(site, letters, irods):
    irods.configure(site)
    site.ingest(letters)
    irods.stop()
    lose_catalog(site)
    assert site.run("rebuild").status == 3
    irods.start()
    assert site.run("rebuild", "--json").json["replicas"] == 1


def test_packages_in_flight_are_taken_up_again(site, letters, irods, tmp_path):
    irods.configure(site)
    irods.stop()
    stored = site.ingest(letters)
    failed = site.ingest(make_tree(tmp_path / "bad", {"objects/a": "1", "metadata/checksum.md5": f"{'0' * 32}  a\n"}))
    site.configure(antivirus={"engine": "clamd", "address": str(tmp_path / "no.sock")})
    early = site.ingest(make_tree(tmp_path / "early", {"e.txt": "1"}))
    assert [package["step"] for package in (stored, failed, early)] == ["replicate", "verify-checksums", "scan-viruses"]
    aip = Path(stored["aip"]).read_bytes()
    lose_catalog(site)
    irods.start()
    site.configure(antivirus={"engine": "none"})
    assert len(site.run("rebuild", "--json").json["in_flight"]) == 3
    assert site.status(failed["id"])["state"] == "failed"
    assert "checksum-mismatch" in Path(f"{failed['path']}.report.txt").read_text()
    Path(failed["path"], "metadata/checksum.md5").unlink()
    site.run("retry", failed["id"])
    site.serve_until_idle()
    assert {p["id"]: p["state"] for p in site.status()} == {p["id"]: "completed" for p in (stored, failed, early)}
    assert (Path(stored["aip"]).read_bytes(), len(irods.objects())) == (aip, 3)
    assert any("catalog was lost" in warning for warning in site.status(early["id"])["warnings"])


def test_a_half_deleted_working_copy_does_not_shrink_the_aip(site, letters, irods):
    irods.configure(site)
    irods.stop()
    package = site.ingest(letters)
    aip = Path(package["aip"]).read_bytes()
    (last := site.watched / "steps/unattended/delete-working-copy").mkdir(exist_ok=True)
    (Path(shutil.move(package["path"], last)) / "objects/a.txt").unlink()
    lose_catalog(site)
    site.run("rebuild")
    site.serve_until_idle()
    assert (site.status(package["id"])["state"], list(last.iterdir())) == ("completed", [])
    assert Path(package["aip"]).read_bytes() == aip


def test_it_refuses_to_run_beside_a_daemon(site):
    site.start_daemon()
    result = site.run("rebuild")
    assert result.status == 2
    assert "daemon is already running" in result.err


@pytest.mark.parametrize(("aip_kept", "status", "state"), [(True, 0, "completed"), (False, 1, "failed")])
def test_what_vitam_has_archived_is_not_sent_again(site, letters, irods, tmp_path, aip_kept, status, state):
    irods.configure(site)
    irods.stop()
    with running_vitam(tmp_path / "vitam") as vitam:
        vitam.configure(site)
        package = site.ingest(letters)
        assert (package["step"], len(vitam.operations)) == ("replicate", 1)
        if not aip_kept:
            Path(package["aip"]).unlink()
        lose_catalog(site)
        irods.start()
        assert site.run("rebuild").status == status
        site.serve_until_idle()
        after = site.status(package["id"])
        assert (after["state"], len(vitam.operations)) == (state, 1)
        assert aip_kept or "retrying would send the files again" in after["error"]["message"]
