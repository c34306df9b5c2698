"""The lease that keeps two workers off one package. Every write to its row proves that the lease is still held."""

import logging
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, Self, Unpack

from sqlalchemy import Connection, Engine
from sqlalchemy.exc import DBAPIError

from pipeline.base import disk
from pipeline.catalog import packages
from pipeline.catalog.clock_correction import correct_package
from pipeline.catalog.packages import PackageRecord, RecordChanges
from pipeline.catalog.timers import clear_timer, read_clocks, set_timer
from pipeline.engine.step import interruption
from pipeline.engine.step.processes import identity, liveness
from pipeline.site import Site

log = logging.getLogger(__name__)
_held_here: set[str] = set()
_RELEASED = {"lease": None, "lease_until": None, "deadline": None}


class LeaseLost(BaseException):
    """Another worker has the package now, and this one must touch nothing more. No step's handler may catch that."""


def is_free(holder: str | None, until: float | None) -> bool:
    if holder is None:
        return True
    if holder.rpartition(" ")[0] == identity():
        return holder not in _held_here
    # A live process on this machine may be too busy to renew: some libraries hold the GIL for minutes.
    state = liveness(holder)
    return state == "dead" or (state == "unknown" and (until or 0) < time.time())


def is_held_on_this_machine(holder: str | None) -> bool:
    """Whether the holder is a process here that is running or stopped."""
    return holder is not None and holder.split(" ")[0] == identity().split(" ")[0] and liveness(holder) != "dead"


def read_corrected(site: Site, catalog: Engine, package_id: str) -> PackageRecord | None:
    """A package's record, with its times corrected if the clock has been set since they were written."""
    record = packages.get(catalog, package_id)
    if record and correct_package(catalog, record, site.settings.engine.lease):
        return packages.get(catalog, package_id)
    return record


class Lease:
    """Use as a context manager: it is renewed until the block ends."""

    def __init__(self, site: Site, catalog: Engine, record: PackageRecord) -> None:
        self.site, self.catalog, self.record = site, catalog, record
        self.token = os.urandom(4).hex()
        self._holder = f"{identity()} {self.token}"
        self._fence = disk.fenced(self.confirm)
        self._term = site.settings.engine.lease
        self._renewed = time.monotonic()
        self._ended = threading.Event()
        _held_here.add(self._holder)

    @classmethod
    def acquire(cls, site: Site, catalog: Engine, package_id: str) -> Self | None:
        record = read_corrected(site, catalog, package_id)
        if record is None or not is_free(record.lease, record.lease_until):
            return None
        lease = cls(site, catalog, record)
        try:
            if packages.take_lease(catalog, record, lease._holder, time.time() + lease._term):
                lease.record = packages.get(catalog, package_id) or record
                return lease
        except BaseException:
            lease._release_in_background()
            raise
        _held_here.discard(lease._holder)
        return None

    @classmethod
    def create(cls, site: Site, catalog: Engine, record: PackageRecord) -> Self:
        lease = cls(site, catalog, record)
        record.lease, record.lease_until = lease._holder, time.time() + lease._term
        try:
            packages.add(catalog, record)
        except BaseException:
            lease._release_in_background()
            raise
        return lease

    @contextmanager
    def saving(self, **changes: Unpack[RecordChanges]) -> Iterator[Connection]:
        """A transaction that sets these fields of the record, and that only the holder can commit.

        `due` and `deadline` are given as times by the clock, and are stored so that setting it changes neither.
        """
        interruption.check()  # A step that was interrupted may seem to have failed, which must not be recorded.
        now, renewed = time.time(), time.monotonic()
        values: dict[str, Any] = {**changes, "updated": now, "lease_until": now + self._term}
        if values.get("deadline") is not None:
            values["deadline"] += renewed - now
        clocks = read_clocks() if values.get("due") and values.get("waits_on", self.record.waits_on) else None
        with self.catalog.begin() as connection:
            if not packages.update_if_held(connection, self.record.id, self._holder, values):
                raise LeaseLost(self.record.id)
            if clocks:
                set_timer(connection, self.record.id, values["due"], clocks)
            elif "due" in values and self.record.waits_on:
                clear_timer(connection, self.record.id)
            yield connection
        vars(self.record).update(values)
        self._renewed = renewed

    def save(self, **changes: Unpack[RecordChanges]) -> None:
        with self.saving(**changes):
            pass

    def reload(self) -> None:
        """Read the record again, after something other than `saving` has changed its row."""
        vars(self.record).update(vars(packages.get(self.catalog, self.record.id)))

    def has_run_out(self) -> bool:
        """Whether it is near its end by the time that has passed, or by the clock that others judge it by."""
        margin = self._term / 4
        by_the_clock = time.time() > (self.record.lease_until or 0) - margin
        return by_the_clock or time.monotonic() > self._renewed + self._term - margin

    def confirm(self) -> None:
        """Raise LeaseLost unless it is still held. Free of charge while it has time to run."""
        if self.has_run_out() and not self._renew():
            raise LeaseLost(self.record.id)

    def __enter__(self) -> Self:
        threading.Thread(target=self._keep_alive, daemon=True).start()
        self._fence.__enter__()
        return self

    def __exit__(self, *exception: object) -> None:
        self._ended.set()
        self._fence.__exit__(None, None, None)
        try:
            self._set(_RELEASED)
        except BaseException:
            self._release_in_background()
            raise
        _held_here.discard(self._holder)

    def _keep_alive(self) -> None:
        while not self._ended.wait(self._term / 4):
            try:
                self._renew()
            except DBAPIError as error:
                log.warning("The lease on %s could not be renewed: %s", self.record.id, error.orig)

    def _renew(self) -> bool:
        until, renewed = time.time() + self._term, time.monotonic()
        if held := self._set({"lease_until": until}):
            self.record.lease_until, self._renewed = until, renewed
        return held

    def _release_in_background(self) -> None:
        """Give the lease up once the catalog is back: others trust it for as long as this process lives."""

        def keep_trying() -> None:
            while True:
                time.sleep(1)
                with suppress(DBAPIError):
                    self._set(_RELEASED)
                    return

        _held_here.discard(self._holder)
        threading.Thread(target=keep_trying, daemon=True).start()

    def _set(self, values: dict[str, Any]) -> bool:
        with self.catalog.begin() as connection:
            return packages.update_if_held(connection, self.record.id, self._holder, values)
