import sys
import zipfile
from pathlib import Path

import pytest

from tests.integrations.vitam.conftest import TREE, retried
from tests.support.certificates import Authority
from tests.support.outputs import events, faults, payload, seda_faults
from tests.support.site import make_tree, wait_for
from tests.support.vitam_archive import AGENCIES, CONTRACT


def test_an_accepted_sip_is_archived_and_its_reply_is_in_the_aip(site, vitam, letters):
    package = site.ingest(letters)
    (operation,) = vitam.operations.values()
    assert faults(package, letters) == seda_faults([operation.sip], letters) == []
    assert vitam.archive.tree() == TREE
    assert payload(package)[f"logs/vitam-reply-{operation.id}.xml"] == operation.atr
    ((_, outcome, text),) = events(package, "transfer")
    assert outcome == "success" and operation.id in text
    assert package["seda"] == []


@pytest.mark.slow
def test_a_warning_is_archived_and_names_the_file(site, vitam, tmp_path):
    package = site.ingest(make_tree(tmp_path / "odd", {"a.txt": "A\n", "odd.qqq": b"\x01\x02\x03\x00"}))
    assert (package["state"], vitam.verdicts()) == ("completed", ["WARNING"])
    assert any("VITAM" in warning and "objects/odd.qqq" in warning for warning in package["warnings"])


@pytest.mark.slow
def test_a_ko_fails_with_the_reason_and_a_retry_uses_the_mended_settings(site, vitam, letters):
    site.configure(seda={"originating_agency": "NOBODY"})
    package = site.ingest(letters)
    assert package["error"]["code"] == "vitam-refused"
    assert "CHECK_HEADER.CHECK_AGENT.UNKNOWN.KO" in package["error"]["message"]
    assert "NOBODY" in package["error"]["message"]
    site.configure(seda={"originating_agency": AGENCIES[1]})
    package = retried(site, package)
    assert (vitam.verdicts(), vitam.archive.tree()) == (["KO", "OK"], TREE)
    assert [outcome for _, outcome, _ in events(package, "transfer")] == ["failure", "success"]


@pytest.mark.slow
def test_it_waits_while_vitam_is_down_and_holds_no_worker_while_vitam_works(site, vitam, letters, tmp_path):
    site.configure(engine={"workers": 1})
    vitam.stop()
    site.start_daemon()
    site.drop(letters)
    assert "does not answer" in site.wait_until("letters", "waiting", "submit-to-vitam")["message"]
    vitam.may_finish.clear()
    vitam.start()
    site.drop(make_tree(tmp_path / "more", {"c.txt": "C\n"}))
    wait_for(lambda: len(vitam.operations) == 2, "both SIPs to be sent")
    assert all(package["state"] != "completed" for package in site.status())
    vitam.may_finish.set()
    site.wait_until("letters", "completed")
    site.wait_until("more", "completed")
    assert vitam.verdicts() == ["OK", "OK"]


def test_the_certificate_can_go_in_a_header_without_its_key(site, vitam, letters, tmp_path):
    vitam.stop()
    vitam.allow_header = True
    vitam.start()
    (tmp_path / "both.pem").write_text(vitam.key.read_text() + vitam.certificate.read_text())
    vitam.configure(site, certificate_in_header=True, certificate=tmp_path / "both.pem", key=None)
    assert site.ingest(letters)["state"] == "completed"


@pytest.mark.slow
def test_a_key_can_have_a_password(site, vitam, letters):
    certificate, key = vitam.authority.issue("locked", "sesame")
    vitam.registered.append(certificate)
    vitam.configure(site, certificate=certificate, key=key)
    assert "vitam.key_password" in site.run("doctor").out
    site.configure(vitam={"key_password": "sesame"})
    assert site.ingest(letters)["state"] == "completed"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "said"),
    [("ca", "not trusted"), ("tenant", "vitam.tenant"), ("context", "vitam.context"), ("stranger", "127.0.0.1")],
)
def test_a_wrong_setting_is_named_and_the_sip_goes_once_it_is_mended(site, vitam, letters, tmp_path, fault, said):
    other = Authority(tmp_path / "other", "other")
    wrong = {
        "ca": {"ca_file": other.certificate},
        "tenant": {"tenant": 9},
        "context": {"context": "NO_SUCH"},
        "stranger": dict(zip(("certificate", "key"), other.issue("stranger"), strict=True)),
    }
    vitam.configure(site, **wrong[fault])
    package = site.ingest(letters)
    assert package["state"] == "waiting" and said in package["message"]
    vitam.configure(site, context="DEFAULT_WORKFLOW")
    assert (retried(site, package)["state"], vitam.verdicts()) == ("completed", ["OK"])


@pytest.mark.slow
def test_changes_after_acceptance_send_only_what_is_new(site, vitam, letters):
    gate = site.root / "open"
    command = [sys.executable, "-c", f"import os; os.stat({str(gate)!r})"]
    site.edit_workflow("  - compile-mets", f"  - id: gate\n    command: {command!r}\n  - compile-mets")
    package = site.ingest(letters)
    assert (package["state"], vitam.verdicts()) == ("failed", ["OK"])
    (Path(package["path"]) / "objects/a.txt").unlink()
    package = retried(site, package)
    assert (package["state"], vitam.verdicts()) == ("failed", ["OK"])
    (Path(package["path"]) / "objects/1990/c.txt").write_text("Dear C\n")
    (Path(package["path"]) / "objects/1990/b.txt").write_text("Dear Bee\n")
    gate.touch()
    package = retried(site, package)
    assert package["state"] == "completed"
    assert sorted(way for way, _ in vitam.archive.paths()) == sorted(
        [*TREE, "letters/1990/b.txt", "letters/1990/c.txt"]
    )
    assert any("b.txt: was edited after VITAM had archived it" in text for text in package["warnings"])
    assert any("objects/a.txt: was removed after VITAM had archived it" in text for text in package["warnings"])


@pytest.mark.slow
def test_placeholders_never_go_to_vitam(site, vitam, letters):
    site.configure(seda={"archival_agreement": None})
    error = site.ingest(letters)["error"]
    assert error["code"] == "seda-settings-missing" and "seda.archival_agreement" in error["message"]
    doctor = site.run("doctor")
    assert doctor.status != 0 and "seda.archival_agreement" in doctor.out
    site.configure(seda={"archival_agreement": CONTRACT})
    assert site.run("doctor").status == 0
    assert not vitam.operations


@pytest.mark.slow
def test_with_no_vitam_the_sip_stays_in_the_outbox(site, letters):
    package = site.ingest(letters)
    (sip,) = package["seda"]
    assert Path(sip).parent == site.root / "outbox/seda"
    assert b"UNSET" in zipfile.ZipFile(sip).read("manifest.xml")
    assert "UNSET" in site.run("status", package["id"]).out
    assert events(package, "transfer") == []
