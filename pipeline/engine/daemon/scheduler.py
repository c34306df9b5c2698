"""Hands the packages that are due, to the pool or to Celery. Intakes and background work always go to the pool."""

import time
from typing import TYPE_CHECKING

from sqlalchemy import Engine

from pipeline.catalog import scheduling
from pipeline.catalog.clock_correction import correct_schedule
from pipeline.engine.daemon.background import BackgroundScheduler
from pipeline.engine.daemon.jobs import Ended, Job
from pipeline.engine.daemon.pool import ProcessPool
from pipeline.engine.daemon.supervision import count_crash
from pipeline.engine.run.control import Scope, inhibited
from pipeline.engine.step.lease import is_free
from pipeline.engine.workflow.command_step import COMMAND
from pipeline.engine.workflow.library import Library
from pipeline.engine.workflow.registry import registry
from pipeline.site import Site

if TYPE_CHECKING:
    from pipeline.engine.daemon.broker import Broker

_QUEUED_AT_MOST = 1000
_LEASED_AT_MOST = 100
"""How many due packages that other processes hold are looked past, to find one that is free."""


class Scheduler:
    def __init__(
        self,
        site: Site,
        catalog: Engine,
        library: Library,
        pool: ProcessPool,
        scope: Scope,
        broker: "Broker | None",
        background: BackgroundScheduler,
    ) -> None:
        self._site, self._catalog, self._library = site, catalog, library
        self._pool, self._scope, self._broker, self._background = pool, scope, broker, background
        intervals = {name: intake.every(site.settings) for name, intake in registry().intakes.items()}
        self._intervals = {Job("intake", name): seconds for name, seconds in intervals.items() if seconds}
        self._not_before: dict[Job, float] = {}
        """By `time.monotonic`."""
        self._next_correction = float("-inf")
        self._had_a_turn: set[Job] = set()
        self.packages_done = 0

    def dispatch(self, repeat_intakes: bool = True) -> None:
        """Start the background work and the intakes whose time has come, and the due packages that have room."""
        self._correct_schedule()
        self._background.dispatch(self._pool)
        running, held_back = self._pool.running(), inhibited(self._site)
        self._not_before = {job: moment for job, moment in self._not_before.items() if moment > time.monotonic()}
        held = running | self._not_before.keys()
        for job in self._intervals.keys() - held:
            if self._scope.allows([job.name], held_back) and (repeat_intakes or job not in self._had_a_turn):
                self._pool.submit(job)
        room = self._capacity() - sum(job.kind == "package" for job in running)
        if room <= 0:
            return
        candidates = scheduling.due_packages(self._catalog, self._closed(held_back), room + len(held) + _LEASED_AT_MOST)
        unleased = (package for package in candidates if is_free(package.lease, package.lease_until))
        due = [package for package in unleased if Job("package", package.id) not in held][:room]
        if self._broker:
            self._broker.offer([(package.id, self._service_of(package), package.updated) for package in due])
            return
        for package in due:
            self._pool.submit(Job("package", package.id))

    def seconds_to_next(self) -> float:
        """How long it is until a package or an intake falls due."""
        now = time.time()
        due = scheduling.next_due_after(self._catalog, now) or float("inf")
        pauses = [moment - time.monotonic() for moment in self._not_before.values()]
        return min([due - now, *pauses])

    def is_idle(self) -> bool:
        """Whether no job runs, and every package is finished or waits on a person, a server or a later time."""
        if self._pool.running() or self._background.has_retry_pending():
            return False
        return not scheduling.any_goes_on_soon(self._catalog, self._closed(inhibited(self._site)))

    def another_turn(self) -> bool:
        """Let the intakes run again before `--until-idle` stops. False if no package has moved since they last did."""
        if not self.packages_done or not self._had_a_turn:
            return False
        self._had_a_turn, self._not_before, self.packages_done = set(), {}, 0
        return True

    def note(self, ended: Ended) -> None:
        """Decide when the job that has ended may run again."""
        job = ended.job
        if job.kind == "background":
            self._background.note(ended)
        elif job.kind == "intake":
            self._had_a_turn.add(job)
            self._not_before[job] = time.monotonic() + self._intervals[job]
        elif ended.how == "done":
            self.packages_done += 1
        else:
            self._not_before[job] = time.monotonic() + self._site.settings.engine.retry_delay
        if ended.how == "died":
            count_crash(self._site, self._catalog, job)

    def _correct_schedule(self) -> None:
        """Allow for a clock that was set. Once a scan is enough: whoever takes a lease corrects its times again."""
        settings = self._site.settings.engine
        if time.monotonic() >= self._next_correction:
            correct_schedule(self._catalog, settings.lease)
            self._next_correction = time.monotonic() + settings.scan_interval

    def _capacity(self) -> int:
        """How many packages may be handed out at once."""
        if self._scope.once:
            return 1
        return _QUEUED_AT_MOST if self._broker else self._site.settings.engine.workers

    def _closed(self, held_back: set[str]) -> list[str]:
        return self._scope.closed_locations(self._library.in_force().values(), held_back)

    def _service_of(self, package: scheduling.DuePackage) -> str:
        """The micro-service in whose queue a package goes. One that is at no known step goes with the programs."""
        workflow = self._library.in_force().get(package.workflow)
        step = workflow.steps.get(package.step) if workflow else None
        return (step.service if step else COMMAND).name
