"""Hands the packages that are due, and the intakes, to the pool or to Celery."""

import time
from typing import TYPE_CHECKING

from sqlalchemy import ColumnElement, Engine, func, or_, select

from pipeline.catalog import packages
from pipeline.catalog.clock_correction import correct_schedule
from pipeline.catalog.schema import packages as table
from pipeline.engine.daemon.jobs import Ended, Job
from pipeline.engine.daemon.pool import ProcessPool
from pipeline.engine.daemon.supervision import count_crash
from pipeline.engine.run.control import Scope, inhibited
from pipeline.engine.step.lease import is_free
from pipeline.engine.workflow.library import Library
from pipeline.engine.workflow.registry import registry
from pipeline.site import Site

if TYPE_CHECKING:
    from pipeline.engine.daemon.broker import Broker

_QUEUED_AT_MOST = 1000


class Scheduler:
    def __init__(
        self, site: Site, catalog: Engine, library: Library, pool: ProcessPool, scope: Scope, broker: "Broker | None"
    ) -> None:
        self._site, self._catalog, self._library = site, catalog, library
        self._pool, self._scope, self._broker = pool, scope, broker
        intervals = {name: intake.every(site.settings) for name, intake in registry().intakes.items()}
        self._intervals = {Job("intake", name): seconds for name, seconds in intervals.items() if seconds}
        self._not_before: dict[Job, float] = {}
        """By `time.monotonic`."""
        self._next_correction = float("-inf")
        self._had_a_turn: set[Job] = set()
        self.packages_done = 0

    def retry_waiting(self) -> None:
        """Whoever starts the daemon has probably mended what was down."""
        with self._catalog.begin() as connection:
            connection.execute(
                table.update().where(table.c.waits_on == "server"), {"due": time.time(), "waits_on": None}
            )

    def dispatch(self, repeat_intakes: bool = True) -> None:
        self._correct_schedule()
        now, running, held_back = time.time(), self._pool.running(), inhibited(self._site)
        self._not_before = {job: moment for job, moment in self._not_before.items() if moment > time.monotonic()}
        held = running | self._not_before.keys()
        for job in self._intervals.keys() - held:
            if self._scope.allows([job.name], held_back) and (repeat_intakes or job not in self._had_a_turn):
                self._pool.submit(job)
        capacity = 1 if self._scope.once else _QUEUED_AT_MOST if self._broker else self._site.settings.engine.workers
        free = capacity - sum(job.kind == "package" for job in running)
        if free <= 0:
            return
        columns = (table.c[name] for name in ("id", "lease", "lease_until", "workflow", "step", "updated"))
        query = select(*columns).where(table.c.due <= now, self._open(held_back)).order_by(table.c.due)
        with self._catalog.connect() as connection:
            rows = connection.execute(query.limit(free + len(held) + 100)).all()
        due = [row for row in rows if is_free(row.lease, row.lease_until) and Job("package", row.id) not in held][:free]
        if self._broker:
            self._broker.offer([(row.id, self._service_of(row.workflow, row.step), row.updated) for row in due])
            return
        for row in due:
            self._pool.submit(Job("package", row.id))

    def seconds_to_next(self) -> float:
        now = time.time()
        with self._catalog.connect() as connection:
            due = connection.scalar(select(func.min(table.c.due)).where(table.c.due > now))
        pauses = [moment - time.monotonic() for moment in self._not_before.values()]
        return float(min([(due or float("inf")) - now, *pauses]))

    def is_idle(self) -> bool:
        soon = or_(table.c.waits_on.is_(None), table.c.waits_on == "reply")
        elapsed = (table.c.waits_on == "clock") & (table.c.due <= time.time())
        busy = (packages.SCHEDULED, soon | elapsed, self._open(inhibited(self._site)))
        return not self._pool.running() and not packages.count(self._catalog, *busy)

    def another_turn(self) -> bool:
        """Before `--until-idle` stops: let the intakes run again if packages have moved since they last did."""
        if not self.packages_done or not self._had_a_turn:
            return False
        self._had_a_turn, self._not_before, self.packages_done = set(), {}, 0
        return True

    def note(self, ended: Ended) -> None:
        job = ended.job
        if job.kind == "intake":
            self._had_a_turn.add(job)
            self._not_before[job] = time.monotonic() + self._intervals[job]
        elif ended.how == "done":
            self.packages_done += 1
        else:
            self._not_before[job] = time.monotonic() + self._site.settings.engine.retry_delay
        if ended.how == "died":
            count_crash(self._site, self._catalog, job)

    def _correct_schedule(self) -> None:
        """Once a scan is enough: whoever takes a lease corrects that package's times again."""
        settings = self._site.settings.engine
        if time.monotonic() >= self._next_correction:
            correct_schedule(self._catalog, settings.lease)
            self._next_correction = time.monotonic() + settings.scan_interval

    def _open(self, held_back: set[str]) -> ColumnElement[bool]:
        return table.c.location.not_in(self._scope.closed_locations(self._library.in_force().values(), held_back))

    def _service_of(self, workflow: str, step: str) -> str:
        known = self._library.in_force().get(workflow)
        return known.steps[step].service.name if known and step in known.steps else "command"
