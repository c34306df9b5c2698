"""A deposit whose content is already stored or in flight gets a warning, and an ordinary one does not."""

import os
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import bagit
import pytest

from pipeline import Reception
from pipeline.catalog import same_content
from pipeline.catalog.database import open_catalog
from pipeline.engine.run.runner import Watcher
from pipeline.formats.zip_digests import digests_of_members
from pipeline.operations.ingest import follow
from pipeline.processing import repeats as checks
from pipeline.site import Site
from tests.support.site import make_tree

LETTERS = {f"box/{number}.txt": f"Letter number {number}.\n" for number in range(5)}
LICENCE = {"LICENSE": "Anyone may copy this.\n" * 500}


@pytest.fixture(autouse=True)
def stores_at_once(short_workflow):
    short_workflow()


@pytest.fixture
def deposit(site, tmp_path):
    def ingest(name, files, *arguments):
        return site.ingest(make_tree(tmp_path / name, files), "--workflow", "short", *arguments)

    return ingest


def repeat_warnings(package):
    return [warning for warning in package["warnings"] if "already in the package" in warning]


def assert_names(package, other, state):
    [warning] = repeat_warnings(package)
    assert f"{other['name']} ({other['id']}), which was then {state}" in warning
    return warning


def zipped(tmp_path, name, files):
    return Path(shutil.make_archive(tmp_path / name, "zip", make_tree(tmp_path / f"{name}-files", files)))


@pytest.mark.slow
def test_the_same_files_under_other_names_are_stored_with_a_warning(site, deposit):
    first = deposit("letters", LETTERS)
    second = deposit("copy", {f"renamed-{path[4:]}": text for path, text in LETTERS.items()} | {"Thumbs.db": "new"})

    assert second["state"] == "completed"
    assert "content is already" in assert_names(second, first, "completed")
    assert site.status("letters")["warnings"] == []


@pytest.mark.slow
def test_a_zip_and_a_bag_are_known_by_their_files(site, deposit, tmp_path):
    first = deposit("letters", LETTERS)
    assert_names(site.ingest(zipped(tmp_path, "packed", LETTERS)), first, "completed")

    bagit.make_bag(str(make_tree(tmp_path / "bag", LETTERS)))
    assert any(first["id"] in warning for warning in repeat_warnings(site.ingest(tmp_path / "bag")))


@pytest.mark.slow
@pytest.mark.parametrize("zip_first", [True, False])
def test_a_zip_that_is_kept_whole_is_known_by_its_files(site, deposit, tmp_path, zip_first):
    """As a ready-made SIP is, or a zip that is alone in a folder."""
    with open(zipped(tmp_path, "packed", LETTERS), "rb") as packed:
        deposits = [("wrapped", {"letters.zip": packed.read()}), ("letters", LETTERS)]
    first, second = (deposit(*given) for given in (deposits if zip_first else reversed(deposits)))

    assert_names(second, first, "completed")


@pytest.mark.slow
def test_a_ready_made_sip_is_known_when_it_is_dropped_again(site, tmp_path):
    sip = zipped(tmp_path, "sip", LETTERS)
    first = site.ingest(sip, "--workflow", "ready-made-seda")

    site.drop(shutil.copy(sip, tmp_path / "again.zip"), "receiveSEDA")
    site.serve_until_idle()

    assert_names(site.status("again"), first, f"failed at {first['step']}")


def test_a_container_is_known_whether_or_not_it_was_unpacked(site, deposit, tmp_path):
    tar = shutil.make_archive(tmp_path / "packed", "tar", make_tree(tmp_path / "files", LETTERS))
    first = site.ingest(tar, "--workflow", "short")
    with open(tar, "rb") as packed:
        assert_names(deposit("wrapped", {"letters.tar": packed.read()}), first, "completed")


@pytest.mark.slow
def test_a_part_of_a_package_and_a_slightly_larger_one_are_known(deposit):
    many = {f"{number}.txt": f"Page {number}" for number in range(100)}
    first = deposit("book", many)

    assert_names(deposit("page", {"lone.txt": "Page 7"}), first, "completed")
    larger = deposit("second edition", many | {"preface.txt": "New"})
    assert "Of this deposit's 101 different files, 100 are" in assert_names(larger, first, "completed")


