"""Working through a job's files in all the stores at once, each at its own pace."""

import logging
import math
import threading
from collections.abc import Sequence
from itertools import count

from pipeline.base.parallel import spread
from pipeline.connectors.targets.target import Target
from pipeline.errors import Unavailable
from pipeline.integrations.manifest_jobs.job import ListedFile, ManifestJob
from pipeline.integrations.manifest_jobs.transfer_states import TransferStates
from pipeline.storage.copies.targets import unless_silent

log = logging.getLogger(__name__)
_FILES_A_CONNECTION = 25  # Each connection is a process, which a few files would not repay.


class StoreWork:
    """Does one thing to each of a job's files in each store. A subclass says what.

    A store that is down is tried again while any other is still at work, and after that by the engine.
    """

    def __init__(self, job: ManifestJob, states: TransferStates, connections: int) -> None:
        self.job, self.states, self._connections = job, states, connections
        self._busy = set(job.stores)
        """The stores that are neither finished nor down."""
        self.held_back: set[str] = set()
        """The stores that were left unfinished, since somebody had held them back."""
        self._changed = threading.Condition()
        self._stopped = False
        self._done, self._total = count(1), 0

    def wants(self, store: str, file: ListedFile) -> bool:
        """Whether this has yet to be done."""
        raise NotImplementedError

    def is_held_back(self, store: str) -> bool:
        """Whether to start on no further file in this store. It is asked before each."""
        return False

    def prepare(self, target: Target, files: Sequence[ListedFile]) -> None:
        """Called each time that a store is taken up."""

    def do(self, target: Target, file: ListedFile) -> None:
        raise NotImplementedError

    def run(self) -> list[str]:
        """Do the work, and return why each unfinished store is down. Any other error stops them all, and is raised."""
        stores = self.job.stores
        self._total = sum(len(self._left(store)) for store in stores)
        try:
            return list(filter(None, spread(self._serve, stores, threads=len(stores))))
        finally:
            self._stopped = True

    def _left(self, store: str) -> list[ListedFile]:
        return [file for file in self.job.files if self.wants(store, file)]

    def _serve(self, store: str) -> str | None:
        """Work on one store until it is finished, or is down with no other at work. Returns the reason if down."""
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
        if not (files := self._left(store)):
            return
        if self.is_held_back(store):
            self.held_back.add(store)
            return
        with unless_silent(self.job.site, store) as target:
            self.prepare(target, files)
        files = self._left(store)
        remaining, broken = iter(files), threading.Event()

        def connection(_: int) -> None:
            try:
                with unless_silent(self.job.site, store) as target:
                    while not (self._stopped or broken.is_set()) and (file := next(remaining, None)):
                        if self.is_held_back(store):
                            self.held_back.add(store)
                            return
                        self.do(target, file)
                        self._busy.add(store)
                        self.job.package.progress(next(self._done), self._total)
            except BaseException:
                broken.set()
                raise

        connections = min(self._connections, math.ceil(len(files) / _FILES_A_CONNECTION))
        spread(connection, range(connections), threads=connections)
