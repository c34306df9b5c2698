"""Telling when a copy into a watched directory has ended."""

import os
import re
import stat
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from pipeline.base import disk
from pipeline.engine.arrival.close_events import CloseEvents
from pipeline.engine.arrival.writers import (
    CAP_LEASE,
    CAP_READ_ALL,
    has_capability,
    is_being_written,
    leases_tell,
    written_by_visible_processes,
)
from pipeline.formats.containers.kinds import looks_cut_short

TEMPORARY = re.compile(r".*\.(part|partial|filepart|crdownload|download|tmp|!sync)|\.[^/]+\.\w{6}", re.I | re.S)
"""Names under which browsers, rsync and file managers write until they are done."""
PATIENCE = 6
"""How many times longer to wait for a drop that looks unfinished, or whose writer cannot be seen."""
_LONGEST_HOLD_ON_EVENTS = 3600
"""Seconds. A close may have been missed, and a drop must not wait for it for ever."""


@dataclass
class _Watch:
    state: int
    since: float
    longest_pause: float = 0
    ready_at: float = 0
    open_file: str = ""


class Settling:
    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._watches: dict[Path, _Watch] = {}
        self._receive_folders: set[Path] = set()
        self._listened: list[Path] = []
        self._close_events = CloseEvents()

    def watch(self, receive_folders: Iterable[Path]) -> None:
        """Listen for writers in these folders, unless a lease can show them all.

        Only root can be sure of that: a lease needs the file opened, and `mv` keeps it private until it has ended.
        """
        if (folders := set(receive_folders)) != self._receive_folders:
            self._receive_folders = folders
            leases_suffice = has_capability(CAP_LEASE) and has_capability(CAP_READ_ALL)
            self._listened = [folder for folder in folders if not (leases_suffice and leases_tell(folder))]
        self._close_events.watch(self._listened)

    def close(self) -> None:
        self._close_events.close()

    def next_look(self) -> float | None:
        """When a drop may next be ready, on the monotonic clock. None if none is settling."""
        return min((watch.ready_at for watch in self._watches.values()), default=None)

    def ready(self, drops: list[Path]) -> list[Path]:
        """Of all that lies in the watched directories now, what has stopped changing and has no writer."""
        self._watches = {drop: watch for drop in drops if (watch := self._watches.get(drop))}
        quiet = [drop for drop in drops if self._is_quiet(drop)]
        visibly_written, trust_leases = cache(written_by_visible_processes), cache(leases_tell)
        for drop in quiet:
            if self._may_be_written(drop, trust_leases(drop.parent), visibly_written):
                self._watches[drop].ready_at = time.monotonic() + min(1, self._seconds + 0.2)
            else:
                del self._watches[drop]
        return [drop for drop in quiet if drop not in self._watches]

    def stalled(self) -> dict[Path, str]:
        """The drops that have not changed for long, each with the file that a writer still holds open."""
        long_ago = time.monotonic() - self._seconds * PATIENCE
        return {drop: w.open_file for drop, w in self._watches.items() if w.open_file and w.since < long_ago}

    def _may_be_written(self, drop: Path, trust_leases: bool, visibly_written: Callable[[], set[str]]) -> bool:
        watch, unseen_and_fresh = self._watches[drop], False
        trust_events = time.monotonic() - watch.since < _LONGEST_HOLD_ON_EVENTS
        real_folder, folder = os.path.realpath(drop.parent), str(drop.parent)
        watch.open_file = ""
        for name, status in _regular_files(drop):
            written = is_being_written(f"{folder}/{name}") if trust_leases else None
            if written is None and f"{real_folder}/{name}" in visibly_written():
                written = True
            if written is None and trust_events:
                written = self._close_events.is_being_written(f"{folder}/{name}", status)
            if written:
                watch.open_file = name
                return True
            if written is None and abs(time.time() - status.st_ctime) < self._seconds * PATIENCE:
                unseen_and_fresh = True
        return unseen_and_fresh and drop.parent in self._receive_folders

    def _is_quiet(self, drop: Path) -> bool:
        now = time.monotonic()
        state, unfinished = _state_of(drop)
        watch = self._watches.setdefault(drop, _Watch(state, time.monotonic()))
        if state != watch.state:
            watch.longest_pause = max(watch.longest_pause, now - watch.since)
            watch.state, watch.since, watch.open_file = state, time.monotonic(), ""
        # A copy that has paused before may pause again, and for longer.
        longest = self._seconds * PATIENCE
        watch.ready_at = watch.since + (
            longest if unfinished else min(longest, self._seconds + 2 * watch.longest_pause)
        )
        return watch.ready_at <= now


def _state_of(drop: Path) -> tuple[int, bool]:
    """A number that changes when the drop does, and whether it looks unfinished."""
    errors: list[OSError] = []
    try:
        entries = [("", drop.lstat()), *(disk.walk(drop, errors=errors) if drop.is_dir() else ())]
        if drop.is_dir():
            empty = not errors and not any(stat.S_ISREG(status.st_mode) for _, status in entries)
            temporary = any(TEMPORARY.fullmatch(path.rpartition("/")[2]) for path, _ in entries)
            unfinished = empty or temporary or bool(errors)  # Another user's `mv` keeps a folder closed until it ends.
        else:
            unfinished = looks_cut_short(drop)
    except OSError as error:
        return hash(error.errno), False
    state = hash(tuple((path, status.st_size, status.st_mtime_ns, status.st_ctime_ns) for path, status in entries))
    return state, unfinished


def _regular_files(drop: Path) -> Iterator[tuple[str, os.stat_result]]:
    """The regular files of a drop, by their paths from the folder in which it lies."""
    with suppress(OSError):
        inside = disk.walk(drop, errors=[]) if disk.is_real_folder(drop) else ()
        for name, status in ((drop.name, drop.lstat()), *((f"{drop.name}/{p}", s) for p, s in inside)):
            if stat.S_ISREG(status.st_mode):
                yield name, status
