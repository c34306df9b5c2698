"""Working on several batches at once, in threads, without the workers of one machine overrunning its cores."""

import queue
import threading
import time
from collections.abc import Callable, MutableSequence
from contextlib import suppress
from typing import NamedTuple

from pipeline.base.parallel import CORES
from pipeline.connectors.programs import end_running_programs
from pipeline.engine.batches.board import Claim

_PATIENCE = 3


class Cores(NamedTuple):
    """One process's view of how many batches its machine may work on at once, and of who does."""

    total: int
    in_use: MutableSequence[int]
    """The number of batches in hand, for each process of the pool. Each writes its own, in shared memory."""
    place: int
    """This process's, in `in_use`."""

    @classmethod
    def all_to_itself(cls) -> "Cores":
        return cls(CORES, [0], 0)

    def has_room(self) -> bool:
        """Whether a core is free, or this process has less than an even share of them.

        In the second case the machine is overrun until another process ends a batch, and starts no new one.
        """
        in_use = self.in_use[:]
        sharers = sum(map(bool, in_use)) + (not in_use[self.place])
        return sum(in_use) < self.total or in_use[self.place] < self.total // sharers


class Lanes:
    """The batches that this process has in hand. Only the thread that made it may call it."""

    def __init__(self, work: Callable[[Claim], None], cores: Cores, side_by_side: bool) -> None:
        self._work, self._cores, self._side_by_side = work, cores, side_by_side
        self._ended: queue.SimpleQueue[tuple[Claim, BaseException | None]] = queue.SimpleQueue()
        self.running: dict[Claim, threading.Thread] = {}

    def has_room(self, *, entitled: bool) -> bool:
        """Whether another batch may start. One that is `entitled` may always have one, so that nobody starves."""
        if not self.running:
            return entitled or self._cores.has_room()
        return self._side_by_side and self._cores.has_room()

    def start(self, claim: Claim) -> None:
        self.running[claim] = threading.Thread(target=self._run, args=(claim,), daemon=True)
        self._publish()
        self.running[claim].start()

    def wait(self, seconds: float) -> tuple[Claim, BaseException | None] | None:
        """A batch that has ended, with its error if it had one. None if none ends in this time."""
        try:
            claim, error = self._ended.get(timeout=seconds)
        except queue.Empty:
            return None
        del self.running[claim]
        self._publish()
        return claim, error

    def abandon(self) -> None:
        """End the programs of the batches in hand. Take their claims away first, so that they go no further."""
        give_up = time.monotonic() + _PATIENCE
        try:
            for thread in self.running.values():
                while thread.is_alive() and time.monotonic() < give_up:
                    end_running_programs()
                    with suppress(RuntimeError):
                        thread.join(0.1)
        finally:
            self.running.clear()
            self._publish()

    def _run(self, claim: Claim) -> None:
        try:
            self._work(claim)
        except BaseException as error:
            self._ended.put((claim, error))
        else:
            self._ended.put((claim, None))

    def _publish(self) -> None:
        self._cores.in_use[self._cores.place] = len(self.running)
