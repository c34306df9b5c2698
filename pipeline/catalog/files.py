"""The inventory and the events of a package, read and written in batches."""

import json
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, lru_cache, partial
from itertools import islice
from operator import attrgetter
from typing import Any

from sqlalchemy import Connection, Engine, Executable, bindparam, select

from pipeline.catalog.schema import agent_lists, events, files, rule_tallies
from pipeline.model.agent import Agent
from pipeline.model.event import Event
from pipeline.model.file import FILE_FIELDS, File

_BATCH = 5000
_UPDATE = files.update().where(files.c.package_id == bindparam("package"), files.c.number == bindparam("place"))
_INSERT_FILES, _INSERT_EVENTS = files.insert(), events.insert()
_FILE_COLUMNS = select(*(files.c[name] for name in FILE_FIELDS))
_values = attrgetter(*FILE_FIELDS)
# 64 bits of nanoseconds reach from 1677 to 2262. For a date outside, the column holds the nearer of those bounds,
# and the exact value lies among the facts, under this key. Only this module ever sees it.
_LATEST = 2**63 - 1
_EXACT_DATE = "muniment.mtime_ns"


def file_of(row: Sequence[Any]) -> File:
    """The file in a row of the columns `FILE_FIELDS`."""
    file = File.from_stored(*row)
    if _EXACT_DATE in file.facts:
        exact = file.facts.pop(_EXACT_DATE)
        if abs(file.mtime_ns) == _LATEST:  # Otherwise the date alone has been changed since.
            file.mtime_ns = exact
    return file


def _has_far_date(file: File) -> bool:
    return abs(file.mtime_ns) >= _LATEST


def _row_of(file: File) -> dict[str, Any]:
    row = dict(zip(FILE_FIELDS, _values(file), strict=True))
    row["facts"] = file.stored("facts")
    if _has_far_date(file):
        row["mtime_ns"] = _LATEST if file.mtime_ns > 0 else -_LATEST
        row["facts"] = row["facts"] | {_EXACT_DATE: file.mtime_ns}
    return row


def load_files(catalog: Engine, package_id: str) -> list[File]:
    with catalog.connect() as connection:
        rows = connection.execute(_FILE_COLUMNS.where(files.c.package_id == package_id).order_by(files.c.number))
        return [file_of(row) for row in rows]


def add_files(connection: Connection, package_id: str, new: Iterable[File]) -> None:
    rows = (dict(_row_of(file), package_id=package_id) for file in new)
    _in_batches(connection, _INSERT_FILES, rows)


def update_files(connection: Connection, package_id: str, changed: Iterable[File], names: Iterable[str]) -> None:
    columns = sorted(names)
    far_dated: list[File] = []

    def usual_rows() -> Iterator[dict[str, Any]]:
        for file in changed:
            if _has_far_date(file):
                far_dated.append(file)
            else:
                yield {name: file.stored(name) for name in columns} | {"package": package_id, "place": file.number}

    _in_batches(connection, _UPDATE, usual_rows())
    whole_rows = (_row_of(file) | {"package": package_id, "place": file.number} for file in far_dated)
    _in_batches(connection, _UPDATE, whole_rows)


def file_warnings(catalog: Engine, package_id: str) -> Iterator[tuple[str, str]]:
    """Each warning about one file, with the file's path."""
    query = select(files.c.path, files.c.warnings).where(files.c.package_id == package_id, files.c.warnings != {})
    with catalog.connect() as connection:
        for path, by_step in connection.execute(query.order_by(files.c.number)):
            yield from ((path, message) for messages in by_step.values() for message in messages)


def add_events(connection: Connection, package_id: str, new: Iterable[Event]) -> None:
    tally: Counter[tuple[str, str]] = Counter()
    key_of = cache(partial(_agent_list_key, connection, package_id))

    def rows() -> Iterator[dict[str, Any]]:
        for event in new:
            if event.type == "normalization":
                tally[event.detail, event.outcome] += 1
            yield dict(zip(Event._fields, event, strict=True), package_id=package_id, agent_list=key_of(event.agents))

    _in_batches(connection, _INSERT_EVENTS, rows())
    for (detail, outcome), number in tally.items():
        row = {"package_id": package_id, "detail": detail, "outcome": outcome, "events": number}
        connection.execute(rule_tallies.insert(), row)


def _agent_list_key(connection: Connection, package_id: str, agents: tuple[Agent, ...]) -> int | None:
    """The key of the package's row for these agents, which is made if there is none."""
    if not agents:
        return None
    text = json.dumps(agents)
    same = (agent_lists.c.package_id == package_id, agent_lists.c.agents == text)
    key: int | None = connection.scalar(select(agent_lists.c.sequence).where(*same).limit(1))
    if key is None:
        row = {"package_id": package_id, "agents": text}
        key = connection.scalar(agent_lists.insert().returning(agent_lists.c.sequence), row)
    return key


def stream_events(catalog: Engine, package_id: str) -> Iterator[Event]:
    """A package's events: its own first, then each file's, in the order they happened."""
    query = (
        select(*(events.c[name] for name in Event._fields), agent_lists.c.agents)
        .outerjoin(agent_lists, agent_lists.c.sequence == events.c.agent_list)
        .where(events.c.package_id == package_id)
        .order_by(events.c.file_number.nulls_first(), events.c.sequence)
    )
    with catalog.connect() as connection:
        for *values, agents in connection.execution_options(yield_per=_BATCH).execute(query):
            event = Event._make(values)
            event.agents = _agents_in(agents)
            yield event


@lru_cache
def _agents_in(text: str | None) -> tuple[Agent, ...]:
    return tuple(Agent(*values) for values in json.loads(text or "[]"))


def delete_events(connection: Connection, package_id: str) -> None:
    for table in (events, agent_lists, rule_tallies):
        connection.execute(table.delete().where(table.c.package_id == package_id))


def _in_batches(connection: Connection, statement: Executable, rows: Iterator[dict[str, Any]]) -> None:
    while batch := list(islice(rows, _BATCH)):
        connection.execute(statement, batch)
