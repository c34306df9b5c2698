"""The workflow irods-to-vitam, against the stand-ins for iRODS and VITAM."""

import shutil
import time
import zipfile
from hashlib import md5
from io import BytesIO
from pathlib import Path

import pytest

from pipeline.engine.workflow.registry import registry
from pipeline.site import Site
from tests.integrations.irods_inbox.staging import Turns
from tests.support.irods import running_irods
from tests.support.irods.checksums import SCHEMES, checksum_of
from tests.support.irods.zone import HOME
from tests.support.needs import shared
from tests.support.outputs import objects
from tests.support.vitam import running_vitam

INBOX, SIPS = f"{HOME}/inbox", f"{HOME}/seda-sips"
LETTERS = {"letters/a.txt": b"Dear A\n", "letters/1990/b é.txt": b"Dear B\n"}


class Stage(Turns):
    """A site between the two stand-ins, with one shared inbox."""

    def __init__(self, site, irods, vitam):
        self.site, self.irods, self.vitam = site, irods, vitam
        vitam.configure(site)
        site.configure(inbox={"irods": irods.settings(collection=INBOX), "settle": 0, "delete": True})

    def put(self, files):
        for key, data in files.items():
            self.irods.upload(f"{INBOX}/{key}", data)

    @property
    def inbox(self):
        return {key: found.read() for key, found in self.irods.objects(INBOX).items()}

    @property
    def sips(self):
        return list(self.irods.objects(SIPS).values())

    def labels(self, key):
        return self.irods.objects(INBOX)[key].labels


@pytest.fixture
def stage(site, tmp_path):
    with running_irods(tmp_path / "irods") as irods, running_vitam(tmp_path / "vitam") as vitam:
        yield Stage(site, irods, vitam)


def test_a_site_with_no_inbox_never_looks(site):
    assert registry().intakes["watch-irods-inbox"].every(Site.open(site.root).settings) is None


@pytest.mark.slow
def test_the_daemon_archives_an_object_and_a_collection_and_clears_them_away(stage):
    stage.put(LETTERS | {"note.txt": b"Note\n", "letters/Thumbs.db": b"kept"})
    stage.site.serve_until_idle()
    packages = {package["name"]: package for package in stage.site.status()}
    assert objects(packages["note.txt"]) == {"note.txt": b"Note\n"}
    assert sorted(filter(None, stage.vitam.archive.tree().values())) == [b"Dear A\n", b"Dear B\n", b"Note\n", b"kept"]
    assert (stage.inbox, stage.sips) == ({}, [])
    assert f"{INBOX}/letters" not in stage.irods.zone.collections


@pytest.mark.slow
def test_the_avus_follow_the_transfer_and_by_default_nothing_is_deleted(stage):
    stage.site.configure(inbox={"delete": None})
    stage.put({"a.txt": b"A\n"})
    stage.vitam.stop()
    stage.look()
    stage.advance(until=lambda package: package["step"] == "submit-to-vitam")
    (sip,) = stage.sips
    assert (sip.labels["ARCHIVED"], "SENT" in sip.labels) == ("False", False)

    stage.vitam.may_finish.clear()
    stage.vitam.start()
    stage.advance(until=lambda package: "reply" in package["message"])
    stage.look()
    (operation,) = stage.vitam.operations.values()
    sent = {"X-Request-Id": operation.id, "SENT": "True"}
    assert sip.labels.items() >= (sent | {"ARCHIVED": "False"}).items()

    stage.vitam.may_finish.set()
    stage.advance()
    for labels in (sip.labels, stage.labels("a.txt")):
        assert labels.items() >= (sent | {"ARCHIVED": "True"}).items()
    assert sip.read() == operation.sip.read_bytes()
    assert "manifest.xml" in zipfile.ZipFile(BytesIO(sip.read())).namelist()
    assert (len(stage.look()), stage.inbox) == (1, {"a.txt": b"A\n"})

    shutil.rmtree(stage.site.root / "var")  # The catalog and the receipts are lost.
    (stage.site.root / "var").mkdir()
    assert stage.site.run("rebuild").status == 0
    stage.site.serve_until_idle()
    assert stage.vitam.verdicts() == ["OK"]


@pytest.mark.slow
def test_on_ko_both_stay_with_the_reason_until_a_retry_succeeds(stage):
    stage.put({"a.txt": b"A\n"})
    stage.vitam.archive.refuse = lambda manifest: "CHECK_HEADER.CHECK_AGENT.UNKNOWN"
    (package,) = stage.run()
    assert package["error"]["code"] == "vitam-refused"
    for labels in (stage.sips[0].labels, stage.labels("a.txt")):
        assert (labels["ARCHIVED"], labels["SENT"]) == ("False", "True")
        assert "CHECK_AGENT.UNKNOWN" in labels["REASON"]
    assert len(stage.look()) == 1

    stage.vitam.archive.refuse = lambda manifest: None
    stage.site.configure(inbox={"delete": False})
    stage.site.run("retry", package["id"])
    stage.advance(until=lambda package: package["state"] == "completed")
    assert (stage.labels("a.txt")["ARCHIVED"], "REASON" in stage.labels("a.txt")) == ("True", False)
    assert sorted(sip.labels["ARCHIVED"] for sip in stage.sips) == ["False", "True"]


