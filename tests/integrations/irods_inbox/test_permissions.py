"""The manual's recipe: what it lets an agency do, and that `doctor` finds each departure from it."""

import pytest
from irods import exception as ex
from irods.meta import iRODSMeta
from irods.models import DataObject

from pipeline.operations.doctor.inbox import examine
from pipeline.site import Site

pytestmark = pytest.mark.slow


def said(archive, verdict):
    return [found.message for found in examine(Site.open(archive.site.root)) if found.verdict == verdict]


def test_an_agency_can_overwrite_rename_and_delete_its_own_deposits(archive):
    ann, bob = archive.ann, archive.bob
    for key in ("a.txt", "b.txt", "box/c.txt"):
        ann.put(f"town-hall/{key}", b"first")
    bob.put("town-hall/a.txt", b"second")
    ann.rename("town-hall/a.txt", "town-hall/z.txt")
    ann.rename("town-hall/box", "town-hall/crate")
    assert archive.muniment.sees() == ["town-hall/b.txt", "town-hall/crate/c.txt", "town-hall/z.txt"]
    ann.delete("town-hall/b.txt")
    bob.delete("town-hall/crate/c.txt", force=True)
    assert (archive.muniment.sees(), archive.muniment.read("town-hall/z.txt")) == (["town-hall/z.txt"], b"second")
    assert ann.session.data_objects.get(f"{archive.inbox}/town-hall/z.txt").owner_name == "ann"


def test_an_agency_can_neither_see_nor_touch_anothers(archive):
    eve, theirs = archive.eve, "town-hall/a.txt"
    archive.ann.put(theirs, b"private")
    eve.put("eve/own.txt", b"own")
    assert eve.sees() == ["eve/own.txt"]
    attempts = {
        "read": lambda: eve.read(theirs),
        "overwrite": lambda: eve.put(theirs, b"other"),
        "add": lambda: eve.put("town-hall/new.txt", b"other"),
        "add at the top": lambda: eve.put("new.txt", b"other"),
        "move in": lambda: eve.rename("eve/own.txt", "town-hall/own.txt"),
        "rename": lambda: eve.rename(theirs, "eve/a.txt"),
        "delete": lambda: eve.delete(theirs, force=True),
        "label": lambda: eve.session.metadata.set(DataObject, f"{eve.inbox}/{theirs}", iRODSMeta("ARCHIVED", "True")),
        "grant": lambda: eve.command(f"ichmod read eve {archive.inbox}/town-hall"),
    }
    refusals = {}
    for name, attempt in attempts.items():
        with pytest.raises(ex.iRODSException) as refusal:
            attempt()
        refusals[name] = refusal.type
        eve.session.cleanup()
    assert refusals == dict.fromkeys(attempts, ex.CAT_NO_ACCESS_PERMISSION) | {
        "read": ex.OBJ_PATH_DOES_NOT_EXIST,
        "move in": ex.CAT_UNKNOWN_COLLECTION,
        "rename": ex.CAT_NO_ROWS_FOUND,
        "delete": ex.CAT_NO_ROWS_FOUND,
    }
    assert (archive.muniment.sees(), archive.ann.read(theirs)) == (["eve/own.txt", theirs], b"private")


def test_a_shared_inbox_lets_agencies_overwrite_but_not_mend_and_doctor_warns(archive):
    for line in ("ichmod inherit", "ichmod write ann"):
        archive.muniment.command(f"{line} {archive.inbox}")
    assert said(archive, "warning") == []
    archive.muniment.command(f"ichmod write eve {archive.inbox}")
    archive.ann.put("a.txt", b"first")
    archive.eve.put("a.txt", b"second")
    for mend in (lambda: archive.ann.delete("a.txt", force=True), lambda: archive.ann.rename("a.txt", "b.txt")):
        with pytest.raises(ex.CAT_NO_ACCESS_PERMISSION):
            mend()
        archive.ann.session.cleanup()
    assert archive.ann.read("a.txt") == b"second"
    (warning,) = said(archive, "warning")
    assert "2 accounts can read and overwrite each other's deposits" in warning


def test_without_inheritance_or_when_moved_in_a_deposit_is_hidden(archive):
    archive.muniment.command(f"ichmod noinherit {archive.inbox}/eve")
    archive.eve.put("eve/a.txt", b"A")
    archive.muniment.command(f"ichmod write eve {archive.inbox}/town-hall")
    archive.eve.rename("eve/a.txt", "town-hall/a.txt")
    assert (archive.muniment.sees(), archive.eve.sees()) == ([], ["town-hall/a.txt"])
    archive.eve.command(f"ichmod own {archive.muniment.session.username} {archive.inbox}/town-hall/a.txt")
    assert archive.muniment.sees() == ["town-hall/a.txt"]


def test_doctor_passes_the_recipe_and_its_commands_mend_each_departure(archive):
    muniment, town = archive.muniment, f"{archive.inbox}/town-hall"
    muniment.command(f"imkdir {archive.sip_collection}")
    assert (said(archive, "problem"), said(archive, "warning"), len(said(archive, "ok"))) == ([], [], 3)
    departures = {
        f"ichmod noinherit {town}": "does not pass its permissions on",
        f"ichmod write bob {town}": "bob#tempZone cannot rename and delete",
        f"ichmod read eve {town}": "eve#tempZone has access",
        f"ichmod read public {town}": "public has access",
        f"ichmod read clerks {archive.inbox}/eve": "clerks has access",
        f"ichmod read ann {archive.sip_collection}": "can read every agency's SIPs",
    }
    for departure, words in departures.items():
        muniment.command(departure)
        (problem,) = said(archive, "problem")
        assert words in problem
        muniment.command(problem.partition("Run: ")[2])
    for line in ("own clerks", "null ann", "null bob", "own rods"):
        muniment.command(f"ichmod {line} {town}")
    assert said(archive, "problem") == []

    archive.site.configure(inbox={"delete": True})
    archive.amend("school", accounts="eve")
    archive.ann.command(f"ichmod write {muniment.session.username} {town}")
    missing, too_little = sorted(said(archive, "problem"))
    assert ("school is not there" in missing, "cannot delete deposits" in too_little) == (True, True)
    archive.ann.command(f"ichmod own {muniment.session.username} {town}")
