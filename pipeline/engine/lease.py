"""The lease that keeps two workers off one package. Every write to its row proves that the lease is still held."""

import logging
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

from sqlalchemy import Connection, Engine
from sqlalchemy.exc import DBAPIError

from pipeline.catalog import packages
from pipeline.catalog.packages import PackageRecord
from pipeline.engine.processes import identity, liveness
from pipeline.site import Site

log = logging.getLogger(__name__)
_held_here: set[str] = set()


class LeaseLost(Exception):
    """Another worker has the package now. This one must drop it without touching anything."""


def is_free(holder: str | None, until: float | None) -> bool:
    if holder is None:
        return True
    if holder.rpartition(" ")[0] == identity():
        return holder not in _held_here
    # A live process on this machine may be too busy to renew: some libraries hold the GIL for minutes.
    state = liveness(holder)
    return state == "dead" or (state == "unknown" and (until or 0) < time.time())


class Lease:
    """Use as a context manager: it is renewed until the block ends."""

    def __init__(self, site: Site, catalog: Engine, record: PackageRecord) -> None:
        self.site, self.catalog, self.record = site, catalog, record
        self._holder = f"{identity()} {os.urandom(4).hex()}"
        self._term = site.settings.engine.lease
        self._ended = threading.Event()
        _held_here.add(self._holder)

    @classmethod
    def acquire(cls, site: Site, catalog: Engine, package_id: str) -> Self | None:
        record = packages.get(catalog, package_id)
        if record is None or not is_free(record.lease, record.lease_until):
            return None
        lease = cls(site, catalog, record)
        try:
            if packages.take_lease(catalog, record, lease._holder, time.time() + lease._term):
                lease.record = packages.get(catalog, package_id) or record
                return lease
        except BaseException:
            _held_here.discard(lease._holder)
            raise
        _held_here.discard(lease._holder)
        return None

    @classmethod
    def create(cls, site: Site, catalog: Engine, record: PackageRecord) -> Self:
        lease = cls(site, catalog, record)
        record.lease, record.lease_until = lease._holder, time.time() + lease._term
        packages.add(catalog, record)
        return lease

    @contextmanager
    def saving(self, **values: Any) -> Iterator[Connection]:
        """A transaction that sets these fields of the record, and that only the holder can commit."""
        now = time.time()
        values |= {"updated": now, "lease_until": now + self._term}
        with self.catalog.begin() as connection:
            if not packages.update_if_held(connection, self.record.id, self._holder, values):
                raise LeaseLost(self.record.id)
            yield connection
        vars(self.record).update(values)

    def save(self, **values: Any) -> None:
        with self.saving(**values):
            pass

    def __enter__(self) -> Self:
        threading.Thread(target=self._keep_alive, daemon=True).start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._ended.set()
        try:
            self._set({"lease": None, "lease_until": None, "deadline": None})
        finally:
            _held_here.discard(self._holder)

    def _keep_alive(self) -> None:
        while not self._ended.wait(self._term / 4):
            try:
                self._set({"lease_until": time.time() + self._term})
            except DBAPIError as error:
                log.warning("The lease on %s could not be renewed: %s", self.record.id, error.orig)

    def _set(self, values: dict[str, Any]) -> None:
        with self.catalog.begin() as connection:
            packages.update_if_held(connection, self.record.id, self._holder, values)