@pytest.mark.slow
def test_an_early_failure_is_told_and_a_retry_that_comes_before_the_closing_is_stopped(stage, monkeypatch):
    monkeypatch.setattr("pipeline.integrations.irods_inbox.taking.close_package", lambda *_: None)
    stage.put(LETTERS | {"letters/metadata/checksum.md5": b"0" * 32 + b"  a.txt\n"})
    (failed,) = stage.run()
    stage.look()
    assert "checksum-mismatch" in str(stage.irods.zone.collections[f"{INBOX}/letters"].avus)
    stage.put({"letters/metadata/checksum.md5": f"{md5(LETTERS['letters/a.txt']).hexdigest()} *./a.txt\n".encode()})
    assert [package["state"] for package in stage.run() if package["id"] != failed["id"]] == ["completed"]

    (Path(failed["path"]) / "metadata/checksum.md5").unlink()
    stage.site.run("retry", failed["id"])
    stage.advance()
    assert stage.site.status(failed["id"])["error"]["code"] == "deposit-superseded"
    assert (stage.vitam.verdicts(), stage.inbox) == (["OK"], {})


@pytest.mark.slow
def test_what_is_replaced_or_added_meanwhile_is_kept_and_archived_next(stage):
    stage.put(LETTERS)
    stage.look()
    late = {"letters/a.txt": b"Dear Z\n", "letters/late.txt": b"Late\n"}
    stage.put(late)
    assert len(stage.look()) == 1
    (first,) = stage.advance()
    assert stage.inbox == late
    assert any("a.txt has changed in iRODS" in warning for warning in first["warnings"])
    (second,) = (package for package in stage.run() if package["id"] != first["id"])
    assert (objects(second), stage.inbox) == ({"a.txt": b"Dear Z\n", "late.txt": b"Late\n"}, {})


@pytest.mark.slow
def test_other_bytes_with_the_same_size_and_date_are_not_deleted(stage):
    stage.put({"a.txt": b"A\n"})
    stage.look()
    stage.irods.objects(INBOX)["a.txt"].vault_file.write_bytes(b"B\n")
    stage.advance()
    assert stage.inbox == {"a.txt": b"B\n"}


@pytest.mark.slow
def test_without_deletion_a_late_file_is_sent_alone(stage):
    stage.site.configure(inbox={"delete": False})
    stage.put(LETTERS)
    stage.run()
    stage.put({"letters/late.txt": b"Late\n"})
    assert sorted(len(objects(package)) for package in stage.run()) == [1, 2]


@pytest.mark.slow
@pytest.mark.parametrize("cause", ["a file was removed", "no VITAM"])
def test_nothing_is_deleted_unless_all_is_archived(stage, cause):
    if cause == "no VITAM":
        stage.site.configure(vitam={"url": None})
    else:
        stage.site.edit_workflow("  - sanitize", "  - remove-system-files\n  - sanitize", "irods-to-vitam.yml")
    stage.put(files := LETTERS | {"letters/Thumbs.db": b"x"})
    (package,) = stage.run()
    assert (package["state"], stage.inbox, len(stage.sips)) == ("completed", files, 1)
    assert any("Nothing of" in warning for warning in package["warnings"])


@pytest.mark.slow
def test_a_deposit_waits_until_it_is_complete_and_holds_up_no_other(stage):
    stage.put(LETTERS | {"note.txt": b"Note\n"})
    stage.site.configure(inbox={"settle": "1h"})
    assert stage.look() == []
    stage.site.configure(inbox={"settle": 0})
    upload = stage.irods.zone.open_to_write(f"{INBOX}/letters/slow.txt", {})
    assert [package["name"] for package in stage.look()] == ["note.txt"]
    upload.stream.write(b"Slow\n")
    stage.irods.zone.close(upload)
    assert sorted(len(objects(package)) for package in stage.run()) == [1, 3]


@pytest.mark.slow
def test_an_object_that_fails_its_own_checksum_is_not_taken(stage):
    stage.put({"a.txt": b"A\n", "b.txt": b"B\n"})
    stage.irods.objects(INBOX)["a.txt"].replicas[0].checksum = "0" * 32
    assert [package["name"] for package in stage.look()] == ["b.txt"]


@pytest.mark.slow
def test_a_connection_lost_while_deleting_loses_and_repeats_nothing(stage):
    stage.put(LETTERS)
    stage.irods.fail_next("data_obj_unlink", "drop")
    (package,) = stage.run()
    assert stage.irods.calls.count("data_obj_unlink") == 3
    assert (len(objects(package)), stage.vitam.verdicts(), stage.inbox, stage.sips) == (2, ["OK"], {}, [])


def test_sips_may_not_lie_in_the_inbox(stage):
    stage.site.configure(inbox={"sips": f"{INBOX}/sips"})
    result = stage.site.run("status")
    assert (result.status, "outside the inbox" in result.err) == (2, True)


