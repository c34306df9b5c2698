"""No schedule depends on the clock having been right. Only Muniment's processes see the wrong time."""

import os
import signal
import subprocess
import time
from datetime import datetime
from pathlib import Path

import pytest

from pipeline.catalog import packages, schema
from pipeline.catalog.database import open_catalog
from pipeline.catalog.timers import timers
from pipeline.engine.step.lease import Lease
from pipeline.site import Site
from tests.support.notifiers import Hook, running
from tests.support.site import COMMAND, make_tree, wait_for

YEAR = 365 * 86400
WEEK = 7 * 86400
EITHER_WAY = pytest.mark.parametrize("error", [YEAR, -YEAR], ids=["ahead", "behind"])


class Clock:
    """That of this process, and of those that it starts."""

    def __init__(self, file, monkeypatch):
        self._file, self._error, true_time = file, 0, time.time
        self.set_off(0)
        monkeypatch.setattr(time, "time", lambda: true_time() + self._error)
        monkeypatch.setenv("CLOCK_ERROR", str(file))
        monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2] / "support/set_clock"), prepend=os.pathsep)

    def set_off(self, seconds):
        self._error = seconds
        self._file.with_suffix(".new").write_text(str(seconds))
        self._file.with_suffix(".new").replace(self._file)


@pytest.fixture
def clock(tmp_path, monkeypatch):
    return Clock(tmp_path / "clock-error", monkeypatch)


@pytest.fixture
def letters(tmp_path):
    return make_tree(tmp_path / "letters", {"a.txt": "a"})


def quarantine(duration):
    return f"{{run: quarantine, options: {{duration: {duration}}}}}"


def change_catalog(site, statement):
    with open_catalog(Site.open(site.root)).begin() as connection:
        connection.execute(statement)


def record_of(site, name):
    return packages.resolve(open_catalog(Site.open(site.root)), name)


def end_of_quarantine(package):
    """As its message names it."""
    assert (package["state"], package["step"]) == ("waiting", "quarantine")
    [moment] = [word.rstrip(".") for word in package["message"].split() if word[:2] == "20"]
    return datetime.fromisoformat(moment).timestamp()


@pytest.mark.slow
@pytest.mark.parametrize("since", ["same boot", "reboot", "first release"])
def test_a_quarantine_begun_a_year_ahead_ends_after_its_duration(site, short_workflow, clock, letters, since):
    short_workflow(quarantine("1s"))
    clock.set_off(YEAR)
    assert site.ingest(letters, "--workflow", "short")["step"] == "quarantine"
    clock.set_off(0)
    if since != "same boot":
        change_catalog(site, timers.update().values(boot="another") if since == "reboot" else timers.delete())

    site.start_daemon()

    site.wait_until("letters", "completed")


@pytest.mark.slow
@pytest.mark.parametrize(("begun", "later"), [(-YEAR, 0), (0, YEAR), (YEAR, 0)])
def test_setting_the_clock_leaves_a_quarantine_its_length(site, short_workflow, clock, letters, begun, later):
    short_workflow(quarantine("1w"))
    clock.set_off(begun)
    site.ingest(letters, "--workflow", "short")
    clock.set_off(later)

    site.serve_until_idle()

    assert end_of_quarantine(site.status("letters")) == pytest.approx(time.time() + WEEK, abs=600)
    assert "The clock has been set" in site.log()


@pytest.mark.slow
def test_a_reboot_under_a_right_clock_changes_no_wait(site, short_workflow, clock, letters):
    short_workflow(quarantine("1w"))
    end = end_of_quarantine(site.ingest(letters, "--workflow", "short"))
    change_catalog(site, timers.update().values(boot="another"))
    clock.set_off(WEEK / 2)

    site.serve_until_idle()

    assert end_of_quarantine(site.status("letters")) == end


@pytest.mark.slow
@EITHER_WAY
def test_a_running_daemon_goes_on_when_the_clock_is_corrected(site, short_workflow, clock, letters, tmp_path, error):
    """One package is inside a step, one polls for a reply, and a notice waits for a server and for its intake."""
    short_workflow("wait-for-go", "hold")
    site.configure(engine={"workers": 3})
    with running(Hook(tmp_path / "hook")) as hook:
        hook.configure(site)
        hook.stop()
        clock.set_off(error)
        site.start_daemon()
        site.drop(letters, "receiveShort")
        site.drop(make_tree(tmp_path / "patient", {"b.txt": "b"}), "receiveShort")
        site.drop(make_tree(tmp_path / "cut", {"cut.zip": "no zip"}) / "cut.zip", "receiveShort")
        wait_for((site.root / "holding-letters").exists, "the step to start")
        site.wait_until("patient", "waiting")
        wait_for(lambda: "will be tried again" in site.log(), "a notice to be put off")

        clock.set_off(0)
        hook.start()

        wait_for(lambda: any(notice["name"] == "cut" for notice in hook.notices), "the notice")
        site.drop(make_tree(tmp_path / "later", {"c.txt": "c"}), "receiveShort")
        wait_for((site.root / "holding-later").exists, "the daemon to scan and dispatch under the right clock")
        assert site.status("letters")["state"] == "running"
        (site.root / "go").touch()
        for name in ("letters", "patient", "later"):
            site.wait_until(name, "completed")
    assert len((site.root / "holding-letters").read_text().splitlines()) == 1


@pytest.mark.slow
def test_a_command_goes_on_when_the_clock_is_corrected(site, short_workflow, clock, tmp_path):
    short_workflow("wait-for-go")
    clock.set_off(YEAR)
    deposit = make_tree(tmp_path / "patient", {"b.txt": "b"})
    with subprocess.Popen([*COMMAND, "--site", site.root, "ingest", deposit, "--workflow", "short"]) as command:
        try:
            site.wait_until("patient", "waiting")
            clock.set_off(0)
            (site.root / "go").touch()
            assert command.wait(120) == 0
        finally:
            command.kill()


@pytest.mark.slow
@pytest.mark.parametrize("way", ["daemon", "retry"])
def test_a_package_left_a_year_ahead_by_another_machine_goes_on(site, short_workflow, clock, letters, way):
    short_workflow("hold")
    site.configure(engine={"lease": "1s"})
    clock.set_off(YEAR)
    with subprocess.Popen([*COMMAND, "--site", site.root, "ingest", letters, "--workflow", "short"]) as command:
        try:
            wait_for((site.root / "holding-letters").exists, "the step to start")
        finally:
            command.send_signal(signal.SIGKILL)
    change_catalog(site, schema.packages.update().values(lease="elsewhere/1 1 1 token"))
    clock.set_off(0)
    (site.root / "go").touch()

    if way == "daemon":
        site.start_daemon()
    else:
        assert site.run("retry", "letters").status == 0

    site.wait_until("letters", "completed")


def test_a_clock_that_jumps_ahead_does_not_take_a_lease_from_another_machine(site, short_workflow, clock, letters):
    short_workflow("ask")
    package_id = site.ingest(letters, "--workflow", "short")["id"]
    held = {"lease": "elsewhere/1 1 1 token", "lease_until": time.time() + 120}
    change_catalog(site, schema.packages.update().values(held))
    opened = Site.open(site.root)

    clock.set_off(YEAR)
    assert Lease.acquire(opened, open_catalog(opened), package_id) is None

    clock.set_off(YEAR + 121)
    with Lease.acquire(opened, open_catalog(opened), package_id):
        assert record_of(site, "letters").lease != held["lease"]
