"""The pre-flight inside workflows: for the SIPs that we build, and for ready-made ones."""

from pathlib import Path

import pytest

from tests.support.clamd import MARKER
from tests.support.needs import shared
from tests.support.outputs import faults, objects, payload
from tests.support.sips import TEXT, make_referentials, make_sip, vitam_header
from tests.support.site import make_tree
from tests.support.vitam import running_vitam
from tests.support.vitam_archive import AGENCIES, CONTRACT

pytestmark = pytest.mark.slow

READY_MADE = ("--workflow", "ready-made-seda")


@pytest.fixture
def vitam(site, tmp_path):
    with running_vitam(tmp_path / "vitam") as server:
        server.configure(site)
        yield server


@pytest.fixture
def odd(tmp_path):
    return make_tree(tmp_path / "odd", {"a.txt": "A\n", "empty": "", "noise": bytes(range(1, 8)), "R&D2; <b>.txt": "B"})


def test_with_no_vitam_an_ordinary_deposit_completes(site, odd):
    site.configure(preflight={"schemas": shared("schemas")})
    assert faults(site.ingest(odd), odd) == []


def test_a_sip_that_vitam_would_refuse_is_not_sent_until_it_is_mended(site, vitam, odd):
    folder = make_referentials(site.root / "etc/vitam", Identifier=CONTRACT)
    site.configure(preflight={"referentials": folder})
    foretold = site.run("check", odd, "--json")
    assert foretold.status == 1
    assert "CHECK_HEADER.CHECK_AGENT.UNKNOWN.KO" in foretold.out
    package = site.ingest(odd)
    assert (package["step"], package["error"]["code"]) == ("check-seda", "seda-refused")
    assert f"'{AGENCIES[1]}' is not in the list of agencies" in package["error"]["message"]
    assert "(noise): Its format is not identified." in package["error"]["message"]
    assert "lacks FormatUnidentifiedAuthorized." in package["error"]["message"]
    assert vitam.operations == {}

    make_referentials(folder, [{"Identifier": AGENCIES[1]}], Identifier=CONTRACT, FormatUnidentifiedAuthorized=True)
    site.run("retry", package["id"])
    site.serve_until_idle()
    assert len(vitam.operations) == 1


def test_broken_referentials_hold_the_package_and_are_named_by_doctor(site, odd):
    (make_referentials(site.root / "etc/vitam") / "exports.json").write_text("[{")
    site.configure(preflight={"referentials": "etc/vitam"})
    package = site.ingest(odd)
    assert (package["state"], package["step"]) == ("waiting", "check-seda")
    assert "exports.json:1: this is not JSON" in site.run("doctor").out


def test_a_dropped_sip_is_sent_unchanged_and_stored_with_its_reply(site, vitam, tmp_path):
    sip = make_sip(tmp_path / "lot 1.zip", vitam_header())
    site.drop(sip, "receiveSEDA")
    site.serve_until_idle()
    (package,) = site.status()
    (operation,) = vitam.operations.values()
    assert operation.sip.read_bytes() == sip.read_bytes()
    assert list(vitam.archive.tree().values()) == [None, TEXT]
    assert list(objects(package).values()) == [sip.read_bytes()]
    assert operation.atr in payload(package).values()


def test_with_no_vitam_a_ready_made_tar_goes_to_the_outbox(site):
    sip = shared("samples/vitam/accepted/OK_SIP_2_GO.tar.gz")
    (placed,) = site.ingest(sip, *READY_MADE)["seda"]
    assert placed.endswith(".tar.gz")
    assert Path(placed).read_bytes() == sip.read_bytes()


def test_a_ready_made_sip_is_hashed_and_can_be_replaced(site, vitam, tmp_path):
    package = site.ingest(make_sip(tmp_path / "a.zip", vitam_header(), {"content/a.txt": b"Dear B\n"}), *READY_MADE)
    assert "CHECK_DIGEST.KO" in package["error"]["message"]
    assert vitam.operations == {}
    make_sip(Path(package["path"]) / "objects/a.zip", vitam_header())
    site.run("retry", package["id"])
    site.serve_until_idle()
    assert (site.status(package["id"])["state"], vitam.verdicts()) == ("completed", ["OK"])


def test_a_ready_made_sip_that_is_lost_before_it_is_sent_is_taken_again(site, vitam, tmp_path):
    site.edit_workflow("  - submit-to-vitam", "  - {id: look, run: gate}\n  - submit-to-vitam", "ready-made-seda.yml")
    package = site.ingest(make_sip(tmp_path / "a.zip", vitam_header()), *READY_MADE)
    (sip,) = Path(package["path"]).glob(".muniment/work/*.zip")
    sip.unlink()
    site.run("approve", package["id"])
    site.serve_until_idle()
    assert site.status(package["id"])["error"]["code"] == "sip-outdated"
    site.run("retry", package["id"])
    site.serve_until_idle()
    assert (site.status(package["id"])["state"], vitam.verdicts()) == ("completed", ["OK"])


def test_a_virus_inside_a_ready_made_sip_stops_it(site, vitam, tmp_path, clamd):
    site.configure(antivirus={"engine": "clamd", "address": clamd})
    package = site.ingest(make_sip(tmp_path / "a.zip", entries={"content/a.txt": MARKER}), *READY_MADE)
    assert (package["error"]["code"], vitam.operations) == ("virus-found", {})


def test_an_unpacked_sip_is_refused_with_advice(site, tmp_path):
    folder = make_tree(tmp_path / "sip", {"manifest.xml": "<a/>", "content/a.txt": "A"})
    assert site.ingest(folder, *READY_MADE)["error"]["code"] == "not-one-sip"


@pytest.mark.parametrize("foretold", [True, False])
def test_an_unknown_format_needs_every_format_type_too(site, vitam, odd, foretold):
    options = {"FormatUnidentifiedAuthorized": True, "EveryFormatType": False, "FormatType": ["x-fmt/111"]}
    vitam.archive.contracts[CONTRACT] |= options
    if foretold:
        folder = make_referentials(
            site.root / "etc/vitam", [{"Identifier": AGENCIES[1]}], Identifier=CONTRACT, **options
        )
        site.configure(preflight={"referentials": folder})
    error = site.ingest(odd)["error"]
    assert error["code"] == ("seda-refused" if foretold else "vitam-refused")
    assert "needs both EveryFormatType and FormatUnidentifiedAuthorized" in error["message"]