@pytest.mark.slow
def test_a_split_deposit_passes_the_preflight_and_is_cleared_once_every_part_is_archived(stage):
    stage.site.configure(seda={"max_objects": 1}, preflight={"schemas": shared("schemas")})
    stage.put(LETTERS)
    (package,) = stage.run()
    assert (package["state"], stage.vitam.verdicts()) == ("completed", ["OK", "OK"])
    assert (stage.inbox, stage.sips) == ({}, [])


def put_with_checksum(stage, key, data, checksum):
    stage.irods.upload(f"{INBOX}/{key}", data).replicas[0].checksum = checksum


@pytest.mark.slow
def test_every_scheme_is_checked_and_a_strict_zone_takes_the_sip(stage):
    stage.irods.zone.default_hash_scheme, stage.irods.zone.match_hash_policy = "sha512", "strict"
    for scheme in SCHEMES:
        put_with_checksum(stage, f"sound/{scheme}.txt", b"Dear A\n", checksum_of(b"Dear A\n", scheme))
        put_with_checksum(stage, f"{scheme}.txt", b"Dear Z\n", checksum_of(b"Dear A\n", scheme))
    (package,) = stage.run()
    assert (package["name"], package["state"], "iRODS" in str(package["warnings"])) == ("sound", "completed", False)
    assert (sorted(stage.inbox), stage.sips) == (sorted(f"{scheme}.txt" for scheme in SCHEMES), [])


@pytest.mark.slow
def test_the_checksum_of_a_second_replica_counts(stage):
    stage.put({"a.txt": b"Dear Z\n"})
    stage.irods.zone.replicate(f"{INBOX}/a.txt", "otherResc")
    first, second = stage.irods.objects(INBOX)["a.txt"].replicas
    second.checksum, second.modified = checksum_of(b"Dear A\n", "sha1"), first.modified
    assert stage.look() == []


@pytest.mark.slow
def test_an_unknown_scheme_is_said_to_be_unchecked_and_keeps_the_original(stage):
    put_with_checksum(stage, "a.txt", b"A\n", "blake3:AAAA")
    (package,) = stage.run()
    assert (package["state"], stage.inbox) == ("completed", {"a.txt": b"A\n"})
    assert any("a.txt was not checked against its iRODS checksum" in warning for warning in package["warnings"])


@pytest.mark.slow
def test_a_checksum_that_was_not_compared_on_arrival_is_compared_before_deletion(stage):
    stage.put({"sound.txt": b"A\n", "rotten.txt": b"Z\n"})
    stage.look()
    for found in stage.irods.objects(INBOX).values():
        found.replicas[0].checksum = checksum_of(b"A\n", "sha512")
    warned = [package["name"] for package in stage.advance() if "is not proved" in str(package["warnings"])]
    assert (warned, stage.inbox) == (["rotten.txt"], {"rotten.txt": b"Z\n"})


@pytest.mark.slow
@pytest.mark.parametrize("years_ahead", [-1, 1])
def test_a_deposit_settles_whatever_the_servers_clock_says(stage, years_ahead):
    stage.irods.zone.clock_ahead = years_ahead * 365 * 86400
    stage.site.configure(inbox={"settle": "1h"})
    stage.put({"a.txt": b"A\n"})
    assert stage.look() == []
    stage.site.configure(inbox={"settle": 0})
    assert len(stage.look()) == 1


def test_settling_counts_across_looks_and_starts_again_at_a_change(stage, monkeypatch):
    stage.site.configure(inbox={"settle": "1h"})
    stage.put(LETTERS | {"note.txt": b"Note\n"})
    assert stage.look() == []
    stage.put({"letters/late.txt": b"Late\n"})
    monotonic = time.monotonic
    monkeypatch.setattr(time, "monotonic", lambda: monotonic() + 3700)
    assert [package["name"] for package in stage.look()] == ["note.txt"]


@pytest.mark.slow
def test_a_changed_deposit_is_not_taken_again_while_vitam_may_hold_it(stage):
    stage.vitam.edit_reply = lambda atr: atr.replace(b'<BinaryDataObject id="', b'<BinaryDataObject id="x', 1)
    stage.put(LETTERS)
    (package,) = stage.run()
    assert package["error"]["code"] == "vitam-reply-mismatch"
    stage.put({"letters/late.txt": b"Late\n"})
    assert len(stage.look()) == 1


@pytest.mark.slow
def test_an_aip_that_is_gone_keeps_the_original_and_is_recorded(stage):
    stage.site.edit_workflow(
        "  - delete-from-irods\n", "  - {id: look, run: gate}\n  - delete-from-irods\n", "irods-to-vitam.yml"
    )
    stage.put(files := LETTERS | {"letters/metadata/notes.txt": b"Only the AIP gets this.\n"})
    stage.look()
    (package,) = stage.advance(until=lambda package: package["step"] == "look" and package["state"] == "waiting")
    Path(package["aip"]).unlink()
    stage.site.run("approve", package["id"])
    assert stage.inbox == files
    assert "the step delete-from-irods" in stage.site.log()
