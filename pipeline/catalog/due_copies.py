"""Which copies an audit should read, and in what order."""

import time
from collections.abc import Collection, Iterator
from itertools import chain, islice
from typing import NamedTuple

from sqlalchemy import ColumnElement, Engine, func, select, true

from pipeline.catalog.copies import BAD, Copy, checked_in_the_future, oldest_first
from pipeline.catalog.schema import copies


class DueCopies(NamedTuple):
    total: int
    in_order: Iterator[Copy]
    """The most urgent first. Those of a package that a step is working on count in `total`, but are left out here."""
    in_other_targets: int
    """How many copies, due or not, lie in targets that were not asked for."""


def due_copies(
    catalog: Engine,
    targets: Collection[str],
    package_ids: Collection[str] | None,
    older_than: float,
    bad_older_than: float | None,
) -> DueCopies:
    """The copies in these targets, of some packages or of all, whose last check is more than `older_than` seconds old.

    With `bad_older_than`, those known to be bad are due after that time, and come first: they were checked last, so
    a round with a budget would never reach them again. A check that is dated in the future may be of any age.
    """
    of_package = true() if package_ids is None else copies.c.package_id.in_(package_ids)
    in_targets = copies.c.target.in_(targets)
    now, misdated = time.time(), checked_in_the_future()
    old = copies.c.checked < now - older_than
    if bad_older_than is None:
        urgencies = [misdated, old]
    else:
        bad = copies.c.state.in_(BAD) & (misdated | (copies.c.checked < now - bad_older_than))
        urgencies = [bad, misdated & ~bad, old & ~bad]
    groups = [of_package & in_targets & urgency for urgency in urgencies]
    sizes = [_count(catalog, group) for group in groups]
    # No more than are due now: if the clock is set back meanwhile, those just read look due again.
    listed = (islice(oldest_first(catalog, group), size) for group, size in zip(groups, sizes, strict=True))
    return DueCopies(sum(sizes), chain.from_iterable(listed), _count(catalog, of_package & ~in_targets))


def _count(catalog: Engine, condition: ColumnElement[bool]) -> int:
    with catalog.connect() as connection:
        return connection.scalar(select(func.count()).select_from(copies).where(condition)) or 0
