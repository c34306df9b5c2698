"""A command that is interrupted says what became of the deposit, and how to go on."""

import json
import os
import shlex
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager

import pytest
from sqlalchemy import Engine, event

from pipeline.cli import app
from tests.support.site import COMMAND, make_tree, muniment, wait_for

FILES = {"a.txt": "a", "b.txt": "b"}


@contextmanager
def started(site, *arguments, before=()):
    """The command, with no signal ignored, whatever the tests were started with."""
    command = ["env", "--default-signal", *before, *COMMAND, "--site", site.root, *arguments]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, text=True, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def stop_in_hold(site, process, number):
    wait_for((site.root / "holding-letters").exists, "the step to start")
    process.send_signal(number)
    out, err = process.communicate(timeout=120)
    assert process.returncode == 128 + number and "Traceback" not in err, err
    return out, err


def go_on_as_told(said):
    result = muniment(*shlex.split(said[said.index("muniment --site") :])[1:])
    assert result.status == 0, result.err


@pytest.fixture
def letters(tmp_path):
    return make_tree(tmp_path / "letters", FILES)


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP], ids=lambda number: number.name)
def test_ingest_names_the_package_and_a_way_on_that_needs_no_daemon(site, short_workflow, letters, number):
    short_workflow("hold")
    with started(site, "ingest", letters, "--workflow", "short", "--json") as process:
        out, err = stop_in_hold(site, process, number)

    package = json.loads(out)
    assert (package["state"], package["step"]) == ("running", "hold")
    assert package["id"] in err and f"Interrupted by {number.name}" in site.log()
    assert f"retry {package['id']}" in site.run("status", "letters").out
    (site.root / "go").touch()
    go_on_as_told(package["message"])
    assert [(each["id"], each["state"]) for each in site.status()] == [(package["id"], "completed")]


@pytest.mark.slow
def test_approve_says_that_the_decision_stands(site, short_workflow, letters):
    short_workflow("ask", "hold")
    site.ingest(letters, "--workflow", "short")
    with started(site, "approve", "letters") as process:
        out, err = stop_in_hold(site, process, signal.SIGINT)

    assert out.startswith("Approved.\nletters: running at hold")
    (site.root / "go").touch()
    go_on_as_told(err)
    assert site.status("letters")["state"] == "completed"


@pytest.mark.slow
def test_under_nohup_a_hangup_changes_nothing(site, short_workflow, letters):
    short_workflow("hold")
    with started(site, "ingest", letters, "--workflow", "short", before=["nohup"]) as process:
        wait_for((site.root / "holding-letters").exists, "the step to start")
        process.send_signal(signal.SIGHUP)
        (site.root / "go").touch()
        assert process.wait(120) == 0


@pytest.mark.slow
def test_a_program_that_a_step_runs_is_ended_and_the_package_does_not_fail(site, short_workflow, letters):
    program = f"import os, time; print(os.getpid(), file=open('{site.root}/holding-letters', 'w')); time.sleep(600)"
    short_workflow(json.dumps({"id": "slow", "command": [sys.executable, "-c", program]}))
    with started(site, "ingest", letters, "--workflow", "short") as process:
        wait_for(lambda: (file := site.root / "holding-letters").exists() and file.read_text(), "the program")
        stop_in_hold(site, process, signal.SIGTERM)

    assert not os.path.exists(f"/proc/{int((site.root / 'holding-letters').read_text())}")
    assert site.status("letters")["state"] == "running"


@contextmanager
def signalled_at(moment, monkeypatch):
    """Sends this process SIGTERM at its nth rename, new folder or commit. Yields the list of those that it reached."""
    reached = []

    def count(*_):
        if threading.current_thread() is threading.main_thread():
            reached.append(None)
            if len(reached) == moment:
                signal.raise_signal(signal.SIGTERM)

    def counted(operation):
        return lambda *arguments, **named: (count(), operation(*arguments, **named))[1]

    event.listen(Engine, "commit", count)
    try:
        with monkeypatch.context() as patch:
            for name in ("rename", "replace", "mkdir", "utime"):
                patch.setattr(os, name, counted(getattr(os, name)))
            yield reached
    finally:
        event.remove(Engine, "commit", count)


@pytest.mark.slow
def test_at_whatever_moment_what_ingest_says_is_true(site, short_workflow, tmp_path, monkeypatch):
    short_workflow()
    seen = set()
    for moment in (*range(1, 24), *range(24, 1000, 7)):
        deposit = make_tree(tmp_path / f"deposit {moment}", {"a.txt": f"Number {moment}"})
        with signalled_at(moment, monkeypatch) as reached:
            result = site.run("ingest", deposit, "--workflow", "short", "--json")
        if len(reached) < moment:
            break
        said = result.json
        seen.add(said["state"])
        in_catalog = [each["id"] for each in site.status() if each["name"] == deposit.name]
        assert result.status == (0 if said["state"] == "completed" else 128 + signal.SIGTERM)
        if said["id"] is None:
            assert (said["error"]["code"], in_catalog) == ("interrupted", [])
            assert list(site.watched.glob("steps/.incoming/*")) == []
            continue
        assert in_catalog == [said["id"]]
        if said["state"] == "running":
            if moment < 24:
                assert said["id"] in "".join(site.ingest(deposit, "--workflow", "short")["warnings"])
            go_on_as_told(said["message"])
        assert site.status(said["id"])["state"] == "completed"
    assert {"failed", "running"} <= seen


@pytest.fixture
def signalled_while_starting(monkeypatch):
    def build_app(build=app.build_app):
        signal.raise_signal(signal.SIGTERM)
        return build()

    @contextmanager
    def meanwhile():
        with monkeypatch.context() as patch:
            patch.setattr(app, "build_app", build_app)
            yield

    return meanwhile


def test_a_signal_while_the_program_starts_is_answered_too(site, short_workflow, letters, signalled_while_starting):
    short_workflow("ask")
    with signalled_while_starting():
        result = site.run("ingest", letters, "--workflow", "short")
    assert (result.status, site.status()) == (143, []) and "Nothing was taken" in result.err

    site.ingest(letters, "--workflow", "short")
    with signalled_while_starting():
        result = site.run("reject", "letters")
    assert (result.status, site.status("letters")["state"]) == (143, "waiting") and "Nothing was decided" in result.err

    with signalled_while_starting():
        result = site.run("queue", "config.yml")
    assert result.status == 143 and "Nothing was queued" in result.err
