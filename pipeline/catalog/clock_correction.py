"""The one place where the stored times of packages are corrected after the clock has been set."""

import logging
import time
from typing import Any

from sqlalchemy import ColumnElement, Engine, Row, Select, and_, func, or_, select

from pipeline.base.times import timestamp
from pipeline.catalog.packages import SCHEDULED, PackageRecord
from pipeline.catalog.schema import packages
from pipeline.catalog.timers import Clocks, read_clocks, set_timer, timers
from pipeline.message import Message

log = logging.getLogger("muniment")
TOLERANCE = 2
"""Seconds by which two readings of the clock may disagree without its having been set."""
_LONG_EXPIRED = 1800
"""A lease that ended more seconds ago than this may only seem to have, because the clock has jumped ahead."""
_WAITS = packages.c.waits_on.is_not(None) & (packages.c.state == "waiting")


def correct_schedule(catalog: Engine, lease_term: float) -> None:
    """Correct the `due` and the lease of every package that the engine is to turn to."""
    _correct_dues(catalog, SCHEDULED)
    _correct_leases(catalog, lease_term, SCHEDULED)


def correct_package(catalog: Engine, record: PackageRecord, lease_term: float) -> bool:
    """Correct the `due` and the lease of one package. Returns whether `record` is out of date because of that."""
    this_one = packages.c.id == record.id
    due_changed = record.due is not None and _correct_dues(catalog, this_one & SCHEDULED)
    lease_changed = record.lease is not None and _correct_leases(catalog, lease_term, this_one)
    return due_changed or lease_changed


def _correct_dues(catalog: Engine, which: ColumnElement[bool]) -> bool:
    with catalog.connect() as connection:
        clocks = read_clocks()
        rows = connection.execute(_doubtful_dues(clocks).where(which)).all()
    changes = [(row, _true_due(row, clocks)) for row in rows]
    # Without an uptime to count by, a new timer would say nothing that the old one does not.
    changes = [(row, due) for row, due in changes if clocks.boot or due != row.due]
    if not changes:
        return False
    with catalog.begin() as connection:
        for row, due in changes:
            unchanged = (packages.c.id == row.id, packages.c.due == row.due, packages.c.updated == row.updated)
            values = {"due": due, "message": _with_new_time(row.message, row.due, due)}
            if connection.execute(packages.update().where(*unchanged), values).rowcount and row.waits:
                set_timer(connection, row.id, due, clocks)
                if due != row.due:
                    said = "The clock has been set. The wait of %s now ends at %s, not at %s."
                    log.warning(said, row.name, timestamp(due), timestamp(row.due), extra={"package": row.id})
    return True


def _doubtful_dues(clocks: Clocks) -> "Select[*tuple[Any, ...]]":
    """The query for the waits whose timer does not vouch for them, and the packages that need not wait but do."""
    package, timer = packages.c, timers.c
    its_timer = (timer.package_id == package.id) & (timer.due == package.due)
    unvouched = or_(
        timer.boot.is_(None), timer.boot != clocks.boot, func.abs(timer.booted_at - clocks.booted_at) > TOLERANCE
    )
    doubtful = or_(and_(_WAITS, unvouched), and_(~_WAITS, package.due > clocks.now + TOLERANCE))
    columns = (package.id, package.name, package.due, package.updated, package.message, _WAITS.label("waits"))
    query = select(*columns, timer.length, timer.boot, timer.uptime, timer.booted_at)
    return query.select_from(packages.outerjoin(timers, its_timer)).where(doubtful)


def _true_due(row: "Row[*tuple[Any, ...]]", clocks: Clocks) -> float:
    """When the package is due by the clock as it is now."""
    if not row.waits:
        return clocks.now
    if clocks.boot and row.boot == clocks.boot and row.uptime <= clocks.uptime + TOLERANCE:
        return max(float(row.due + clocks.booted_at - row.booted_at), 0)
    # How much of the wait has passed cannot be known, but no more than the whole of it can be left.
    length = row.due - row.updated if row.length is None else row.length
    latest = clocks.now + max(length, 0)
    return float(latest if row.due > latest + TOLERANCE else row.due)


def _with_new_time(message: str, old: float, new: float) -> str:
    """The message of a wait, with the end that it names corrected. The step worked that out a moment before us."""
    if new == old:
        return message

    def corrected(text: str) -> str:
        return text.replace(timestamp(old - 1), timestamp(old)).replace(timestamp(old), timestamp(new))

    if not isinstance(message, Message):
        return corrected(message)
    parameters = {name: corrected(value) if type(value) is str else value for name, value in message.parameters.items()}
    return Message(message.code, message.wording, **parameters)


def _correct_leases(catalog: Engine, term: float, which: ColumnElement[bool]) -> bool:
    """Give one more term to a lease whose end makes no sense. A holder that lives renews it within that time."""
    until, now = packages.c.lease_until, time.time()
    query = select(packages.c.id, until).where(which, or_(until > now + term + TOLERANCE, until < now - _LONG_EXPIRED))
    with catalog.connect() as connection:
        rows = connection.execute(query).all()
    for row in rows:
        with catalog.begin() as connection:
            unchanged = packages.update().where(packages.c.id == row.id, until == row.lease_until)
            connection.execute(unchanged, {"lease_until": time.time() + term})
    return bool(rows)