@pytest.mark.slow
def test_sharing_a_file_or_two_is_ordinary(deposit):
    common = LICENCE | {"logo.png": "A logo", "empty": "", ".DS_Store": "Finder's"}
    deposit("letters", LETTERS | common)

    assert repeat_warnings(deposit("note", {"note.txt": "Short"} | common)) == []
    assert repeat_warnings(deposit("nothing", {"empty": ""})) == []
    assert repeat_warnings(deposit("film", {"film.mov": "frames" * 9000, "a.txt": LETTERS["box/0.txt"]} | common)) == []


@pytest.mark.slow
def test_a_file_that_every_package_has_does_not_hide_the_twin(deposit, monkeypatch):
    monkeypatch.setattr(checks, "_HOLDERS_OF_A_FILE", 2)
    earlier = [deposit(f"note {number}", {"note.txt": f"Note {number}"} | LICENCE) for number in range(4)]

    assert_names(deposit("again", {"note.txt": "Note 3"} | LICENCE), earlier[3], "completed")


@pytest.mark.slow
def test_a_waiting_package_counts_and_a_rejected_one_does_not(site, short_workflow, deposit):
    short_workflow("ask")
    first = deposit("letters", LETTERS)
    assert_names(deposit("second", LETTERS), first, "waiting at ask")

    for name in ("letters", "second"):
        assert site.run("reject", name).status == 0
    assert deposit("third", LETTERS)["warnings"] == []


@pytest.mark.slow
def test_files_that_a_person_removed_are_not_there(site, short_workflow, deposit):
    short_workflow("ask")
    first = deposit("letters", LETTERS | {"diary.txt": "Private"})
    os.unlink(f"{first['path']}/objects/diary.txt")
    assert site.run("approve", "letters").status == 0

    assert deposit("diary", {"diary.txt": "Private"})["warnings"] == []


def test_of_two_drops_that_are_hashed_at_the_same_moment_one_finds_the_other(site, tmp_path, monkeypatch):
    opened = Site.open(site.root)
    reception, ids = Reception(opened, open_catalog(opened)), []
    for name in ("one", "two"):
        with reception.staging() as staged:
            ids.append(reception.submit(make_tree(staged, LETTERS), name, "short"))
    both_have_looked, look = threading.Barrier(2, timeout=120), same_content.holders_of
    monkeypatch.setattr(same_content, "holders_of", lambda *given: (look(*given), both_have_looked.wait())[0])

    with ThreadPoolExecutor() as threads:
        list(threads.map(lambda package_id: follow(opened, reception.catalog, package_id, Watcher()), ids))

    assert any(ids[1 - own] in "".join(repeat_warnings(site.status(ids[own]))) for own in (0, 1))


@pytest.mark.slow
def test_a_rebuilt_catalog_knows_the_content_too(site, deposit):
    first = deposit("letters", LETTERS)
    site.configure(catalog={"url": "sqlite:///var/rebuilt.db"})
    assert site.run("rebuild").status == 0

    assert_names(deposit("again", LETTERS), first, "completed")


@pytest.mark.slow
def test_a_dry_run_leaves_no_trace_that_a_deposit_could_match(site, deposit, tmp_path):
    checked = site.run("check", make_tree(tmp_path / "letters", LETTERS), "--json")

    assert (checked.status, repeat_warnings(checked.json)) == (0, [])
    assert deposit("letters", LETTERS)["warnings"] == []


def test_no_damage_to_a_zip_is_an_error_here(tmp_path):
    with open(zipped(tmp_path, "packed", LETTERS), "rb") as packed:
        whole = packed.read()
    assert len(digests_of_members(packed.name)) == len(LETTERS)

    counts = set()
    for place in range(len(whole)):
        (tmp_path / "bad.zip").write_bytes(whole[:place] + bytes([whole[place] ^ 0xFF]) + whole[place + 1 :])
        counts.add(len(digests_of_members(str(tmp_path / "bad.zip"))))
    assert {0, len(LETTERS)} <= counts
