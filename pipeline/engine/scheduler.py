"""Hands the packages that are due, and the intakes, to the executor; and deals with workers that die or hang."""

import logging
import time

from sqlalchemy import Engine, func, or_, select

from pipeline.catalog import packages
from pipeline.catalog.schema import packages as table
from pipeline.engine.jobs import Ended, Executor, Job
from pipeline.engine.lease import Lease, is_free
from pipeline.engine.outcome import Outcome
from pipeline.engine.registry import registry
from pipeline.engine.transition import fail
from pipeline.site import Site

log = logging.getLogger("muniment")
MAX_CRASHES = 3
GRACE = 10
"""Seconds that a step has to obey its time-out, before its worker is ended."""


class Scheduler:
    def __init__(self, site: Site, catalog: Engine, executor: Executor) -> None:
        self._site, self._catalog, self._executor = site, catalog, executor
        intervals = {name: intake.every(site.settings) for name, intake in registry().intakes.items()}
        self._intervals = {Job("intake", name): seconds for name, seconds in intervals.items() if seconds}
        self._not_before: dict[Job, float] = {}
        self._had_a_turn: set[Job] = set()

    def retry_waiting(self) -> None:
        """Whoever starts the daemon has probably mended what was down."""
        with self._catalog.begin() as connection:
            connection.execute(
                table.update().where(table.c.waits_on == "server"), {"due": time.time(), "waits_on": None}
            )

    def dispatch(self, repeat_intakes: bool = True) -> None:
        now, running = time.time(), self._executor.running()
        self._not_before = {job: moment for job, moment in self._not_before.items() if moment > now}
        held = running | self._not_before.keys()
        for job in self._intervals.keys() - held:
            if repeat_intakes or job not in self._had_a_turn:
                self._executor.submit(job)
        free = self._site.settings.engine.workers - sum(job.kind == "package" for job in running)
        if free <= 0:
            return
        query = select(table.c.id, table.c.lease, table.c.lease_until).where(table.c.due <= now).order_by(table.c.due)
        with self._catalog.connect() as connection:
            due = connection.execute(query.limit(free + len(held) + 100)).all()
        jobs = (Job("package", package_id) for package_id, holder, until in due if is_free(holder, until))
        for job in [job for job in jobs if job not in held][:free]:
            self._executor.submit(job)

    def seconds_to_next(self) -> float:
        now = time.time()
        with self._catalog.connect() as connection:
            due = connection.scalar(select(func.min(table.c.due)).where(table.c.due > now))
        return float(min([due or float("inf"), *self._not_before.values()]) - now)

    def is_idle(self) -> bool:
        soon = or_(table.c.waits_on.is_(None), table.c.waits_on == "reply")
        elapsed = (table.c.waits_on == "clock") & (table.c.due <= time.time())
        return not self._executor.running() and not packages.count(
            self._catalog, table.c.due.is_not(None), soon | elapsed
        )

    def note(self, ended: Ended) -> None:
        job = ended.job
        if job.kind == "intake":
            self._had_a_turn.add(job)
            self._not_before[job] = time.time() + self._intervals[job]
        elif ended.how != "done":
            self._not_before[job] = time.time() + self._site.settings.engine.retry_delay
        if ended.how == "died":
            log.warning("A worker died while it worked on %s.", job.name)
            if job.kind == "package":
                self._count_crash(job.name)

    def end_overdue(self) -> None:
        running = [job.name for job in self._executor.running() if job.kind == "package"]
        if not running:
            return
        for record in packages.where(self._catalog, table.c.id.in_(running), table.c.deadline < time.time() - GRACE):
            self._executor.abort(Job("package", record.id))
            if lease := Lease.acquire(self._site, self._catalog, record.id):
                with lease:
                    if lease.record.deadline == record.deadline:
                        fail(lease, Outcome.failure("step-timeout", "The step outran its time-out, and was ended."))

    def _count_crash(self, package_id: str) -> None:
        if (lease := Lease.acquire(self._site, self._catalog, package_id)) is None:
            return
        with lease:
            record = lease.record
            if record.state != "running" or record.course.get("delete"):
                return
            crashes = record.course.get("crashes", 0) + 1 if record.course.get("crashed_at") == record.step else 1
            lease.save(course=record.course | {"crashes": crashes, "crashed_at": record.step})
            if crashes >= MAX_CRASHES:
                fail(lease, Outcome.failure("step-crashed", f"The step's worker died {crashes} times."))
