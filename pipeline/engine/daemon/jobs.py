"""What a worker does, whichever executor started it."""

import logging
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Literal, NamedTuple

from sqlalchemy import Engine
from sqlalchemy.exc import DBAPIError

from pipeline.catalog.database import open_catalog
from pipeline.engine.batches.helper import Helper
from pipeline.engine.batches.lanes import Cores
from pipeline.engine.batches.offers import read_offer
from pipeline.engine.run.attempt import stop_if_thawed
from pipeline.engine.run.control import Scope, inhibited
from pipeline.engine.run.logs import about
from pipeline.engine.run.reception import Reception
from pipeline.engine.run.runner import Runner, Watcher
from pipeline.engine.step.lease import Lease, LeaseLost
from pipeline.engine.workflow.library import Library
from pipeline.engine.workflow.model import Step
from pipeline.engine.workflow.registry import registry
from pipeline.errors import MunimentError
from pipeline.site import Site

log = logging.getLogger("muniment")
How = Literal["done", "error", "died"]


class BackgroundWork(NamedTuple):
    """Work that waits in the catalog and belongs to no package's workflow, such as a replication run.

    The daemon asks what waits when it starts and when it is woken, and gives each part to a worker of its own. It may
    end that worker at any moment, and the part must then still be waiting. Both functions are named at the top level
    of a module, since they are sent to another process.
    """

    name: str
    """`var/control/<name>.inhibit` holds it back."""
    waiting: Callable[[Engine], Iterable[str]]
    """The names of the parts that wait. It runs in the daemon's loop, so it must be quick."""
    do: Callable[[Site, Engine, str], None]
    every: float | None = None
    """For work that can arise without a wake-up: the seconds between two looks."""


class Job(NamedTuple):
    kind: Literal["package", "intake", "background", "help"]
    name: str
    """The package's id, the intake's name, the part of `work`, or the token of the offer to help with."""
    work: BackgroundWork | None = None

    def __str__(self) -> str:
        if self.kind == "help":
            return "the batches of another worker's package"
        return f"{self.work.name} ({self.name})" if self.work else self.name


class Ended(NamedTuple):
    job: Job
    how: How


class Worker(Watcher):
    def __init__(self, site: Site, scope: Scope, cores: Cores, stopping: Callable[[], bool]) -> None:
        self._site, self._scope, self._cores, self._stopping = site, scope, cores, stopping
        self._steps_run = 0
        self._library = Library(site)
        self._library.in_force()

    @cached_property
    def _catalog(self) -> Engine:
        """The catalog. It is opened with the first job, so that a database that is down fails that job alone."""
        return open_catalog(self._site)

    def may_run(self, step: Step) -> bool:
        spent = self._scope.once and self._steps_run
        return not (self._stopping() or spent) and self._scope.allows_step(step, set())

    def is_stopping(self) -> bool:
        return self._stopping()

    def started(self, step: Step) -> None:
        self._steps_run += 1

    def do(self, job: Job) -> bool:
        """Do one job. Returns False if it ended in an error that could not be recorded with a package."""
        try:
            if job.work:
                job.work.do(self._site, self._catalog, job.name)
            elif job.kind == "intake":
                registry().intakes[job.name].run(Reception(self._site, self._catalog))
            elif job.kind == "help":
                return self._help(job.name)
            elif lease := Lease.acquire(self._site, self._catalog, job.name):
                with lease, stop_if_thawed(lease):
                    Runner(lease, self._library, self, cores=self._cores).run()
        except LeaseLost:
            log.warning("Another worker has taken over.", extra={"package": job.name})
        except MunimentError as error:
            log.warning("%s: %s", job, error)
            return False
        except DBAPIError as error:
            log.warning("The catalog failed during the work on %s, which will be tried again: %s", job, error.orig)
            return False
        except Exception:
            log.exception("The work on %s was cut short, and will be tried again.", job)
            return False
        return True

    def _help(self, token: str) -> bool:
        if not (offer := read_offer(self._site, token)) or not (files := registry().steps[offer.service].files):
            return True

        def is_to_stop() -> bool:
            return self._stopping() or not self._scope.allows((offer.step, offer.service), inhibited(self._site))

        try:
            helper = Helper(self._site, offer, files, self._cores)
        except FileNotFoundError:  # The step has ended meanwhile.
            return True
        with about(offer.package, offer.step):
            return helper.run(is_to_stop)
