"""Copies that pause or were cut off, and drops that are more than they seem."""

import os
import shutil
import subprocess
from contextlib import contextmanager
from itertools import takewhile
from pathlib import Path

import pytest

from tests.support import outputs
from tests.support.needs import REPOSITORY, program
from tests.support.other_users import DAEMON, DEPOSITOR, STAFF, as_user, running_samba, site_of_its_own_user
from tests.support.site import make_tree, wait_for
from tests.support.standard_workflow import GATES, LETTERS, approve_until, folder_at

FILM = os.urandom(40 << 20)
HALF = 16 << 20


@pytest.fixture
def shared_site():
    with site_of_its_own_user() as site:
        yield site


@contextmanager
def paused_copy(target):
    """Another user's copy of the film, which stops half way until the block ends."""
    with target.open("wb") as stream:
        for path in takewhile(lambda path: not path.name.startswith("receive"), (target, *target.parents)):
            os.chown(path, DEPOSITOR, STAFF)
            path.chmod(0o775)
        stream.write(FILM[:HALF])
        stream.flush()
        yield
        stream.write(FILM[HALF:])


def note_beside(drop):
    note = drop.with_name(f"{drop.name}.NOT-TAKEN.txt")
    return wait_for(lambda: note.exists() and note.read_text(), f"a note beside {drop.name}")


def completed(site, count):
    def reached():
        packages = site.status()
        return [package["state"] for package in packages] == ["completed"] * count and packages

    return wait_for(reached, f"{count} completed")


@pytest.mark.slow
def test_a_paused_copy_over_samba_ends_as_one_whole_aip(shared_site):
    site, receive = shared_site, shared_site.watched / "receiveUnattended"
    site.start_daemon()
    with running_samba(receive) as client:
        put = subprocess.Popen([*client, "-c", "put - film.bin"], stdin=subprocess.PIPE)
        try:
            put.stdin.write(FILM[:HALF])
            put.stdin.flush()
            assert "still has film.bin open" in note_beside(receive / "film.bin")
            assert site.status() == []
        finally:
            put.communicate(FILM[HALF:], timeout=120)
        assert put.returncode == 0
        (package,) = completed(site, 1)

    assert outputs.objects(package) == {"film.bin": FILM}
    wait_for(lambda: os.listdir(receive) == ["README.md"], "the note to go")
    assert "Close events are in force. The running daemon" in " ".join(site.run("doctor").out.split())


@pytest.mark.slow
def test_with_cap_lease_a_copy_that_began_before_the_daemon_is_waited_for(shared_site):
    site = shared_site
    site.prefix = as_user(DAEMON, "lease")
    folder = make_tree(site.watched / "receiveUnattended/films", {})
    with paused_copy(folder / "film.bin"):
        site.start_daemon()
        assert "films/film.bin open" in note_beside(folder)
    (package,) = completed(site, 1)

    assert outputs.objects(package) == {"film.bin": FILM}
    assert not list(site.watched.glob("steps/.kept/*"))
    assert "Leases are in force" in site.run("doctor").out


@pytest.mark.slow
def test_with_cap_lease_a_stalled_mv_that_keeps_its_file_private_is_waited_for(shared_site):
    site, target = shared_site, shared_site.watched / "receiveUnattended/film.bin"
    # Root stripped of every right but that one, since `as_user` leaves the right to read any file.
    site.prefix = [program("setpriv"), "--bounding-set=-all,+lease", "--inh-caps=-all"]
    subprocess.run(["chown", "-R", "0", site.root], check=True)
    site.start_daemon()
    with paused_copy(target):
        target.chmod(0o600)
        assert "film.bin open" in note_beside(target)
        target.chmod(0o644)

    assert outputs.objects(completed(site, 1)[0]) == {"film.bin": FILM}


@pytest.mark.slow
def test_a_working_copy_that_cannot_be_deleted_does_not_hold_the_package(shared_site):
    site = shared_site
    site.prefix = as_user(DAEMON, "lease")
    drop = make_tree(site.watched / "receiveUnattended/gift", {"objects/shared/a.txt": "Dear A\n"})
    for path in (drop, *drop.rglob("*")):
        os.chown(path, DEPOSITOR, STAFF)
        path.chmod(0o1777 if path.name == "shared" else 0o775)
    site.serve_until_idle()

    package = site.status("gift")
    assert package["state"] == "completed" and Path(package["path"]).parent.name == "done"
    assert any("may not delete objects/shared/a.txt" in warning for warning in package["warnings"])


@pytest.mark.slow
@pytest.mark.parametrize("path", ["film.bin", "film/reels/film.bin"])
def test_an_unseen_writer_loses_nothing_though_its_package_completed(shared_site, path):
    site, target = shared_site, shared_site.watched / "receiveUnattended" / path
    target.parent.mkdir(parents=True, exist_ok=True)
    with paused_copy(target):
        site.start_daemon()
        (short,) = completed(site, 1)
    short, whole = completed(site, 2)

    assert list(outputs.objects(whole).items()) == [(path.removeprefix("film/"), FILM)]
    assert any("film.bin was still being written" in warning for warning in short["warnings"])
    assert f"ALARM: The stored package {short['name']}" in site.log()


@pytest.mark.slow
def test_kept_files_go_after_the_grace_period_and_not_for_a_new_mode_or_a_wrong_clock(shared_site, monkeypatch):
    site = shared_site
    with paused_copy(site.watched / "receiveUnattended/film.bin"):
        pass
    site.serve_until_idle()
    (kept,) = site.watched.glob("steps/.kept/*/files/objects/film.bin")
    kept.chmod(0o644)
    (clock_error := site.root / "clock-error").write_text(str(365 * 86400))
    monkeypatch.setenv("CLOCK_ERROR", str(clock_error))
    monkeypatch.setenv("PYTHONPATH", str(REPOSITORY / "tests/support/set_clock"), prepend=os.pathsep)
    site.serve_until_idle()
    assert kept.exists()

    site.configure(engine={"keep_drops": "0.1s"})
    site.serve_until_idle()
    assert not list(site.watched.glob("steps/.kept/*"))
    assert len(site.status()) == 1 and "ALARM" not in site.log()


