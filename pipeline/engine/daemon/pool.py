"""The embedded executor: spawned processes that stay warm.

`ProcessPoolExecutor` would not do: there, one worker that dies or must be ended breaks all the others.
"""

import multiprocessing
import os
import signal
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from multiprocessing.sharedctypes import RawArray
from typing import Any

from pipeline.base.memory import collect_seldom
from pipeline.base.parallel import CORES
from pipeline.engine.batches.lanes import Cores
from pipeline.engine.daemon.jobs import Ended, How, Job, Worker
from pipeline.engine.run.control import Scope
from pipeline.engine.run.logs import start_logging
from pipeline.engine.step.processes import kill_session
from pipeline.site import Site

_OTHER_WORKERS = 64
"""Room in the count for those that call intakes and do background work."""


class SharedCores:
    """The cores that the workers of one daemon, or of one `muniment worker`, share out among their batches."""

    def __init__(self, site: Site) -> None:
        workers = site.settings.engine.workers
        self._total = max(CORES, workers)
        self._free_places = list(range(3 * workers + _OTHER_WORKERS))
        self._in_use: Any = RawArray("i", len(self._free_places))

    def has_one_free(self) -> bool:
        return bool(sum(self._in_use) < self._total)

    def lend(self) -> Cores:
        """A new worker's view of them."""
        try:
            return Cores(self._total, self._in_use, self._free_places.pop())
        except IndexError:
            return Cores(1, [0], 0)

    def take_back(self, cores: Cores) -> None:
        """Free what a worker that has ended was using."""
        if cores.in_use is self._in_use:
            self._in_use[cores.place] = 0
            self._free_places.append(cores.place)


@dataclass
class _Slot:
    process: BaseProcess
    pipe: Connection
    cores: Cores
    job: Job | None = None


class ProcessPool:
    def __init__(self, site: Site, scope: Scope, warm: int, cores: SharedCores | None = None) -> None:
        """Starts `warm` workers now, and more whenever a job finds none idle."""
        self._site, self._scope, self._cores = site, scope, cores or SharedCores(site)
        self._slots: list[_Slot] = []
        for _ in range(warm):
            self._spawn()

    def running(self) -> set[Job]:
        return {slot.job for slot in self._slots if slot.job}

    def submit(self, job: Job) -> None:
        slot = next((slot for slot in self._slots if slot.job is None), None) or self._spawn()
        slot.job = job
        with suppress(OSError):  # A worker that has died is noticed in `wait`.
            slot.pipe.send(job)

    def wait(self, seconds: float, *wake: int) -> list[Ended]:
        """Return when a job ends, a descriptor in `wake` can be read, or the time is up."""
        ready = wait([*wake, *(slot.pipe for slot in self._slots)], seconds)
        ended = []
        for slot in [slot for slot in self._slots if slot.pipe in ready]:
            job, slot.job = slot.job, None
            try:
                how: How = "done" if slot.pipe.recv() else "error"
            except (EOFError, OSError):
                self._end_worker(slot)
                how = "died"
            if job:
                ended.append(Ended(job, how))
        return ended

    def abort(self, job: Job) -> None:
        for slot in [slot for slot in self._slots if slot.job == job]:
            self._end_worker(slot)

    def abort_background(self) -> None:
        """End the background jobs. They may take hours, and the next daemon takes them up."""
        for job in self.running():
            if job.kind == "background":
                self.abort(job)

    def close(self, patience: float) -> None:
        """Let each worker end its step, for up to `patience` seconds. A step that is cut short runs again later.

        A file step ends the batches that it has in hand, and no more.
        """
        self.abort_background()
        for slot in self._slots:
            if slot.job:
                with suppress(OSError):
                    slot.pipe.send(None)
        give_up = time.monotonic() + patience
        for slot in list(self._slots):
            if slot.job:
                slot.process.join(max(0, give_up - time.monotonic()))
            self._end_worker(slot)

    def _spawn(self) -> _Slot:
        # Spawned, not forked: pygfried hangs in a forked child, and iRODS connections break.
        context = multiprocessing.get_context("spawn")
        ours, theirs = context.Pipe()
        cores = self._cores.lend()
        process = context.Process(target=_work, args=(self._site, self._scope, cores, theirs), name="muniment-worker")
        process.start()
        theirs.close()
        self._slots.append(_Slot(process, ours, cores))
        return self._slots[-1]

    def _end_worker(self, slot: _Slot) -> None:
        self._slots.remove(slot)
        slot.process.kill()
        if slot.process.pid:
            kill_session(slot.process.pid)
        slot.process.join()
        slot.pipe.close()
        self._cores.take_back(slot.cores)


def _work(site: Site, scope: Scope, cores: Cores, pipe: Connection) -> None:
    os.setsid()
    collect_seldom()
    for number in (signal.SIGINT, signal.SIGTERM):  # The daemon says when to stop.
        signal.signal(number, lambda *_: None)
    os.environ.pop("NOTIFY_SOCKET", None)
    threading.Thread(target=_end_with_daemon, daemon=True).start()
    start_logging(site, terminal=True)
    worker = Worker(site, scope, cores, stopping=pipe.poll)
    with suppress(EOFError, BrokenPipeError):
        while job := pipe.recv():
            pipe.send(worker.do(job))


def _end_with_daemon() -> None:
    """Wait for the daemon to end, then end this worker and its tools: they must not race the next daemon."""
    if parent := multiprocessing.parent_process():
        parent.join()
        kill_session(os.getpid())
