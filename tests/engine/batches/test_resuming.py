"""What a kill or a stop costs a file step on one machine."""

import os
import signal
import subprocess
from pathlib import Path

import pytest

from pipeline.base.parallel import CORES
from tests.support.logged_copies import LoggedCopies, assert_each_has_its_copy
from tests.support.other_users import DAEMON, STAFF, site_of_its_own_user
from tests.support.site import COMMAND, wait_for

pytestmark = pytest.mark.slow
LANES = max(CORES, 2)


def killed_ingest(site, copies, count, after):
    """Kill `ingest` once this many copies are made and some batch is finished. Returns the package."""
    copies.hold_after(after)
    command = [*COMMAND, "--site", site.root, "ingest", copies.deposit(count), "--workflow", "copies"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            wait_for(lambda: len(copies.calls()) > after and copies.finished_batches(), "a batch to finish")
        finally:
            process.kill()
    copies.go_on()
    return site.status("letters")


def retried(site):
    assert site.run("retry", "letters").status == 0
    return site.status("letters")


def test_killed_at_nine_tenths_the_daemon_redoes_at_most_a_batch_for_each_worker(site):
    copies = LoggedCopies(site)
    site.configure(engine={"workers": LANES})
    copies.hold_after(90)
    daemon = site.start_daemon()
    site.drop(copies.deposit(100))
    wait_for(lambda: len(copies.calls()) > 90, "nine tenths")
    wait_for(lambda: " of 100." in site.run("status", "letters").out, "status to show the progress")
    daemon.kill()
    (worker,) = copies.processes_of("local")
    wait_for(lambda: not Path(f"/proc/{worker}/fd/0").exists(), "the worker to end with its daemon")
    copies.go_on()
    site.serve_until_idle()

    package = site.status("letters")
    assert_each_has_its_copy(package, 100)
    assert 1 <= copies.repeated() <= 5 * LANES, "the last batches of 100 files have 5 each"
    assert not copies.finished_batches()


def test_a_stop_ends_the_batches_in_hand_and_costs_nothing(site):
    copies = LoggedCopies(site)
    copies.hold_after(1)
    daemon = site.start_daemon()
    site.drop(copies.deposit(count := 5 * LANES))
    wait_for(lambda: len(copies.calls()) > 1, "the step to begin")
    daemon.send_signal(signal.SIGTERM)
    wait_for(lambda: "The step pauses" in site.log(), "the worker to hear of the stop")
    copies.go_on()

    assert daemon.wait(120) == 0
    assert len(copies.calls()) < count and site.status("letters")["step"] == "normalize"
    assert_each_has_its_copy(retried(site), count)
    assert copies.repeated() == 0


def test_what_a_power_cut_damaged_is_made_again(site):
    copies = LoggedCopies(site)
    killed_ingest(site, copies, 20, after=18)
    first, second, third, *_ = copies.finished_batches()
    next((first / "output").iterdir()).write_bytes(b"")
    next((second / "output").iterdir()).unlink()
    os.truncate(third / "results.json", 30)

    assert_each_has_its_copy(retried(site), 20)
    assert 3 <= copies.repeated() < 19


def test_a_changed_rule_uses_nothing_that_the_old_one_made(site):
    copies = LoggedCopies(site)
    killed_ingest(site, copies, 8, after=6)
    copies.set_rule("better copy")

    assert_each_has_its_copy(retried(site), 8, "better copy")


def test_after_a_time_out_an_edited_file_is_done_again_and_the_others_are_not(site):
    copies = LoggedCopies(site)
    site.edit_workflow("- normalize", "- {run: normalize, timeout: 8s}")
    copies.hold_after(7)
    package = site.ingest(copies.deposit(8), "--workflow", "copies")
    assert package["error"]["code"] == "step-timeout"
    copies.go_on()
    done = sorted(path.read_text() for batch in copies.finished_batches() for path in (batch / "output").iterdir())
    edited, *others = (text.removeprefix("copy of ").strip() for text in done)
    Path(package["path"], f"objects/{edited[-3:]}.txt").write_text("a second thought\n")

    assert_each_has_its_copy(retried(site), 8)
    texts = [text for _, _, text in copies.calls()]
    assert others and [texts.count(text) for text in others] == [1] * len(others)


def test_a_file_that_kills_its_worker_every_time_is_named_alone(site):
    copies = LoggedCopies(site)
    site.drop(copies.deposit(40, bad="poison\n", **{f"z{number}": "after\n" for number in range(3)}))
    site.serve_until_idle()

    error = site.status("letters")["error"]
    assert error["code"] == "step-crashed"
    assert error["message"].splitlines()[1:] == ["objects/bad.txt: was being worked on when the last one died."]


def test_a_link_among_the_batches_is_not_written_through(site, tmp_path):
    copies = LoggedCopies(site)
    package = killed_ingest(site, copies, 4, after=3)
    (elsewhere := tmp_path / "elsewhere").mkdir()
    (folder := Path(package["path"], ".muniment/batches/normalize")).rename(tmp_path / "taken")
    folder.symlink_to(elsewhere)
    before = elsewhere.stat().st_mtime_ns

    assert_each_has_its_copy(retried(site), 4)
    assert elsewhere.stat().st_mtime_ns == before


def test_batches_that_a_command_of_root_left_do_not_lock_the_daemon_out():
    with site_of_its_own_user() as site:
        copies = LoggedCopies(site)
        package = killed_ingest(site, copies, 4, after=3)
        for path in site.root.rglob("*"):
            if "batches" not in path.parts:
                os.chown(path, DAEMON, STAFF)
        Path(package["path"], ".muniment/batches/normalize").chmod(0o755)
        site.serve_until_idle()

        assert_each_has_its_copy(site.status("letters"), 4)


def test_ingest_works_on_a_batch_for_each_core(site):
    copies = LoggedCopies(site)
    copies.hold_after(0)
    command = [*COMMAND, "--site", site.root, "ingest", copies.deposit(3 * CORES), "--workflow", "copies"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        try:
            wait_for(lambda: len(copies.calls()) >= CORES, "every core to have a batch")
            assert len(copies.calls()) == CORES
        finally:
            copies.go_on()
    assert process.returncode == 0


def test_a_large_package_takes_every_core_and_a_small_one_still_gets_through(site):
    copies = LoggedCopies(site)
    copies.hold("busy")
    site.start_daemon(env={"WORKER": "busy"})
    site.drop(copies.deposit(3 * LANES))
    wait_for(lambda: len(copies.calls()) >= LANES, "every core to have a batch")
    site.drop(copies.deposit(2, "small"))

    assert_each_has_its_copy(site.wait_until("small", "completed"), 2)
    assert len(copies.calls()) == LANES + 2
