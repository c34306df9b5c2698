"""What the owner of a pool does about a worker that dies, or that outruns its step's time-out."""

import logging
import time
from dataclasses import replace

from sqlalchemy import Engine

from pipeline.catalog import packages, scheduling
from pipeline.engine.batches.board import step_folder
from pipeline.engine.batches.deaths import files_in_hand
from pipeline.engine.batches.holder import workers_died
from pipeline.engine.daemon.jobs import Job
from pipeline.engine.daemon.pool import ProcessPool
from pipeline.engine.run.stops import folder_of
from pipeline.engine.run.transition import fail
from pipeline.engine.step.lease import Lease, is_held_on_this_machine
from pipeline.engine.step.outcome import Outcome
from pipeline.message import Message
from pipeline.site import Site

log = logging.getLogger("muniment")
MAX_CRASHES = 3
GRACE = 10
"""Seconds that a step has to obey its time-out, before its worker is ended."""


def end_overdue(site: Site, catalog: Engine, pool: ProcessPool) -> None:
    """End each worker whose step has outrun its time-out, and fail its package."""
    running = [job.name for job in pool.running() if job.kind == "package"]
    if not running:
        return
    for record in scheduling.with_deadline_before(catalog, running, time.monotonic() - GRACE):
        if not is_held_on_this_machine(record.lease):
            continue  # The deadline is that of an earlier holder, whose place our worker is about to take.
        pool.abort(Job("package", record.id))
        left = packages.get(catalog, record.id)
        if left and left.deadline == record.deadline and (lease := Lease.acquire(site, catalog, record.id)):
            with lease:
                if lease.record.updated == left.updated:
                    reason = Message("worker-ended-overdue", "The step outran its time-out, and was ended.")
                    fail(lease, Outcome.failure("step-timeout", reason))


def count_crash(site: Site, catalog: Engine, job: Job) -> None:
    """Note that a worker died. A package fails once `MAX_CRASHES` have died in a row at one of its steps."""
    log.warning("A worker died while it worked on %s.", job)
    if job.kind != "package" or (lease := Lease.acquire(site, catalog, job.name)) is None:
        return
    with lease:
        record = lease.record
        if record.state != "running" or record.routing.delete:
            return
        crashes = record.routing.crashes + 1 if record.routing.crashed_at == record.step else 1
        lease.save(routing=replace(record.routing, crashes=crashes, crashed_at=record.step))
        if crashes >= MAX_CRASHES:
            in_hand = files_in_hand(step_folder(folder_of(site, record), record.step))
            fail(lease, Outcome.failure("step-crashed", *workers_died(crashes, in_hand)))
