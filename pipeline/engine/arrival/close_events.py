"""Following the files in the receive folders from their first write to their close, whoever writes them.

This takes no privilege, but knows only what happened while it listened. Watchdog cannot serve: it goes on watching a
folder that has been moved away, and does not start on one that is moved in.
"""

import os
import sys
import threading
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from inotify_simple import Event, INotify

State = Literal["created", "written", "closed", "opened again"]


class CloseEvents:
    def __init__(self) -> None:
        self._inotify: INotify | None = None
        self._lock = threading.Lock()
        self._stopping = threading.Event()
        self._folders: dict[int, str] = {}
        self._states: dict[str, State] = {}
        self._moving: tuple[int, State | None] = (0, None)

    def watch(self, receive_folders: Iterable[Path]) -> None:
        """Begin to follow those of these folders that are not followed yet.

        Where the system has no such events, nothing is ever known.
        """
        with self._lock, suppress(OSError):
            for folder in set(map(str, receive_folders)).difference(self._folders.values()):
                if self._inotify is None and sys.platform == "linux":
                    from inotify_simple import INotify

                    self._inotify = INotify()
                    threading.Thread(target=self._listen, args=[self._inotify], daemon=True).start()
                self._watch_tree(folder)

    def close(self) -> None:
        self._stopping.set()

    def is_being_written(self, path: str, status: os.stat_result) -> bool | None:
        """Whether a file has been written to and not closed since.

        None for a file whose writing was not seen, such as one that was moved in or came before the daemon.
        """
        state = self._states.get(path)
        if state == "created":
            # A hard link is created too, but never opened, and so never closed.
            return True if status.st_size == 0 and status.st_nlink == 1 else None
        return None if state is None else state == "written"

    def _listen(self, inotify: "INotify") -> None:
        with inotify:
            while not self._stopping.is_set():
                events = inotify.read(timeout=1000)
                with self._lock:
                    for event in events:
                        self._follow(event)

    def _follow(self, event: "Event") -> None:
        from inotify_simple import flags

        if event.mask & flags.Q_OVERFLOW:
            self._states.clear()
        elif event.mask & flags.IGNORED:
            self._folders.pop(event.wd, None)
        elif event.name and event.wd in self._folders:
            path = f"{self._folders[event.wd]}/{event.name}"
            if not event.mask & flags.ISDIR:
                self._follow_file(path, event)
            elif event.mask & (flags.CREATE | flags.MOVED_TO):
                self._watch_tree(path)
            elif event.mask & flags.MOVED_FROM:
                self._forget_tree(path)

    def _follow_file(self, path: str, event: "Event") -> None:
        from inotify_simple import flags

        state = self._states.get(path)
        if event.mask & flags.CREATE:
            self._states[path] = "created"
        elif event.mask & flags.CLOSE_WRITE:
            self._states[path] = "closed"
        elif event.mask & flags.OPEN and state == "closed":
            self._states[path] = "opened again"
        elif event.mask & flags.MODIFY and state != "closed":  # Setting the date of a closed file counts as one too.
            self._states[path] = "written"
        elif event.mask & (flags.MOVED_FROM | flags.DELETE):
            self._moving = (event.cookie, self._states.pop(path, None))
        elif event.mask & flags.MOVED_TO:
            self._states.pop(path, None)
            cookie, moved = self._moving
            if moved and cookie == event.cookie:
                self._states[path] = moved

    def _watch_tree(self, top: str) -> None:
        if self._inotify is None:
            return
        from inotify_simple import flags

        wanted = flags.CREATE | flags.OPEN | flags.MODIFY | flags.CLOSE_WRITE | flags.DELETE
        wanted |= flags.MOVED_FROM | flags.MOVED_TO | flags.ONLYDIR
        pending = [top]
        while pending:
            folder = pending.pop()
            with suppress(OSError):  # It has gone, is closed to us, or is one more than the system will watch.
                self._folders[self._inotify.add_watch(folder, wanted)] = folder
                with os.scandir(folder) as entries:
                    pending += [entry.path for entry in entries if entry.is_dir(follow_symlinks=False)]

    def _forget_tree(self, top: str) -> None:
        assert self._inotify
        for watch, folder in list(self._folders.items()):
            if folder == top or folder.startswith(f"{top}/"):
                del self._folders[watch]
                with suppress(OSError):
                    self._inotify.rm_watch(watch)
        self._states = {path: state for path, state in self._states.items() if not path.startswith(f"{top}/")}
