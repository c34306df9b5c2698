"""An agency mends a refused deposit: the old package is closed and its SIP cleared away, and no only copy is lost."""

import shutil
from pathlib import Path

import pytest
from irods.models import Collection, DataObject

from tests.integrations.irods_inbox.staging import AGENCIES

pytestmark = pytest.mark.slow
KEY, BAD, GOOD = "town-hall/a.txt", b"Refused\n", b"Mended at last\n"


def refuse(archive, *keys, clearing=True):
    """Deposit objects that VITAM refuses, and return their packages."""
    archive.site.configure(inbox={"delete_refused_sips": clearing})
    archive.vitam.archive.refuse = lambda manifest: "CHECK_HEADER.CHECK_AGENT.UNKNOWN"
    for key in keys:
        archive.ann.put(key, BAD)
    packages = archive.by_name()
    assert [package["error"]["code"] for package in packages.values()] == ["vitam-refused"] * len(archive.sips) != []
    archive.vitam.archive.refuse = lambda manifest: None
    return packages


def kept(package):
    return [file.read_bytes() for file in (Path(package["path"]) / "objects").iterdir()]


def test_overwriting_renaming_or_deleting_closes_the_package_and_clears_its_sip(archive):
    names = ("overwritten.txt", "renamed.txt", "deleted.txt", "untouched.txt")
    failed = refuse(archive, *(f"town-hall/{name}" for name in names))
    archive.ann.put("town-hall/overwritten.txt", GOOD)
    archive.ann.rename("town-hall/renamed.txt", "town-hall/new name.txt")
    archive.ann.delete("town-hall/deleted.txt")
    now = {package["id"]: package for package in archive.run()}
    old = {name: now.pop(package["id"]) for name, package in failed.items()}
    new = {package["name"]: package for package in now.values()}

    assert old.pop("untouched.txt")["state"] == "failed"
    assert [(package["state"], kept(package)) for package in old.values()] == [("rejected", [BAD])] * 3
    assert f"is now the package {new['overwritten.txt']['id']}" in old["overwritten.txt"]["message"]
    assert "may be the only copy" in old["deleted.txt"]["message"]
    assert sorted(new) == ["new name.txt", "overwritten.txt"]
    owners = {package["id"] for package in (*new.values(), failed["untouched.txt"])}
    assert {sip.removesuffix(".zip")[-36:] for sip in archive.sips} == owners
    for name in new:
        labels = archive.ann.labels(f"town-hall/{name}")
        assert (labels["ARCHIVED"], "REASON" in labels) == ("True", False)
    assert len(archive.look()) == 6


def test_a_sip_that_is_the_only_copy_stays(archive):
    failed = refuse(archive, "town-hall/gone.txt", "town-hall/damaged.txt")
    shutil.rmtree(failed["gone.txt"]["path"])
    for file in Path(failed["damaged.txt"]["path"]).rglob("*"):
        if file.is_file() and file.suffix in (".txt", ".zip"):
            file.write_bytes(file.read_bytes().swapcase())
    for name in failed:
        archive.ann.delete(f"town-hall/{name}", force=True)
    assert ([package["state"] for package in archive.look()], len(archive.sips)) == (["rejected"] * 2, 2)


def test_a_withdrawal_must_last_and_be_seen_and_a_deposit_that_comes_back_is_taken(archive):
    refuse(archive, KEY)
    user, town = archive.muniment.session.username, f"{archive.inbox}/town-hall"
    archive.ann.command(f"ichmod -r null {user} {town}")
    assert [package["state"] for package in archive.look()] == ["failed"]
    archive.ann.command(f"ichmod -r own {user} {town}")

    archive.ann.command(f"ichmod null {user} {archive.inbox}/{KEY}")
    archive.site.configure(inbox={"settle": "1h"})
    assert [package["state"] for package in archive.look()] == ["failed"]
    archive.site.configure(inbox={"settle": 0})
    assert ([package["state"] for package in archive.look()], archive.sips) == (["rejected"], [])

    archive.ann.command(f"ichmod own {user} {archive.inbox}/{KEY}")
    assert sorted(package["state"] for package in archive.run()) == ["completed", "rejected"]
    assert (archive.ann.labels(KEY)["ARCHIVED"], len(archive.look())) == ("True", 2)


def test_the_sip_of_a_package_that_a_person_rejected_goes_once_it_is_mended(archive):
    (failed,) = refuse(archive, "town-hall/box/a.txt", "town-hall/box/b.txt").values()
    archive.site.run("reject", failed["id"], "--reason", "Not ours.")
    archive.look()
    (old_sip,) = archive.sips
    archive.ann.delete("town-hall/box/b.txt")
    assert sorted(package["state"] for package in archive.run()) == ["completed", "rejected"]
    assert (len(archive.sips), old_sip in archive.sips) == (1, False)


