"""The running daemon: settling, retries, restarts and several packages at once."""

import hashlib
import shutil
import signal
import time
from pathlib import Path

import pytest

from tests.support import outputs
from tests.support.site import make_tree, wait_for

LETTERS = {"a.txt": "first letter\n", "1921/b.txt": "second letter\n"}


def broken(folder):
    listing = f"{hashlib.md5(b'mended').hexdigest()}  a.txt\n"
    return make_tree(folder, {"a.txt": "damaged", "metadata/checksum.md5": listing})


@pytest.mark.slow
def test_a_slow_copy_with_pauses_is_ingested_whole_and_once(site):
    site.configure(engine={"settle": "3s"})
    site.start_daemon()
    drop = site.watched / "receiveUnattended/slow"
    for number in range(3):
        make_tree(drop, {f"part-{number}/letter.txt": f"letter {number}\n"})
        time.sleep(1)
    with (drop / "long.txt").open("w") as still_open:
        still_open.write("begun, ")
        still_open.flush()
        time.sleep(12)  # Longer than any settling: only the open file holds it back.
        still_open.write("and ended\n")

    found = outputs.objects(site.wait_until("slow", "completed"))
    assert (len(found), found["long.txt"], len(site.status())) == (4, b"begun, and ended\n", 1)


@pytest.mark.slow
def test_moving_a_mended_package_into_retry_resumes_it(site, tmp_path):
    site.start_daemon()
    site.drop(broken(tmp_path / "letters"))
    folder = Path(site.wait_until("letters", "failed")["path"])
    wait_for(folder.exists, "the folder to reach failed/")
    (folder / "objects/a.txt").write_text("mended")
    folder.rename(site.watched / "failed/retry" / "renamed by a person")

    package = site.wait_until("letters", "completed")
    assert outputs.objects(package) == {"a.txt": b"mended"}
    assert [name for name, _, _ in outputs.events(package, "modification")] == ["a.txt"]
    assert list((site.watched / "failed").glob("*.report.txt")) == []


def test_an_unchanged_package_resumes_at_the_step_that_failed(site, tmp_path, plugin):
    site.edit_workflow("  - build-seda", "  - explode\n  - build-seda")
    package = site.ingest(make_tree(tmp_path / "letters", LETTERS))
    assert package["error"]["code"] == "internal-error"
    assert "ZeroDivisionError" in site.log() and "Traceback" in site.log()
    (site.root / "mended").touch()

    assert site.run("retry", package["id"]).status == 0
    assert site.run("status", package["id"]).out.count("identify-formats") == 1
    assert len(outputs.events(site.status(package["id"]), "never happened")) == 1


@pytest.mark.slow
def test_a_move_by_copy_and_delete_waits_for_the_delete(site, tmp_path):
    folder = Path(site.ingest(broken(tmp_path / "letters"))["path"])
    (folder / "objects/a.txt").write_text("mended")
    shutil.copytree(folder, site.watched / "failed/retry" / folder.name)
    site.start_daemon()
    wait_for(lambda: list(site.watched.glob("failed/retry/*.NOT-TAKEN.txt")), "the note")
    assert site.status("letters")["state"] == "failed"

    shutil.rmtree(folder)
    assert outputs.objects(site.wait_until("letters", "completed")) == {"a.txt": b"mended"}


@pytest.mark.slow
def test_a_gate_is_passed_by_moving_the_folder(site, tmp_path, plugin):
    site.edit_workflow("  - build-seda", "  - ask\n  - build-seda")
    yes, no = (Path(site.ingest(make_tree(tmp_path / name, LETTERS))["path"]) for name in ("yes", "no"))
    assert (yes.parent, Path(f"{yes}.summary.txt").read_text()) == (site.watched / "approval/ask", "A summary.")
    (yes / "objects/a.txt").rename(yes / "objects/1921/new?.txt")
    yes.rename(yes.parent / "approved" / yes.name)
    no.rename(no.parent / "rejected" / no.name)
    site.serve_until_idle()

    assert set(outputs.objects(site.status("yes"))) == {"1921/b.txt", "1921/new-.txt"}
    assert {name for name, _, _ in outputs.events(site.status("yes"), "ingestion")} == set(LETTERS)
    assert site.status("no")["state"] == "rejected"
    assert (site.watched / "rejected" / no.name / "objects/a.txt").exists()
    assert site.ingest(make_tree(tmp_path / "all", LETTERS), "--approve-all")["state"] == "completed"


@pytest.mark.slow
def test_a_second_daemon_is_refused(site):
    first = site.start_daemon()
    result = site.run("serve")

    assert result.status == 2
    assert "already running" in result.err and str(first.pid) in result.err


@pytest.mark.slow
def test_packages_run_at_once_and_survive_a_kill(site, tmp_path, plugin):
    site.edit_workflow("  - build-seda", "  - hold\n  - build-seda")
    daemon = site.start_daemon()
    for name in ("one", "two", "three"):
        site.drop(make_tree(tmp_path / name, LETTERS))
    wait_for(lambda: len(list(site.root.glob("holding-*"))) == 2, "two packages to run at once")
    daemon.kill()
    daemon.wait()
    (site.root / "go").touch()
    site.serve_until_idle()

    packages = site.status()
    assert [set(outputs.objects(package)) for package in packages] == [set(LETTERS)] * 3
    assert [len(outputs.events(package, "ingestion")) for package in packages] == [2] * 3
    assert len(list(site.root.glob("store/**/*.zip"))) == 3


@pytest.mark.slow
def test_a_stop_lets_the_current_step_end(site, tmp_path, plugin):
    site.edit_workflow("  - build-seda", "  - hold\n  - build-seda")
    daemon = site.start_daemon()
    site.drop(make_tree(tmp_path / "letters", LETTERS))
    wait_for((site.root / "holding-letters").exists, "the step to start")
    daemon.send_signal(signal.SIGTERM)
    (site.root / "go").touch()

    assert daemon.wait(60) == 0
    site.serve_until_idle()
    assert site.status("letters")["state"] == "completed"


@pytest.mark.slow
def test_a_waiting_package_holds_no_worker(site, tmp_path, plugin):
    site.configure(engine={"workers": 1})
    site.edit_workflow("  - build-seda", "  - wait-for-go\n  - build-seda")
    site.start_daemon()
    site.drop(make_tree(tmp_path / "patient", LETTERS))
    site.wait_until("patient", "waiting")
    site.drop(make_tree(tmp_path / "later", LETTERS))

    site.wait_until("later", "completed")
    assert site.ingest(make_tree(tmp_path / "by command", LETTERS))["state"] == "completed"
    (site.root / "go").touch()
    assert site.wait_until("patient", "completed")["aip"]


@pytest.mark.slow
def test_a_step_that_kills_its_worker_fails_and_the_others_go_on(site, tmp_path, plugin):
    site.edit_workflow("  - build-seda", "  - die\n  - build-seda")
    for name in ("poison", "sound"):
        site.drop(make_tree(tmp_path / name, LETTERS))
    site.serve_until_idle()

    assert site.status("poison")["error"]["code"] == "step-crashed"
    assert site.status("sound")["state"] == "completed"


@pytest.mark.slow
def test_a_folder_put_among_the_steps_is_refused(site):
    stray = make_tree(site.watched / "steps/unattended/store-aip/mine", LETTERS)
    site.start_daemon()
    (note,) = wait_for(lambda: list(stray.parent.glob("*.NOT-TAKEN.txt")), "the note")

    assert "receive folder" in note.read_text()
    assert (site.status(), (stray / "a.txt").exists()) == ([], True)
