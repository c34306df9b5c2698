"""Calling a function in a child process: what crosses, deadlines, and a child that does not keep the rules."""

import dataclasses
import json
import os
import pickle
import subprocess
import sys
from pathlib import Path

import pytest

from pipeline.connectors import sandbox
from pipeline.connectors.child.process import ChildCrashed, ChildPool, ChildProcess, ChildRole, ChildTimedOut
from pipeline.connectors.child.replies import HEADER, ReplyKind
from pipeline.errors import Unavailable
from pipeline.message import Message, store_messages
from tests.support.child_handler import Busy
from tests.support.needs import REPOSITORY
from tests.support.site import wait_for

ROLE = ChildRole(handler="tests.support.child_handler:handle", errors=(Unavailable,), confined=True, max_reply=4 << 20)


@pytest.fixture
def child():
    started = ChildProcess(ROLE)
    started.call("pid", timeout=60)
    yield started
    started.end()


def reply(kind, body):
    return HEADER.pack(kind, len(body)) + body


def has_ended(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2].startswith("Z")
    except OSError:
        return True


def test_values_bytes_and_messages_come_back(child):
    for value in (None, b"", os.urandom(3 << 20), {"name": "a\udcff\0é", "sizes": [1 << 60, 0.1, True]}):
        assert child.call("echo", value, timeout=60) == value
    (message,) = child.call("echo", [Message("x", "{size:size}", size=1)], timeout=60)
    assert (message, message.code) == ("1 byte", "x")


def test_an_error_comes_back_as_its_nearest_allowed_class_and_the_child_goes_on(child):
    first = child.call("pid", timeout=60)
    with pytest.raises(Unavailable) as raised:
        child.call("fail", Busy(Message("x", "It is busy.")), timeout=60)
    assert (type(raised.value), str(raised.value).code) == (Unavailable, "x")
    assert child.call("pid", timeout=60) == first


def test_silence_ends_the_child_and_the_next_call_has_a_new_one(child):
    first = child.call("pid", timeout=60)
    with pytest.raises(ChildTimedOut):
        child.call("work", 1, 600, timeout=0.2, min_speed=1)
    assert has_ended(first) and child.call("pid", timeout=60) != first


@pytest.mark.slow
def test_progress_puts_the_deadline_off_only_where_the_caller_allows_it(child):
    assert child.call("work", 2, 1.2, 60, timeout=1, min_speed=1) == "done"
    with pytest.raises(ChildCrashed):
        child.call("work", 1, 0, 60, timeout=60)


class MakesAFolder:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (self.path,)


def test_a_pickle_from_the_child_is_never_loaded(child, tmp_path):
    payload = pickle.dumps(MakesAFolder(str(tmp_path / "made")))
    for kind in (ReplyKind.VALUE, ReplyKind.ERROR, ReplyKind.PROGRESS):
        with pytest.raises(ChildCrashed):
            child.call("send_raw", reply(kind, payload), timeout=60, min_speed=1)
    assert child.call("send_raw", reply(ReplyKind.BYTES, payload), timeout=60) == payload
    assert not (tmp_path / "made").exists()


PRYING = {"code": "x", "wording": "{inner.__class__}", "parameters": {"inner": store_messages(Message("y", "y"))}}


@pytest.mark.parametrize(
    "sent",
    [
        pytest.param(reply(9, b"1"), id="unknown kind"),
        pytest.param(HEADER.pack(ReplyKind.BYTES, ROLE.max_reply + 1), id="too long"),
        pytest.param(reply(ReplyKind.VALUE, b"[" * 100_000), id="too deep"),
        pytest.param(reply(ReplyKind.ERROR, b'[["SystemExit"], "0"]'), id="an error that is not allowed"),
        pytest.param(reply(ReplyKind.VALUE, json.dumps(PRYING).encode()), id="a wording that reads attributes"),
    ],
)
def test_a_reply_that_breaks_the_rules_ends_the_child(child, sent):
    with pytest.raises(ChildCrashed):
        child.call("send_raw", sent, timeout=60)
    assert not child.alive


def test_half_a_reply_does_not_hold_the_parent(child):
    with pytest.raises(ChildTimedOut):
        child.call("send_raw", reply(ReplyKind.VALUE, b"[1, 2]")[:-1], timeout=0.3)


def test_a_child_gets_no_settings(monkeypatch, child):
    monkeypatch.setenv("MUNIMENT_ATOM__PASSWORD", "classified")
    monkeypatch.setenv("ORDINARY", "kept")
    child.end()
    seen = child.call("environment", timeout=60).values()
    assert "kept" in seen and "classified" not in seen


def test_only_a_confined_child_has_no_network_and_that_in_every_thread(child):
    if not sandbox.can_forbid_network():
        pytest.skip("this kernel has no seccomp")
    assert child.call("makes_a_network_socket", timeout=60) is False
    main, watcher = child.call("seccomp_filters_by_thread", timeout=60)
    assert main == watcher
    free = ChildProcess(dataclasses.replace(ROLE, confined=False))
    assert free.call("makes_a_network_socket", timeout=60) is True
    free.end()


@pytest.mark.slow
def test_a_busy_child_dies_with_its_parent(tmp_path):
    marker = tmp_path / "pid"
    script = (
        "import pathlib, sys; from pipeline.connectors.child.process import ChildProcess, ChildRole\n"
        f"role = ChildRole(handler={ROLE.handler!r}, errors=(), confined=True, max_reply=99)\n"
        "ChildProcess(role).call('hang', pathlib.Path(sys.argv[1]), timeout=600)"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script, marker], cwd=REPOSITORY, env=os.environ | {"PYTHONPATH": str(REPOSITORY)}
    ) as parent:
        try:
            wait_for(lambda: marker.exists() and marker.read_text(), "the child to begin")
        finally:
            parent.kill()
    wait_for(lambda: has_ended(marker.read_text()), "the child to end")


@pytest.mark.slow
def test_a_pool_keeps_so_many_children_warm_for_so_long():
    pool = ChildPool(ROLE, size=1, idle_seconds=1)
    kept, spare = pool.take(), pool.take()
    kept_id, spare_id = kept.call("pid", timeout=60), spare.call("pid", timeout=60)
    pool.give_back(kept)
    pool.give_back(spare)
    again = pool.take()
    assert again.call("pid", timeout=60) == kept_id and has_ended(spare_id)
    pool.give_back(again)
    wait_for(lambda: has_ended(kept_id), "the idle child to be ended")
