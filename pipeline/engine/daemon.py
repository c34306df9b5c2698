"""The daemon's loop: reload the workflows, scan the watched directories, dispatch, sleep."""

import logging
import os
import signal
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from sqlalchemy.exc import OperationalError

from pipeline import disk
from pipeline.catalog.database import open_catalog
from pipeline.engine.hints import Hints
from pipeline.engine.intake import sweep_staging
from pipeline.engine.pool import ProcessPool
from pipeline.engine.scanner import Scanner
from pipeline.engine.scheduler import Scheduler
from pipeline.engine.workflow.library import Library, workflow_files
from pipeline.errors import UsageError
from pipeline.site import Site

log = logging.getLogger("muniment")
STOP_PATIENCE = 20
_SHORTEST_SCAN_GAP = 0.2


@contextmanager
def sole_daemon(site: Site) -> Iterator[None]:
    lock = site.var / "daemon.lock"
    with ExitStack() as stack:
        try:
            descriptor = stack.enter_context(disk.locked(lock, wait=False))
        except BlockingIOError:
            raise UsageError(
                f"A daemon is already running on {site.root} (process {lock.read_text().strip()}). "
                "Use that one, or stop it before starting another."
            ) from None
        os.ftruncate(descriptor, 0)
        with suppress(OSError):  # The number only helps the message, and the disk may be full.
            os.write(descriptor, f"{os.getpid()}\n".encode())
        yield


class Daemon:
    def __init__(self, site: Site) -> None:
        self.site = site
        self.catalog = open_catalog(site)
        self._library = Library(site)
        self._scanner = Scanner(site, self.catalog)
        self._stopping = False
        self._files_seen: object = None
        self._problems: list[str] = []
        self._last_scan = self._last_round = float("-inf")

    def serve(self, until_idle: bool = False) -> None:
        """Call from the main thread, inside `sole_daemon`. Returns on SIGTERM or SIGINT."""
        self._library.require_valid(self.catalog)
        sweep_staging(self.site, self.catalog)
        with ExitStack() as stack:
            hints = stack.enter_context(Hints())
            for number in (signal.SIGTERM, signal.SIGINT):
                stack.callback(signal.signal, number, signal.signal(number, lambda *_: self._stop(hints)))
            pool = ProcessPool(self.site)
            stack.callback(pool.close, STOP_PATIENCE)
            scheduler = Scheduler(self.site, self.catalog, pool)
            scheduler.retry_waiting()
            log.info("Watching %s with %d workers.", self.site.watched, self.site.settings.engine.workers)
            while not self._stopping:
                try:
                    self._look(scheduler, hints)
                    scheduler.dispatch(repeat_intakes=not until_idle)
                    if until_idle and scheduler.is_idle() and self._nothing_settles():
                        break
                    pause = min(self._next_scan(hints) - time.monotonic(), scheduler.seconds_to_next())
                    for ended in pool.wait(max(pause, 0), hints.descriptor):
                        scheduler.note(ended)
                except (OSError, OperationalError) as error:
                    log.error("The disk or the catalog failed, and will be tried again: %s", error)
                    time.sleep(self.site.settings.engine.retry_delay)
        log.info("Stopped.")

    def _stop(self, hints: Hints) -> None:
        self._stopping = True
        hints.ring()

    def _next_scan(self, hints: Hints) -> float:
        regular = self._last_round + self.site.settings.engine.scan_interval
        wanted = 0 if hints.rang() else min(regular, self._scanner.settling.next_look() or regular)
        return max(wanted, self._last_scan + _SHORTEST_SCAN_GAP)

    def _look(self, scheduler: Scheduler, hints: Hints) -> None:
        if time.monotonic() < self._next_scan(hints):
            return
        hints.clear()
        self._reload()
        self._scanner.scan(self._library.in_force())
        self._last_scan = time.monotonic()
        if self._last_scan >= self._last_round + self.site.settings.engine.scan_interval:
            self._last_round = self._last_scan
            self._scanner.check_steps()
            scheduler.end_overdue()
            hints.watch([self.site.workflows, *self._scanner.folders(self._library.in_force())])

    def _nothing_settles(self) -> bool:
        if self._scanner.settling.next_look() is not None:
            return False
        self._scanner.check_steps()
        return not self._scanner.scan(self._library.in_force()) and self._scanner.settling.next_look() is None

    def _reload(self) -> None:
        files = [(path, (status := path.stat()).st_ctime_ns, status.st_size) for path in workflow_files(self.site)]
        if files == self._files_seen and not self._problems:
            return
        before = self._library.in_force()
        invalid, stranding = self._library.refresh(self.catalog)
        problems = [str(problem) for problem in (*invalid, *stranding)]
        for problem in problems:
            if problem not in self._problems:
                log.error("%s The workflow stays as it was.", problem)
        for name, workflow in self._library.in_force().items():
            if workflow != before.get(name):
                log.info("Loaded the workflow %s.", name)
        self._files_seen, self._problems = files, problems
