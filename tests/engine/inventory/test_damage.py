"""Damage is told from a person's edit, and a change that nobody decided waits for a person."""

import hashlib
import os
import shutil
from pathlib import Path

import bagit
import pytest

from tests.support import outputs
from tests.support.standard_workflow import GATES, LETTERS, approve_until, backups, deposit, folder_at, start

MINUTES = os.urandom(20_000)
FILES = LETTERS | {"objects/minutes.bin": MINUTES}


def zero_some(file):
    """As a bad disk would: the size and the date stay."""
    status = file.stat()
    with file.open("r+b") as stream:
        stream.write(bytes(4096))
    os.utime(file, ns=(status.st_atime_ns, status.st_mtime_ns))


def empty(file):
    file.write_bytes(b"")


def without_people(site):
    site.edit_workflow("run: gate\n    options:\n", "run: gate\n    options:\n      approve: always\n", "standard.yml")
    site.edit_workflow("duration: 1m", "duration: 0.1s", "standard.yml")


@pytest.mark.slow
@pytest.mark.parametrize("harm", [zero_some, empty])
def test_damage_at_a_gate_is_set_aside_and_restored(site, harm):
    package, folder = folder_at(site, FILES, GATES[0])
    harm(folder / "objects/minutes.bin")
    damaged = (folder / "objects/minutes.bin").read_bytes()
    package = approve_until(site, package)

    assert outputs.faults(package, deposit(site, FILES)) == []
    assert outputs.events(package, "modification") == [] == package["changes"]
    assert [(name, outcome) for name, outcome, _ in outputs.events(package, "recovery")] == [
        ("objects/minutes.bin", "success")
    ]
    (kept,) = site.root.glob("var/damaged/*/*")
    assert kept.read_bytes() == damaged
    (warning,) = (warning for warning in package["warnings"] if "damaged" in warning)
    assert warning.startswith("objects/minutes.bin: ") and str(kept.relative_to(site.root)) in warning


