"""Telling when a copy into a watched directory has ended."""

import os
import re
import stat
import time
from dataclasses import dataclass
from pathlib import Path

from pipeline import disk
from pipeline.formats.containers.kinds import looks_cut_short

TEMPORARY = re.compile(r".*\.(part|partial|filepart|crdownload|download|tmp|!sync)|\.[^/]+\.\w{6}", re.I | re.S)
"""Names under which browsers, rsync and file managers write until they are done."""
PATIENCE = 6
"""How many times longer to wait for a drop that looks unfinished. In the end it is taken, and judged as it is."""


@dataclass
class _Watch:
    state: int
    since: float
    longest_pause: float = 0
    ready_at: float = 0


class Settling:
    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._watches: dict[Path, _Watch] = {}

    def next_look(self) -> float | None:
        """When a drop may next be ready, on the monotonic clock. None if none is settling."""
        return min((watch.ready_at for watch in self._watches.values()), default=None)

    def ready(self, drops: list[Path]) -> list[Path]:
        """Of all that lies in the watched directories now, what has stopped changing."""
        self._watches = {drop: watch for drop in drops if (watch := self._watches.get(drop))}
        quiet = [drop for drop in drops if self._is_quiet(drop)]
        written = _open_for_writing() if quiet else set()
        for drop in quiet:
            if os.path.realpath(drop) in written:
                self._watches[drop].ready_at = time.monotonic() + 1
            else:
                del self._watches[drop]
        return [drop for drop in quiet if drop not in self._watches]

    def _is_quiet(self, drop: Path) -> bool:
        now = time.monotonic()
        state, unfinished = _state_of(drop)
        watch = self._watches.setdefault(drop, _Watch(state, time.monotonic()))
        if state != watch.state:
            watch.longest_pause = max(watch.longest_pause, now - watch.since)
            watch.state, watch.since = state, time.monotonic()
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
            unfinished = empty or any(TEMPORARY.fullmatch(path.rpartition("/")[2]) for path, _ in entries)
        else:
            unfinished = looks_cut_short(drop)
    except OSError as error:
        return hash(error.errno), False
    state = hash(tuple((path, status.st_size, status.st_mtime_ns, status.st_ctime_ns) for path, status in entries))
    return state, unfinished


def _open_for_writing() -> set[str]:
    """The files that a process which we may see is writing, and the folders above them."""
    found: set[str] = set()
    for process in Path("/proc").glob("[0-9]*"):
        try:
            links = list(os.scandir(process / "fd"))
        except OSError:
            continue
        for link in links:
            try:
                if link.stat(follow_symlinks=False).st_mode & 0o200 and (path := os.readlink(link)).startswith("/"):
                    found.update((path, *map(str, Path(path).parents)))
            except OSError:
                continue
    return found
