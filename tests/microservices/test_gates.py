"""Gates, quarantine, permissions and the backup."""

import grp
import hashlib
import io
import os
import re
import stat
import zipfile
from pathlib import Path

import pytest

from tests.support import outputs
from tests.support.clamd import MARKER
from tests.support.standard_workflow import (
    GATES,
    LETTERS,
    approve_until,
    backups,
    bitmap,
    deposit,
    folder_at,
    listed,
    start,
    straight_through,
)

pytestmark = pytest.mark.slow

LOGS = {
    "appraise-for-submission": "logs/removedFilesAppraiseSIPForSubmission.log",
    "appraise-for-preservation": "logs/removedFilesAppraiseSIPForPreservation.log",
    "approve-normalization": "logs/removedFilesApproveNormalization.log",
}


def choices(*chains):
    answers = "".join(f"<preconfiguredChoice><goToChain>{chain}</goToChain></preconfiguredChoice>" for chain in chains)
    return f"<processingMCP><preconfiguredChoices>{answers}</preconfiguredChoices></processingMCP>"


def set_option(site, gate, option):
    start = f"id: {gate}\n    run: gate\n    options:\n"
    site.edit_workflow(start, f"{start}      {option}\n", "standard.yml")


def named(package, event_type):
    return sorted(name for name, _, _ in outputs.events(package, event_type) if name)


@pytest.mark.parametrize("gate", GATES)
def test_deleting_renaming_adding_and_editing_at_a_gate(site, clamd, gate):
    site.configure(antivirus={"engine": "clamd", "address": clamd})
    package, folder = folder_at(site, LETTERS | {"objects/gone.bmp": bitmap(1)}, gate)
    (folder / "objects/gone.bmp").unlink()
    (folder / "objects/a.txt").rename(folder / "objects/1921/moved?.txt")
    (folder / "objects/c.txt").write_text("Dear D\n")
    (folder / "added.bmp").write_bytes(bitmap(2))
    package = approve_until(site, package)

    assert outputs.faults(package) == []
    payload, originals = outputs.payload(package), listed(package)
    assert set(originals) == {"objects/1921/moved-.txt", "objects/1921/b.txt", "objects/c.txt", "objects/added.bmp"}
    assert {log: payload[log].split(b"\t")[0] for log in LOGS.values() if payload[log]} == {
        LOGS[gate]: b"objects/gone.bmp"
    }
    assert any(gate in text and "objects/gone.bmp" in text for _, _, text in outputs.events(package, "deletion"))
    # The renamed file is the one that was deposited, and the added one was taken in like the others.
    assert named(package, "ingestion") == ["added.bmp", "objects/1921/b.txt", "objects/a.txt", "objects/c.txt"]
    assert "added.bmp" in named(package, "virus check")
    ((name, _, text),) = outputs.events(package, "modification")
    assert name == "objects/c.txt" and hashlib.sha256(b"Dear C\n").hexdigest() in text
    assert payload["objects/c.txt"] == b"Dear D\n"
    (copy,) = listed(package, "preservation").values()
    assert copy.get("GROUPID") == originals["objects/added.bmp"].get("GROUPID")
    assert not [path for path in (*payload, *os.listdir(f"{package['dip']}/objects")) if "gone" in path]
    assert len(outputs.events(package, "appraisal")) == 3


def test_malware_added_at_the_last_gate_is_caught(site, clamd):
    site.configure(antivirus={"engine": "clamd", "address": clamd})
    package, folder = folder_at(site, LETTERS, GATES[-1])
    (folder / "objects/late.txt").write_bytes(MARKER)

    assert approve_until(site, package)["error"]["code"] == "virus-found"
    assert len(backups(site)) == 1