def at_the_first_gate(site, files, mtime_ns):
    source = deposit(site, files)
    for file in source.rglob("*"):
        os.utime(file, ns=(mtime_ns, mtime_ns))
    package = site.ingest(source, "--workflow", "standard")
    return package, Path(package["path"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("new_path", "harm", "mtime_ns"),
    [
        ("objects/1921/minutes.bin", zero_some, 10**18 + 1),
        ("objects/renamed.bin", zero_some, 10**18 + 1),
        ("objects/1921/minutes.bin", empty, 10**18),
    ],
)
def test_a_file_that_was_moved_and_damaged_is_restored_where_it_was_put(site, new_path, harm, mtime_ns):
    package, folder = at_the_first_gate(site, FILES, mtime_ns)
    harm((folder / "objects/minutes.bin").rename(folder / new_path))
    package = approve_until(site, package)

    assert outputs.payload(package)[new_path] == MINUTES
    assert [change.partition(" while")[0] for change in package["changes"]] == [
        f"{new_path}: was moved from objects/minutes.bin"
    ]


@pytest.mark.slow
def test_a_file_that_may_be_a_damaged_one_or_another_is_left_to_a_person(site):
    package, folder = at_the_first_gate(site, FILES, 10**18)  # As from a zip: all have one date, in whole seconds.
    zero_some((folder / "objects/minutes.bin").rename(folder / "objects/other.bin"))
    site.run("approve", package["id"])
    package = site.status("letters")
    assert "objects/other.bin: it has the date of objects/minutes.bin" in package["error"]["message"]

    Path(package["path"], "objects/other.bin").touch()
    site.run("retry", package["id"])
    assert outputs.objects(approve_until(site, site.status("letters")))["other.bin"] == bytes(4096) + MINUTES[4096:]


@pytest.mark.slow
def test_the_good_twin_of_an_unreadable_zip_is_no_damage(site, tmp_path):
    packed = Path(shutil.make_archive(tmp_path / "gift", "zip", deposit(site, FILES)))
    good = shutil.copy2(packed, tmp_path / "good")
    zero_some(packed)
    package = site.ingest(packed, "--workflow", "standard", "--approve-all")
    shutil.copy2(good, Path(package["path"], "gift.zip"))
    site.run("retry", package["id"])

    assert outputs.objects(site.status(package["id"]))["minutes.bin"] == MINUTES


@pytest.mark.slow
def test_a_file_that_came_in_empty_can_be_filled_under_its_date(site):
    package, folder = at_the_first_gate(site, LETTERS | {"objects/d.txt": ""}, 10**18)
    (folder / "objects/d.txt").write_text("Dear D\n")
    os.utime(folder / "objects/d.txt", ns=(10**18, 10**18))

    assert outputs.objects(approve_until(site, package))["d.txt"] == b"Dear D\n"


@pytest.mark.slow
def test_an_emptied_file_is_not_taken_for_an_empty_one_that_was_moved(site):
    package, folder = folder_at(site, FILES | {"objects/blank.txt": ""}, GATES[0])
    (folder / "objects/blank.txt").unlink()
    empty(folder / "objects/minutes.bin")

    assert outputs.objects(approve_until(site, package))["minutes.bin"] == MINUTES


@pytest.mark.slow
def test_damage_with_no_good_copy_fails_until_a_person_brings_one(site):
    package, folder = folder_at(site, FILES, GATES[0])
    zero_some(folder / "objects/minutes.bin")
    zero_some(backups(site)[0] / "objects/minutes.bin")
    site.run("approve", package["id"])
    site.run("retry", package["id"])
    package = site.status(package["id"])
    assert package["error"]["code"] == "file-damaged" and "objects/minutes.bin" in package["error"]["message"]
    assert len(backups(site)) == 1

    Path(package["path"], "objects/minutes.bin").write_bytes(MINUTES)
    site.run("retry", package["id"])
    package = approve_until(site, site.status(package["id"]))
    assert outputs.faults(package, deposit(site, FILES)) == [] == outputs.events(package, "modification")


def test_a_retry_does_not_store_damage_in_a_workflow_with_no_backup(site, plugin):
    site.edit_workflow("  - build-seda", "  - rot\n  - build-seda")
    package = site.ingest(deposit(site, LETTERS))
    site.edit_workflow("  - rot\n", "")
    site.run("retry", package["id"])

    assert site.status(package["id"])["error"]["code"] == "file-damaged"


@pytest.mark.slow
@pytest.mark.parametrize("proof", ["bag", "list"])
def test_the_good_twin_of_a_file_that_came_in_bad_is_no_damage(site, tmp_path, proof):
    listing = f"{hashlib.md5(MINUTES).hexdigest()}  minutes.bin\n"
    source = deposit(site, FILES | ({"metadata/checksum.md5": listing} if proof == "list" else {}))
    path = "data/objects/minutes.bin" if proof == "bag" else "objects/minutes.bin"
    if proof == "bag":
        bagit.make_bag(str(source))
    good = shutil.copy2(source / path, tmp_path)
    zero_some(source / path)
    package = site.ingest(source, "--workflow", "standard", "--approve-all")
    shutil.copy2(good, Path(package["path"], path))
    site.run("retry", package["id"])

    assert outputs.objects(site.status(package["id"]))["minutes.bin"] == MINUTES


@pytest.mark.slow
def test_what_changed_in_a_quarantine_that_ran_out_waits_for_a_person(site):
    without_people(site)
    folder = Path(start(site, FILES)["path"])
    zero_some(folder / "objects/minutes.bin")
    (folder / "objects/a.txt").unlink()
    (folder / "objects/c.txt").unlink()
    site.serve_until_idle()
    site.serve_until_idle()

    package = site.status("letters")
    assert (package["state"], package["path"], len(backups(site))) == ("waiting", str(folder), 1)
    assert "Not confirmed: objects/a.txt: was removed." in package["warnings"]
    assert "objects/c.txt: was removed." in Path(f"{folder}.changes.txt").read_text()
    assert (folder / "objects/minutes.bin").read_bytes() == MINUTES

    shutil.copy(backups(site)[0] / "objects/c.txt", folder / "objects")
    site.run("approve", package["id"])
    package = site.status("letters")
    assert sorted(outputs.objects(package)) == ["1921/b.txt", "c.txt", "minutes.bin"]
    assert package["changes"] == ["objects/a.txt: was removed while the package waited at quarantine."]
    assert not [warning for warning in package["warnings"] if "Not confirmed" in warning]
    assert [outcome for _, outcome, _ in outputs.events(package, "unquarantine")] == ["released"]
    assert backups(site) == [] and not Path(f"{folder}.changes.txt").exists()


@pytest.mark.slow
def test_browsing_a_quarantine_needs_no_confirmation(site):
    without_people(site)
    Path(start(site, LETTERS)["path"], "objects/.DS_Store").write_text("junk")
    site.serve_until_idle()

    assert site.status("letters")["state"] == "completed"


@pytest.mark.slow
def test_accepted_changes_are_listed_at_the_next_gate_and_in_status(site):
    package, folder = folder_at(site, FILES, GATES[0])
    (folder / "objects/1921").rename(folder / "objects/1922")
    (folder / "objects/a.txt").unlink()
    (folder / "objects/c.txt").write_text("Dear D\n")
    (folder / "objects/new.txt").write_text("New\n")
    package = approve_until(site, package, GATES[1])

    summary, said = Path(f"{package['path']}.summary.txt").read_text(), site.run("status", package["id"]).out
    for change in ("a.txt: was removed", "c.txt: was edited", "new.txt: was added", "1922/b.txt: was moved from"):
        assert f"objects/{change}" in summary and f"objects/{change}" in said
    assert approve_until(site, package)["changes"] == package["changes"]