def test_a_package_that_vitam_may_hold_is_never_closed(archive):
    archive.vitam.edit_reply = lambda atr: atr.replace(b'<BinaryDataObject id="', b'<BinaryDataObject id="x', 1)
    archive.ann.put(KEY, BAD)
    assert archive.run()[0]["error"]["code"] == "vitam-reply-mismatch"
    archive.ann.rename(KEY, "town-hall/b.txt")
    assert ([package["state"] for package in archive.look()], len(archive.sips)) == (["failed"], 1)


def test_renaming_an_archived_deposit_does_not_archive_it_twice(archive):
    archive.ann.put(KEY, GOOD)
    archive.run()
    archive.ann.rename(KEY, "town-hall/b.txt")
    assert len(archive.look()) == 1
    archive.ann.put("town-hall/b.txt", b"Other\n")
    assert len(archive.look()) == 2


def avus(archive, model, path):
    return {avu.name: avu.value for avu in archive.muniment.session.metadata.get(model, path)}


@pytest.mark.parametrize("delete", [False, True])
def test_a_refused_sip_is_deleted_only_where_the_settings_allow_deleting(archive, delete):
    archive.site.configure(inbox={"delete": delete})
    refuse(archive, KEY, clearing=None)
    archive.ann.delete(KEY)
    assert [package["state"] for package in archive.look()] == ["rejected"]
    closed = [avus(archive, DataObject, f"{archive.sip_collection}/{sip}")["MUNIMENT_CLOSED"] for sip in archive.sips]
    assert closed == ([] if delete else [f"{archive.inbox}/{KEY} was deleted, renamed or replaced in iRODS."])


def test_a_good_deposit_that_failed_by_the_archives_fault_can_be_retried_after_it_is_gone(archive):
    archive.site.configure(seda={"export_context": "etc/site.config"})
    archive.ann.put(KEY, GOOD)
    (failed,) = archive.run()
    assert failed["error"]["code"] == "seda-context-invalid"
    archive.ann.delete(KEY, force=True)
    assert [package["state"] for package in archive.look()] == ["failed"]
    (archive.site.root / "etc/site.config").write_text("{}")
    archive.site.run("retry", failed["id"])
    assert ([package["state"] for package in archive.advance()], archive.vitam.verdicts()) == (["completed"], ["OK"])


@pytest.mark.parametrize("retried", [False, True])
def test_an_agency_that_is_named_late_keeps_its_collection_and_is_archived_once(archive, retried):
    archive.site.configure(inbox={"agencies": {"eve": AGENCIES["eve"]}, "delete": True})
    archive.ann.put(KEY, GOOD)
    (whole,) = archive.run()
    archive.site.configure(inbox={"agencies": AGENCIES, "delete": retried})
    if retried:
        archive.site.run("retry", whole["id"])
    states = {name: package["state"] for name, package in archive.by_name().items()}
    assert states == ({"town-hall": "completed"} if retried else {"town-hall": "rejected", "a.txt": "completed"})
    assert archive.vitam.verdicts() == ["OK"]
    assert archive.ann.session.collections.exists(f"{archive.inbox}/town-hall")


def test_a_collection_that_was_archived_whole_is_not_sent_again_when_it_becomes_an_agencys(archive):
    archive.site.configure(inbox={"agencies": {}})
    archive.ann.put(KEY, GOOD)
    archive.run()
    archive.site.configure(inbox={"agencies": AGENCIES})
    archive.ann.put("town-hall/new.txt", b"New\n")
    assert sorted(package["name"] for package in archive.look()) == ["new.txt", "town-hall"]


def test_a_collection_is_archived_again_once_a_refused_addition_is_withdrawn(archive):
    archive.ann.put("town-hall/box/a.txt", GOOD)
    archive.run()
    before = avus(archive, Collection, box := f"{archive.inbox}/town-hall/box")
    archive.vitam.archive.refuse = lambda manifest: "CHECK_HEADER.CHECK_AGENT.UNKNOWN"
    archive.ann.put("town-hall/box/b.txt", BAD)
    archive.run()
    assert (before["ARCHIVED"], avus(archive, Collection, box)["ARCHIVED"]) == ("True", "False")
    archive.ann.delete("town-hall/box/b.txt")
    archive.look()
    assert avus(archive, Collection, box) == before


def test_a_deposit_that_is_renamed_under_way_is_marked_archived_and_not_said_to_be_deleted(archive):
    archive.site.configure(inbox={"delete": True})
    archive.ann.put(KEY, GOOD)
    (package,) = archive.look()
    archive.ann.rename(KEY, "town-hall/b.txt")
    archive.advance()
    assert (len(archive.look()), archive.ann.labels("town-hall/b.txt")["ARCHIVED"]) == (1, "True")
    assert "0 objects deleted from the inbox. 1 object was no longer" in archive.site.run("status", package["id"]).out