def test_moves_and_restarts_take_a_drop_through_every_stop(site):
    site.edit_workflow("duration: 1m", "duration: 4w", "standard.yml")
    source = deposit(site, LETTERS)
    site.drop(source, "receiveSIP")
    daemon = site.start_daemon()
    for step in (GATES[0], "quarantine", *GATES[1:]):
        waiting = site.wait_until("letters", "waiting", step)
        if step in (GATES[0], "quarantine"):
            daemon.kill()
            daemon.wait()
            daemon = site.start_daemon()
            assert site.status("letters") == waiting
        folder = Path(waiting["path"])
        folder.rename(folder.parent / ("release" if step == "quarantine" else "approved") / folder.name)
    package = site.wait_until("letters", "completed")

    assert outputs.faults(package, source) == []
    assert [re.search('gate="(.*?)"', text)[1] for _, _, text in outputs.events(package, "appraisal")] == list(GATES)
    assert len(outputs.events(package, "quarantine")) == 1
    assert [outcome for _, outcome, _ in outputs.events(package, "unquarantine")] == ["released"]
    assert backups(site) == []
    assert not [path for path in site.watched.glob("approval/*/*") if path.is_file()]


def test_a_quarantine_ends_by_itself_though_no_daemon_ran_when_it_began(site):
    site.edit_workflow("duration: 1m", "duration: 2s", "standard.yml")
    approve_until(site, start(site, LETTERS), "quarantine")
    site.start_daemon()
    package = site.wait_until("letters", "waiting", GATES[1])
    site.stop_daemons()
    package = approve_until(site, package)

    ((_, _, began),), ((_, outcome, ended),) = (outputs.events(package, e) for e in ("quarantine", "unquarantine"))
    assert outcome == "elapsed"
    assert ended.split('"')[1] >= began.split('"')[1]


@pytest.mark.parametrize("gate", GATES)
def test_a_rejected_package_stays_whole_and_keeps_its_backup(site, gate):
    package, folder = folder_at(site, LETTERS, gate)
    (folder / "objects/a.txt").write_text("Scribbled on\n")
    site.run("reject", package["id"], "--reason", "Out of scope.")

    assert site.status("letters")["state"] == "rejected"
    assert (site.watched / "rejected" / folder.name / "objects/1921/b.txt").exists()
    assert "Out of scope." in (site.watched / "rejected" / f"{folder.name}.report.txt").read_text()
    (backup,) = backups(site)
    assert {str(p.relative_to(backup)): p.read_text() for p in backup.rglob("*") if p.is_file()} == LETTERS
    assert not [*site.root.glob("store/**/*.zip"), *site.root.glob("outbox/*/*")]


def test_the_backup_stays_until_the_aip_is_stored(site):
    marker = site.root / "store/.muniment-store"
    marker.unlink()
    package = straight_through(site, LETTERS)
    assert (package["state"], package["step"], len(backups(site))) == ("waiting", "store-aip", 1)

    marker.touch()
    site.run("retry", package["id"])
    assert (site.status("letters")["state"], backups(site)) == ("completed", [])


def test_damage_is_found_and_mended_from_the_backup(site, plugin):
    site.edit_workflow("  - verify-fixity", "  - rot\n  - verify-fixity", "standard.yml")
    package = straight_through(site, LETTERS)
    assert package["error"]["code"] == "fixity-failed" and "objects/a.txt" in package["error"]["message"]

    site.edit_workflow("  - rot\n", "", "standard.yml")
    Path(package["path"], "objects/a.txt").write_bytes((backups(site)[0] / "objects/a.txt").read_bytes())
    site.run("retry", package["id"])
    package = site.status("letters")
    assert outputs.objects(package)["a.txt"] == b"Dear A\n"
    assert outputs.events(package, "modification") == []


def test_premis_says_who_decided_and_why(site, monkeypatch):
    monkeypatch.setenv("SUDO_USER", "archivist")
    package = start(site, LETTERS)
    site.run("approve", package["id"], "--reason", "Fits <policy> 4 & 5.")
    package = approve_until(site, site.status("letters"))

    event = outputs.mets(package).xpath("//*[*[local-name()='eventType']='appraisal']")[0]
    assert event.findtext(".//{*}eventOutcomeDetailNote") == "Fits <policy> 4 & 5."
    assert "archivist" in [link.text for link in event.iterfind(".//{*}linkingAgentIdentifierValue")]
    assert re.search(r'decided="\d{4}-', event.findtext(".//{*}eventDetail"))


