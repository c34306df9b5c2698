"""File system events from watchdog. They only wake the daemon early: NFS and SMB send none, and queues overflow."""

import logging
import socket
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Self

from watchdog import events
from watchdog.observers import Observer

log = logging.getLogger("muniment")
_ARRIVALS: list[type[events.FileSystemEvent]] = [
    events.FileCreatedEvent,
    events.DirCreatedEvent,
    events.FileMovedEvent,
    events.DirMovedEvent,
    events.FileClosedEvent,
]


class Hints(events.FileSystemEventHandler):
    def __init__(self) -> None:
        # Sockets and not a pipe: a late `ring` then fails, and cannot write to a file that has taken the number.
        self._receiver, self._sender = socket.socketpair()
        self._receiver.setblocking(False)
        self._sender.setblocking(False)
        self.descriptor = self._receiver.fileno()
        self._observer = Observer()
        self._watched: set[Path] = set()
        self._rang = False

    def __enter__(self) -> Self:
        self._observer.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._observer.stop()
        self._observer.join()
        self._receiver.close()
        self._sender.close()

    def watch(self, folders: Iterable[Path]) -> None:
        for folder in {folder for folder in folders if folder.is_dir()} - self._watched:
            self._watched.add(folder)
            try:
                self._observer.schedule(self, str(folder), event_filter=_ARRIVALS)
            except OSError as error:
                log.info("%s gives no events (%s), so the periodic scan alone watches it.", folder, error.strerror)

    def on_any_event(self, event: events.FileSystemEvent) -> None:
        self.ring()

    def ring(self) -> None:
        """Make `descriptor` readable, which wakes the daemon."""
        with suppress(OSError):  # It has been rung often enough, or the daemon has stopped.
            self._sender.send(b"!")

    def rang(self) -> bool:
        with suppress(BlockingIOError):
            self._rang |= bool(self._receiver.recv(1 << 16))
        return self._rang

    def clear(self) -> None:
        self._rang = False
