"""People deleting, renaming and moving packages at the wrong moment, and dropping many at once."""

import shutil
import signal
from pathlib import Path

import pytest

from tests.faults.promise import Deposit, breaches
from tests.support import outputs
from tests.support.site import make_tree, wait_for

pytestmark = pytest.mark.slow

LETTERS = {"a.txt": "first letter\n", "1921/b.txt": "second letter\n"}


def held_at_a_step(site, tmp_path):
    site.edit_workflow("  - build-seda", "  - hold\n  - build-seda")
    site.start_daemon()
    site.drop(make_tree(tmp_path / "letters", LETTERS))
    wait_for((site.root / "holding-letters").exists, "the step to start")
    return Path(site.status("letters")["path"])


def test_a_package_deleted_during_a_step_is_reported_missing(site, tmp_path, plugin):
    shutil.rmtree(held_at_a_step(site, tmp_path))
    (site.root / "go").touch()
    package = site.wait_until("letters", "failed")

    assert (package["error"]["code"], package["aip"]) == ("package-missing", None)
    assert "lies in the folder" not in Path(f"{package['path']}.report.txt").read_text()
    assert site.run("reject", package["id"]).status == 0


@pytest.mark.parametrize("where", ["renamed", "../store-aip/moved"])
def test_a_package_renamed_or_moved_among_the_steps_skips_none(site, tmp_path, plugin, where):
    folder = held_at_a_step(site, tmp_path)
    (folder.parent / where).parent.mkdir(exist_ok=True)
    folder.rename(folder.parent / where)
    (site.root / "go").touch()
    package = site.wait_until("letters", "completed")

    assert set(outputs.objects(package)) == set(LETTERS) and package["seda"]


def test_a_package_taken_away_and_brought_back_resumes(site, tmp_path, plugin):
    folder = held_at_a_step(site, tmp_path)
    folder.rename(tmp_path / "borrowed")
    (site.root / "go").touch()
    site.wait_until("letters", "failed")
    (tmp_path / "borrowed").rename(site.watched / "failed/retry/borrowed")

    assert set(outputs.objects(site.wait_until("letters", "completed"))) == set(LETTERS)


def test_a_failed_package_dropped_again_or_moved_to_rejected(site, tmp_path):
    site.edit_workflow("  - build-seda", "  - {id: picky, command: [test, -e, '{objects}/ok']}\n  - build-seda")
    again, given_up = (Path(site.ingest(make_tree(tmp_path / name, LETTERS))["path"]) for name in ("again", "no"))
    (again / "objects/ok").write_text("ok")
    again.rename(site.watched / "receiveUnattended" / again.name)
    given_up.rename(site.watched / "rejected" / given_up.name)
    site.serve_until_idle()

    assert [package["state"] for package in site.status()] == ["completed", "rejected"]


def test_two_failing_drops_of_one_name_both_lie_in_failed(site, tmp_path):
    site.start_daemon()
    for number in (1, 2):
        site.drop(make_tree(tmp_path / "twin", {"a.txt": f"letter {number}", "metadata/checksum.md5": "nonsense"}))
        wait_for(lambda count=number: len(list(site.watched.glob("failed/twin-*/"))) == count, "the failure")

    assert len(list(site.watched.glob("failed/twin-*.report.txt"))) == 2
    first, second = site.status()
    assert f"the same name was taken shortly before, as {first['id']}" in second["warnings"][0]
    assert not breaches(site, [Deposit("twin", [b"letter 1"], "failed"), Deposit("twin", [b"letter 2"], "failed")])


def test_half_a_zip_and_temporary_names_give_one_whole_aip(site, tmp_path):
    whole = Path(shutil.make_archive(tmp_path / "letters", "zip", make_tree(tmp_path / "in", LETTERS))).read_bytes()
    site.configure(engine={"settle": "4s"})
    site.start_daemon()
    receive = site.watched / "receiveUnattended"
    make_tree(receive, {".other.zip.Xy12Ab": "rsync", "Unconfirmed 1.crdownload": "browser", "letters.zip": whole[:90]})
    site.drop(make_tree(tmp_path / "clock", LETTERS))
    wait_for(lambda: not (receive / "clock").exists(), "a later drop to be taken")
    with (receive / "letters.zip").open("ab") as rest:
        rest.write(whole[90:])

    found = outputs.objects(site.wait_until("letters", "completed"))
    assert found in ({"letters.zip": whole}, {name: text.encode() for name, text in LETTERS.items()})
    assert sorted(package["name"] for package in site.status()) == ["clock", "letters"]


def test_drops_are_found_though_the_event_queue_overflows(site, tmp_path):
    daemon = site.start_daemon()
    site.drop(make_tree(tmp_path / "first", LETTERS))
    site.wait_until("first", "completed")
    daemon.send_signal(signal.SIGSTOP)
    noise = site.watched / "receiveUnattended/.DS_Store"
    for _ in range(min(int(Path("/proc/sys/fs/inotify/max_queued_events").read_text()), 100_000)):
        noise.touch()
        noise.unlink()
    site.drop(make_tree(tmp_path / "unseen", LETTERS))
    daemon.send_signal(signal.SIGCONT)

    assert site.wait_until("unseen", "completed")["aip"]
