"""What a worker does, whichever executor started it."""

import logging
from collections.abc import Callable
from typing import Literal, NamedTuple, Protocol

from pipeline.catalog.database import open_catalog
from pipeline.engine.intake import Reception
from pipeline.engine.lease import Lease, LeaseLost
from pipeline.engine.registry import registry
from pipeline.engine.runner import Runner, Watcher
from pipeline.engine.workflow.library import Library
from pipeline.engine.workflow.model import Step
from pipeline.errors import MunimentError
from pipeline.site import Site

log = logging.getLogger("muniment")
How = Literal["done", "error", "died"]


class Job(NamedTuple):
    kind: Literal["package", "intake"]
    name: str
    """The package's id, or the intake's name."""


class Ended(NamedTuple):
    job: Job
    how: How


class Executor(Protocol):
    def running(self) -> set[Job]: ...

    def submit(self, job: Job) -> None: ...

    def wait(self, seconds: float, wake: int) -> list[Ended]:
        """Return when a job ends, the descriptor `wake` can be read, or the time is up."""

    def abort(self, job: Job) -> None: ...

    def close(self, patience: float) -> None: ...


class Worker(Watcher):
    def __init__(self, site: Site, stopping: Callable[[], bool]) -> None:
        self._site, self._stopping = site, stopping
        self._catalog, self._library = open_catalog(site), Library(site)
        self._library.in_force()

    def may_run(self, step: Step) -> bool:
        return not self._stopping()

    def do(self, job: Job) -> bool:
        """False if it ended in an error that could not be recorded with a package."""
        try:
            if job.kind == "intake":
                registry().intakes[job.name].run(Reception(self._site, self._catalog))
            elif lease := Lease.acquire(self._site, self._catalog, job.name):
                with lease:
                    Runner(lease, self._library, self).run()
        except LeaseLost:
            log.warning("Another worker has taken over.", extra={"package": job.name})
        except MunimentError as error:
            log.warning("%s: %s", job.name, error)
            return False
        except Exception:
            log.exception("The work on %s was cut short, and will be tried again.", job.name)
            return False
        return True