def test_a_workflow_approves_always_or_when_there_is_no_warning(site):
    site.edit_workflow("duration: 1m", "duration: 0", "standard.yml")
    set_option(site, GATES[0], "approve: without-warnings")
    set_option(site, GATES[1], "approve: always")
    set_option(site, GATES[2], "approve: without-warnings")

    assert start(site, {"objects/z.txt": "Dear Z\n", "objects/empty.txt": ""}, "doubtful")["step"] == GATES[0]
    package = start(site, LETTERS)  # From the scan on, it has the warning that there is no antivirus.
    assert package["step"] == GATES[2]
    package = approve_until(site, package)
    said = [text for _, _, text in outputs.events(package, "appraisal")]
    assert "no warning" in said[0] and "always" in said[1] and "decided" in said[2]
    assert outputs.events(package, "unquarantine") == []


def test_a_deposit_approves_a_gate_only_if_the_workflow_lets_it(site):
    approve, no_scan = "6953950b-c101-4f4c-a0c3-0cd0684afe5e", "77355172-b437-4324-9dcc-e2607ad27cb1"
    files = LETTERS | {"processingMCP.xml": choices(approve, no_scan)}
    package = start(site, files, "first")
    assert package["step"] == GATES[0]
    assert any("skip the virus scan. That is not followed" in warning for warning in package["warnings"])

    set_option(site, GATES[0], "preset: approve-transfer")
    assert start(site, LETTERS | {"processingMCP.xml": "<processingMCP>"}, "broken")["step"] == GATES[0]
    package = start(site, files)
    assert package["step"] == "quarantine"
    package = approve_until(site, package)
    assert outputs.faults(package, deposit(site, files)) == []
    assert "objects/processingMCP.xml" in listed(package, "metadata")


def test_the_summary_names_what_needs_a_look(site):
    files = LETTERS | {"objects/twin.txt": "Dear A\n", "objects/odd.zzq": b"\x00\x01\xfe\x07" * 9}
    _, folder = folder_at(
        site, files | {"objects/cut.jpg": b"\xff\xd8\xff\xe0\x00\x10JFIF\x00\x01\x01\xff\xd9"}, GATES[1]
    )
    summary = Path(f"{folder}.summary.txt").read_text()

    assert "It holds 6 files" in summary
    assert re.search(r"4 +28 bytes +x-fmt/111 +Plain Text", summary)
    assert "Not valid: 1\n  - objects/cut.jpg" in summary
    assert "Not identified: 1\n  - objects/odd.zzq" in summary
    assert "Duplicates: 1\n  - objects/a.txt  =  objects/twin.txt" in summary


def test_a_container_that_still_holds_a_removed_file_is_not_shown(site):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("private.txt", "Not for readers\n")
        archive.writestr("public.txt", "For readers\n")
    package, folder = folder_at(site, {"box.zip": packed.getvalue()}, GATES[1])
    next(folder.glob("objects/**/private.txt")).unlink()
    package = approve_until(site, package)

    assert any("box.zip: still holds private.txt" in warning for warning in package["warnings"])
    assert [name[37:] for name in os.listdir(f"{package['dip']}/objects")] == ["public.txt"]


def test_staff_get_their_group_and_mode_at_every_gate_and_on_the_dip(site):
    group = max(grp.getgrall(), key=lambda g: g.gr_gid).gr_gid if os.geteuid() == 0 else os.getegid()
    site.configure(permissions={"group": grp.getgrgid(group).gr_name, "mode": "0664"})

    def modes(*paths):
        return {(stat.filemode(path.stat().st_mode), path.stat().st_gid) for path in paths}

    expected = {("-rw-rw-r--", group), ("drwxrwsr-x", group)}
    package = start(site, {"picture.bmp": bitmap()})
    for gate in GATES:
        package = approve_until(site, package, gate)
        folder = Path(package["path"])
        content = [path for path in folder.rglob("*") if ".muniment" not in path.parts]
        assert modes(folder, folder.parent, folder.parent / "approved", *content) == expected
    dip = Path(approve_until(site, package)["dip"])
    assert modes(dip, *dip.rglob("*")) == expected


def test_a_wrong_group_holds_the_package_and_a_wrong_mode_is_refused(site):
    site.configure(permissions={"group": "no-such-group"})
    package = start(site, LETTERS)
    assert (package["state"], package["step"]) == ("waiting", "set-permissions")
    assert "no-such-group" in package["message"] and "no-such-group" in site.run("doctor").out

    site.configure(permissions={"mode": "rw"})
    result = site.run("status", "--json")
    assert result.status == 2 and "permissions.mode" in result.err
