"""Working through a job's files in all the stores at once, each at its own pace."""

import logging
import threading
from collections.abc import Sequence
from itertools import count

from pipeline.base.parallel import Progress, spread
from pipeline.connectors.targets.target import Target
from pipeline.errors import Unavailable
from pipeline.integrations.manifest_jobs.job import Item, Job
from pipeline.storage.copies.targets import unless_silent

log = logging.getLogger(__name__)
_FILES_A_CONNECTION = 25  # Each connection is a process, which a few files would not repay.


class StoreWork:
    """A store that is down is tried again while any other is still at work, and after that by the engine."""

    def __init__(self, job: Job, connections: int, progress: Progress) -> None:
        self.job, self._connections, self._progress = job, connections, progress
        self._busy, self._changed, self._stopped = set(job.stores), threading.Condition(), False
        self._done, self._total = count(1), 0

    def wants(self, store: str, item: Item) -> bool:
        """Whether this has yet to be done."""
        raise NotImplementedError

    def prepare(self, target: Target, items: Sequence[Item]) -> None:
        """Called each time that a store is taken up."""

    def do(self, target: Target, item: Item) -> None:
        raise NotImplementedError

    def run(self) -> list[str]:
        """Why each store that is not finished is down. Any other error stops them all, and is raised."""
        stores = self.job.stores
        self._total = sum(len(self._left(store)) for store in stores)
        try:
            return list(filter(None, spread(self._serve, stores, threads=len(stores))))
        finally:
            self._stopped = True

    def _left(self, store: str) -> list[Item]:
        return [item for item in self.job.items if self.wants(store, item)]

    def _serve(self, store: str) -> str | None:
        settings = self.job.site.settings.engine
        for tries in count():
            try:
                self._take_up(store)
                return None
            except Unavailable as error:
                reason = str(error)
            except BaseException:
                self._stopped = True
                raise
            finally:
                with self._changed:
                    self._busy.discard(store)
                    self._changed.notify_all()
            with self._changed:
                delay = min(settings.retry_delay * 2 ** min(tries, 20), settings.max_retry_delay)
                if self._changed.wait_for(lambda: self._stopped or not self._busy, delay):
                    break
            if tries == 0:
                log.warning("%s: the other stores go on. %s", self.job.collection, reason)
        return reason

    def _take_up(self, store: str) -> None:
        if not (items := self._left(store)):
            return
        with unless_silent(self.job.site, store) as target:
            self.prepare(target, items)
        items = self._left(store)
        turns, broken = iter(items), threading.Event()

        def lane(_: int) -> None:
            try:
                with unless_silent(self.job.site, store) as target:
                    while not (self._stopped or broken.is_set()) and (item := next(turns, None)):
                        self.do(target, item)
                        self._busy.add(store)
                        self._progress(next(self._done), self._total)
            except BaseException:
                broken.set()
                raise

        lanes = min(self._connections, -(-len(items) // _FILES_A_CONNECTION))
        spread(lane, range(lanes), threads=lanes)
