"""The inventory and the events of a package, read and written in batches."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from operator import attrgetter
from typing import Any

from sqlalchemy import Connection, Engine, Executable, bindparam, select

from pipeline.catalog.schema import events, files, rule_tallies
from pipeline.formats.inventory import FILE_FIELDS, Event, File

_BATCH = 5000
_UPDATE = files.update().where(files.c.package_id == bindparam("package"), files.c.number == bindparam("place"))
_INSERT_FILES, _INSERT_EVENTS = files.insert(), events.insert()
_FILE_COLUMNS = select(*(files.c[name] for name in FILE_FIELDS))
_values = attrgetter(*FILE_FIELDS)


def load_files(catalog: Engine, package_id: str) -> list[File]:
    with catalog.connect() as connection:
        rows = connection.execute(_FILE_COLUMNS.where(files.c.package_id == package_id).order_by(files.c.number))
        return [File(*row) for row in rows]


def add_files(connection: Connection, package_id: str, new: Iterable[File]) -> None:
    rows = (dict(zip(FILE_FIELDS, _values(file), strict=True), package_id=package_id) for file in new)
    _in_batches(connection, _INSERT_FILES, rows)


def update_files(connection: Connection, package_id: str, changed: Iterable[File], names: Iterable[str]) -> None:
    columns = sorted(names)
    rows = (
        {name: getattr(file, name) for name in columns} | {"package": package_id, "place": file.number}
        for file in changed
    )
    _in_batches(connection, _UPDATE, rows)


def file_warnings(catalog: Engine, package_id: str) -> Iterator[tuple[str, str]]:
    """Each warning about one file, with the file's path."""
    query = select(files.c.path, files.c.warnings).where(files.c.package_id == package_id, files.c.warnings != {})
    with catalog.connect() as connection:
        for path, by_step in connection.execute(query.order_by(files.c.number)):
            yield from ((path, message) for messages in by_step.values() for message in messages)


def add_events(connection: Connection, package_id: str, new: Iterable[Event]) -> None:
    tally: Counter[tuple[str, str]] = Counter()

    def rows() -> Iterator[dict[str, Any]]:
        for event in new:
            if event.type == "normalization":
                tally[event.detail, event.outcome] += 1
            yield dict(zip(Event._fields, event, strict=True), package_id=package_id)

    _in_batches(connection, _INSERT_EVENTS, rows())
    for (detail, outcome), number in tally.items():
        row = {"package_id": package_id, "detail": detail, "outcome": outcome, "events": number}
        connection.execute(rule_tallies.insert(), row)


def stream_events(catalog: Engine, package_id: str) -> Iterator[Event]:
    """Those of the package first, then each file's, in the order they happened."""
    query = select(*(events.c[name] for name in Event._fields)).where(events.c.package_id == package_id)
    with catalog.connect() as connection:
        ordered = query.order_by(events.c.file_number.nulls_first(), events.c.sequence)
        yield from map(Event._make, connection.execution_options(yield_per=_BATCH).execute(ordered))


def _in_batches(connection: Connection, statement: Executable, rows: Iterator[dict[str, Any]]) -> None:
    while batch := list(islice(rows, _BATCH)):
        connection.execute(statement, batch)
