"""The packages and the plain files of the collections that manifests describe."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from sqlalchemy import Connection, Engine, bindparam, func, select

from pipeline.catalog.copies import Copy
from pipeline.catalog.packages import PackageRecord, with_fact
from pipeline.catalog.schema import copies, packages
from pipeline.model.package_facts import COLLECTION

_ROWS_AT_ONCE = 5000


def packages_by_collection(catalog: Engine) -> dict[str, list[PackageRecord]]:
    """Each collection's jobs, and the package that stands for its adopted files."""
    found: dict[str, list[PackageRecord]] = defaultdict(list)
    for record in with_fact(catalog, COLLECTION):
        found[str(record[COLLECTION])].append(record)
    return dict(found)


def copies_among(catalog: Engine, package_ids: Collection[str], target: str) -> Iterator[Copy]:
    """These packages' copies in one target, a few at a time. The caller must not write to the catalog meanwhile."""
    query = select(copies).where(copies.c.package_id.in_(package_ids), copies.c.target == target)
    with catalog.connect() as connection:
        for row in connection.execute(query.execution_options(yield_per=_ROWS_AT_ONCE)):
            yield Copy(*row)


def adopted_for_only_some(catalog: Engine, package_ids: Collection[str], targets: Collection[str]) -> set[str]:
    """The locations of these packages' adopted files that have a row for some of the targets, and not for all."""
    query = (
        select(copies.c.location)
        .where(copies.c.package_id.in_(package_ids), copies.c.target.in_(targets))
        .group_by(copies.c.location)
        .having(func.min(func.length(copies.c.sha256)) == 0, func.count(copies.c.target.distinct()) < len(targets))
    )
    with catalog.connect() as connection:
        return set(connection.scalars(query)) if len(targets) > 1 else set()


def states_among(catalog: Engine, package_ids: Collection[str], targets: Collection[str]) -> dict[str, int]:
    """How many of these packages' copies in these targets are in each state."""
    query = select(copies.c.state, func.count()).where(
        copies.c.package_id.in_(package_ids), copies.c.target.in_(targets)
    )
    with catalog.connect() as connection:
        return dict(connection.execute(query.group_by(copies.c.state)).all())


def forget_locations(connection: Connection, package_id: str, locations: Sequence[str]) -> None:
    """Delete a package's rows for these locations, in every target that it has any in."""
    of_package = copies.c.package_id == package_id
    if not locations:
        return
    targets = connection.scalars(select(copies.c.target).where(of_package).distinct()).all()
    if rows := [{"target": target, "location": location} for target in targets for location in locations]:
        same = (copies.c[name] == bindparam(name) for name in ("target", "location"))
        connection.execute(copies.delete().where(of_package, *same), rows)


def update_package(connection: Connection, package_id: str, values: Mapping[str, Any]) -> None:
    """Change the record of a package that no step ever holds."""
    connection.execute(packages.update().where(packages.c.id == package_id), dict(values))
