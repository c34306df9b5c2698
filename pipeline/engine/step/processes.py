"""Knowing whether a process still lives, and ending a worker together with the tools that it started."""

import os
import signal
import socket
import threading
from contextlib import suppress
from pathlib import Path
from typing import Literal

_being_ended = threading.Event()


def _status(pid: int | str) -> list[str] | None:
    """The fields of /proc/PID/stat after the program's name: state first, session fourth, start time twentieth."""
    try:
        return Path(f"/proc/{pid}/stat").read_text(errors="replace").rpartition(")")[2].split()
    except OSError:
        return None


def _machine() -> str:
    """A name for this machine's set of processes. Containers may share a host name and number theirs apart."""
    try:
        return f"{socket.gethostname()}/{os.stat('/proc/self/ns/pid').st_ino}"
    except OSError:
        return ""


def identity() -> str:
    """This process, in words that no later process with the same number shares."""
    status = _status("self")
    return f"{_machine()} {os.getpid()} {status[19] if status else 0}"


def liveness(process: str) -> Literal["alive", "dead", "unknown"]:
    """Whether a process is alive or dead. It is unknown for one on another machine, and for one that is stopped."""
    machine, pid, started = process.split(" ")[:3]
    if not machine or machine != _machine():
        return "unknown"
    status = _status(pid)
    if status is None:
        try:
            os.kill(int(pid), 0)
        except ProcessLookupError:
            return "dead"
        except PermissionError:  # /proc may hide the processes of other users.
            pass
        return "unknown"
    if status[19] != started or status[0] in "ZX":
        return "dead"
    return "unknown" if status[0] in "Tt" else "alive"


def is_being_ended() -> bool:
    """Whether this worker is ending its own session. Its tools die just before it does, and seem to have failed."""
    return _being_ended.is_set()


def kill_session(leader: int) -> None:
    """End all that is left of a worker's session: the worker leads it, and the tools that it starts are in it."""
    if leader == os.getpid():
        _being_ended.set()
    for pid in sorted((int(path.name) for path in Path("/proc").glob("[0-9]*")), key=lambda pid: pid == os.getpid()):
        if (status := _status(pid)) and int(status[3]) == leader:
            with suppress(ProcessLookupError, PermissionError):
                os.kill(pid, signal.SIGKILL)
