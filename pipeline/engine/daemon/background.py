"""Starts the jobs of `BackgroundWork`. They run beside the packages, and take none of their workers' places."""

import threading
import time
from collections.abc import Sequence

from sqlalchemy import Engine

from pipeline.engine.daemon.jobs import BackgroundWork, Ended, Job
from pipeline.engine.daemon.pool import ProcessPool
from pipeline.engine.run.control import inhibited
from pipeline.site import Site

_AT_ONCE, _NEVER = float("-inf"), float("inf")


class BackgroundScheduler:
    def __init__(self, site: Site, catalog: Engine, kinds: Sequence[BackgroundWork]) -> None:
        self._site, self._catalog = site, catalog
        self._next_look = dict.fromkeys(kinds, _AT_ONCE)
        """When the catalog is next asked what waits, by `time.monotonic`."""
        self._woken = threading.Event()
        self._cut_short: set[BackgroundWork] = set()

    def wake(self) -> None:
        """Have the next `dispatch` ask the catalog about every kind. Any thread may call it."""
        self._woken.set()

    def dispatch(self, pool: ProcessPool) -> None:
        """Start a job for each waiting part that has none, of the kinds whose time has come."""
        if self._woken.is_set():
            self._woken.clear()
            self._next_look = dict.fromkeys(self._next_look, _AT_ONCE)
        for work, moment in self._next_look.items():
            if moment > time.monotonic() or work.name in inhibited(self._site):
                continue
            self._cut_short.discard(work)
            waiting = {Job("background", part, work) for part in work.waiting(self._catalog)}
            for job in waiting - pool.running():
                pool.submit(job)
            self._next_look[work] = time.monotonic() + work.every if work.every else _NEVER

    def has_retry_pending(self) -> bool:
        """Whether a job was cut short, and is to be taken up again after a pause."""
        return any(work.name not in inhibited(self._site) for work in self._cut_short)

    def note(self, ended: Ended) -> None:
        """Look again after a job: it may have been cut short, or more may have been asked for while it ran."""
        if work := ended.job.work:
            if ended.how != "done":
                self._cut_short.add(work)
            pause = 0 if ended.how == "done" else self._site.settings.engine.retry_delay
            self._next_look[work] = time.monotonic() + max(pause, work.every or 0)
