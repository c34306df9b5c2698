"""Reading many plain files from the targets at once, for the audit."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from queue import SimpleQueue
from typing import NamedTuple, Self

from pipeline.catalog.copies import Copy
from pipeline.errors import MunimentError
from pipeline.site import Site
from pipeline.storage.copies.adopted_files import VERIFIED, are_as_listed
from pipeline.storage.copies.bad_copies import CopyState
from pipeline.storage.copies.targets import OpenTargets

# Enough waits its turn to keep the connections busy while the catalog is written, and little enough to end on time.
_FILES_AHEAD, _BYTES_AHEAD = 512, 64 << 20
# Each connection is a process, which a few small files would not repay.
_FILES_A_CONNECTION, _BYTES_A_CONNECTION = 100, 16 << 20
_BATCH, _SMALL = 32, 256 << 10
_CLOSE_SECONDS = 5


class Reading(NamedTuple):
    copy: Copy
    state: CopyState
    detail: str
    ended: float


class ParallelReader:
    """Has threads call `verify` on copies. `note` gets each result in the caller's own thread, in any order.

    Small adopted files go to a connection in batches, and only those that do not pass at once are given to `verify`.
    """

    def __init__(
        self, site: Site, verify: Callable[[OpenTargets, Copy], tuple[CopyState, str]], note: Callable[[Reading], None]
    ) -> None:
        self._site, self._verify, self._note = site, verify, note
        self._waiting: SimpleQueue[list[Copy] | None] = SimpleQueue()
        self._ended: SimpleQueue[list[Reading] | BaseException] = SimpleQueue()
        self._threads: list[threading.Thread] = []
        self._batch: list[Copy] = []
        self._closed = False
        self._files_asked = self._bytes_asked = self._files_under_way = 0
        self.bytes_under_way = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closed = True
        for _thread in self._threads:
            self._waiting.put(None)
        # After an error or a signal, a thread may be hours from the end of its file. It is not waited for.
        for thread in () if self._files_under_way else self._threads:
            thread.join(_CLOSE_SECONDS)

    def read(self, copy: Copy) -> None:
        """Have this copy read. Returns once there is room for another."""
        connections = self._site.settings.audit.connections
        repaid = self._files_asked // _FILES_A_CONNECTION + self._bytes_asked // _BYTES_A_CONNECTION
        if len(self._threads) < min(connections, 1 + repaid):
            self._threads.append(thread := threading.Thread(target=self._work, daemon=True))
            thread.start()
        self._files_asked += 1
        self._bytes_asked += copy.size
        self._files_under_way += 1
        self.bytes_under_way += copy.size
        if not copy.is_adopted or not 0 < copy.size <= _SMALL:
            self._waiting.put([copy])
        else:
            if self._batch and self._batch[0].target != copy.target:
                self._send_batch()
            self._batch.append(copy)
            if len(self._batch) == _BATCH:
                self._send_batch()
        while self._files_under_way >= connections and (
            self._files_under_way >= _FILES_AHEAD or self.bytes_under_way >= _BYTES_AHEAD
        ):
            self._note_next()

    def finish(self) -> None:
        """Return once all that was asked for has been read and noted."""
        while self._files_under_way:
            self._note_next()

    def _send_batch(self) -> None:
        if self._batch:
            self._waiting.put(self._batch)
            self._batch = []

    def _note_next(self) -> None:
        self._send_batch()
        if isinstance(readings := self._ended.get(), BaseException):
            raise readings
        for reading in readings:
            self._files_under_way -= 1
            self.bytes_under_way -= reading.copy.size
            self._note(reading)

    def _work(self) -> None:
        try:
            with OpenTargets(self._site) as targets:
                while (batch := self._waiting.get()) and not self._closed:
                    self._ended.put(list(self._read(targets, batch)))
        except BaseException as error:
            self._ended.put(error)

    def _read(self, targets: OpenTargets, batch: list[Copy]) -> Iterator[Reading]:
        passed = [False] * len(batch)
        if len(batch) > 1:
            with suppress(MunimentError), targets.using(batch[0].target) as target:
                passed = are_as_listed(target, batch)
        for copy, has_passed in zip(batch, passed, strict=True):
            state, detail = VERIFIED if has_passed else self._verify(targets, copy)
            yield Reading(copy, state, detail, time.time())
