"""Replication that was asked for on a page or by the API. It goes on after the answer, for as long as the daemon runs.

A run that a restart cuts short leaves nothing half done: a copy counts only once it is verified.
"""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from sqlalchemy import Engine

from pipeline.base.ids import new_id
from pipeline.engine.run.decisions import NotPossible
from pipeline.errors import MunimentError
from pipeline.site import Site
from pipeline.storage.aip.handles import resolve
from pipeline.storage.copies import target_contents
from pipeline.storage.copies.target_contents import Holdings, Replica

log = logging.getLogger("muniment")
KEPT = 20


@dataclass
class Run:
    target: str
    what: str
    by: str
    id: str = field(default_factory=new_id)
    started: float = field(default_factory=time.time)
    ended: float | None = None
    replicas: list[Replica] = field(default_factory=list)
    error: str | None = None

    @property
    def state(self) -> str:
        if self.ended is None:
            return "running"
        return "failed" if self.error or any(replica.error for replica in self.replicas) else "done"


class Replicator:
    def __init__(self, site: Site, catalog: Engine) -> None:
        self._site, self._catalog = site, catalog
        self._lock = threading.Lock()
        self.runs: list[Run] = []
        """Newest first."""

    def sync(self, target: str, most: int, by: str) -> Run:
        run = Run(target, f"Up to {most:,} missing", by)
        return self._start(run, lambda: target_contents.sync(self._site, self._catalog, target, most))

    def push(self, target: str, given: str, force: bool, by: str) -> Run:
        record = resolve(self._catalog, given.strip())
        run = Run(target, f"{record.name}{', with force' if force else ''}", by)
        return self._start(run, lambda: target_contents.push(self._site, self._catalog, record.id, target, force))

    def _start(self, run: Run, work: Callable[[], list[Holdings]]) -> Run:
        with self._lock:
            if busy := next((other for other in self.runs if other.target == run.target and not other.ended), None):
                raise NotPossible(f"{busy.by} is already replicating to {run.target}. Wait until that has ended.")
            self.runs = [run, *(other for place, other in enumerate(self.runs, 1) if place < KEPT or not other.ended)]
        threading.Thread(target=_carry_out, args=(run, work), name="replication", daemon=True).start()
        return run


def _carry_out(run: Run, work: Callable[[], list[Holdings]]) -> None:
    try:
        (holdings,) = work()
        run.replicas, run.error = holdings.replicas, holdings.unreachable
    except MunimentError as error:
        run.error = str(error)
    except Exception:
        log.exception("Replication to %s was cut short.", run.target)
        run.error = "Muniment met an error of its own. The details are in var/logs/muniment.log."
    run.ended = time.time()
    log.info(
        "Replication to %s, asked for by %s (%s): %s. %s", run.target, run.by, run.what, run.state, run.error or ""
    )