@pytest.mark.slow
def test_a_file_that_is_opened_for_writing_after_it_was_taken_is_not_deleted(site):
    package, folder = folder_at(site, LETTERS, GATES[-1])
    with (folder / "objects/late.txt").open("w") as stream:
        stream.write("Dear ")
        stream.flush()
        assert approve_until(site, package)["state"] == "completed"
        stream.write("Z\n")
    site.serve_until_idle()

    short, whole = site.status()
    assert any("objects/late.txt was still being written" in warning for warning in short["warnings"])
    assert Path(whole["path"], "objects/late.txt").read_text() == "Dear Z\n"


@pytest.mark.slow
@pytest.mark.parametrize("way", ["drop", "ingest"])
def test_the_signs_of_a_cut_copy_give_warnings(site, tmp_path, way):
    parent = site.watched / "receiveUnattended" if way == "drop" else tmp_path
    source = make_tree(parent / "gift", {"rsync.txt": "Dear", "samba.bin": FILM[:8192], "zeros.bin": bytes(2 << 20)})
    os.utime(source / "rsync.txt", (0, 0))
    os.truncate(source / "samba.bin", 100_000)
    site.serve_until_idle() if way == "drop" else site.ingest(source)

    first, second = (warning for warning in site.status("gift")["warnings"] if "cut off" in warning)
    assert first.startswith("objects/rsync.txt: is dated 1 January 1970")
    assert second.startswith("objects/samba.bin: ") and "from byte 8,192" in second


@pytest.mark.slow
def test_the_sign_of_a_cut_copy_outlasts_the_container_that_bore_it(site, tmp_path):
    packed = shutil.make_archive(tmp_path / "gift", "tar", make_tree(tmp_path / "letters", LETTERS))
    os.utime(packed, (0, 0))

    assert any(warning.startswith("gift.tar: is dated 1 January") for warning in site.ingest(packed)["warnings"])


@pytest.mark.slow
def test_ingest_warns_of_a_source_that_is_still_being_written(site, tmp_path):
    source = make_tree(tmp_path / "gift", {"done.txt": "Dear A\n"})
    with (source / "open.txt").open("w"):
        package = site.ingest(source)

    assert [text.partition(":")[0] for text in package["warnings"] if "being written" in text] == ["objects/open.txt"]


@pytest.mark.slow
def test_a_drop_with_a_temporary_name_gets_a_note(site):
    drop = make_tree(site.watched / "receiveUnattended/Smith.partial", LETTERS)
    site.serve_until_idle()
    assert "rename it" in note_beside(drop) and site.status() == []

    drop.rename(drop.with_name("Smith"))
    site.serve_until_idle()
    assert site.status("Smith")["state"] == "completed" and os.listdir(drop.parent) == ["README.md"]


@pytest.mark.slow
def test_hard_links_are_broken_on_arrival_and_at_a_gate(site, tmp_path):
    own = make_tree(tmp_path / "letters", LETTERS)
    late = make_tree(tmp_path / "other", {"late.txt": "Dear L\n"}) / "late.txt"
    for file in (own / "objects/a.txt", late):
        file.chmod(0o600)
    subprocess.run(["cp", "-al", own, site.watched / "receiveSIP"], check=True)
    site.serve_until_idle()
    package = site.status("letters")
    os.link(late, Path(package["path"], "objects/late.txt"))
    package = approve_until(site, package, GATES[1])
    for file in (own / "objects/a.txt", late):
        assert (file.stat().st_mode & 0o777, file.stat().st_nlink) == (0o600, 1)
        file.write_text("Private thoughts\n")

    stored = outputs.objects(approve_until(site, package))
    assert (stored["a.txt"], stored["late.txt"]) == (b"Dear A\n", b"Dear L\n")


@pytest.mark.slow
@pytest.mark.parametrize("swapped", [".muniment", ".muniment/scratch", ".muniment/work", ".muniment/removed"])
@pytest.mark.parametrize("decision", ["approve", "reject"])
def test_the_engines_folder_is_never_followed_as_a_link(site, tmp_path, swapped, decision):
    outside = make_tree(tmp_path / "outside", {"scratch/thesis.txt": "mine", "journal.json": "mine"})
    before = {path: path.stat().st_mtime_ns for path in (outside, *outside.rglob("*"))}
    package, folder = folder_at(site, LETTERS, GATES[0])
    if (folder / swapped).exists():
        (folder / swapped).rename(tmp_path / "taken")
    (folder / swapped).symlink_to(outside)
    site.run(decision, package["id"])
    package = approve_until(site, site.status("letters"))

    assert package["state"] == {"approve": "completed", "reject": "rejected"}[decision]
    assert {path: path.stat().st_mtime_ns for path in (outside, *outside.rglob("*"))} == before
    assert any(f"a link to {outside}" in warning for warning in package["warnings"])


def test_a_package_folder_that_is_swapped_for_a_link_is_not_followed(site, tmp_path):
    package, folder = folder_at(site, LETTERS, GATES[0])
    outside = folder.rename(tmp_path / "outside")
    folder.symlink_to(outside)
    before = {path: path.stat().st_mtime_ns for path in outside.rglob("*")}

    assert site.run("approve", package["id"]).status == 1
    assert {path: path.stat().st_mtime_ns for path in outside.rglob("*")} == before
