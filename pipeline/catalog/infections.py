"""Which files of a package were found to hold malware, and have not been found clean since."""

from typing import NamedTuple

from sqlalchemy import Engine, Text, select, type_coerce

from pipeline.catalog.browsing import files_where, numbered
from pipeline.catalog.packages import PackageRecord
from pipeline.catalog.schema import events, files
from pipeline.model.event import EventOutcome
from pipeline.model.facts import read_stored
from pipeline.model.file import File
from pipeline.model.file_facts import MALWARE


class Infection(NamedTuple):
    file: File
    signature: str


class _Check(NamedTuple):
    sequence: int
    outcome: str
    signature: str


def infections_of(catalog: Engine, record: PackageRecord) -> list[Infection]:
    """Those that are marked, and those whose last virus check failed, with their containers; removed ones too.

    The events cover what has no mark: a file that an earlier release scanned, or one edited since its scan.
    """
    may_be_marked = type_coerce(files.c.facts, Text).contains(f'"{MALWARE.key}":')
    marked = [file for file in files_where(catalog, record.id, may_be_marked) if file[MALWARE]]
    found = {file.number: Infection(file, str(file[MALWARE])) for file in marked}
    failed = (events.c.package_id == record.id, events.c.type == "virus check", events.c.outcome == EventOutcome.FAIL)
    with catalog.connect() as connection:
        ever_failed = set(connection.scalars(select(events.c.file_number).where(*failed)))
    for number in ever_failed - found.keys() - {None}:
        check = _last_check(catalog, record, number)
        if check and check.outcome == EventOutcome.FAIL:
            (file,) = numbered(catalog, record.id, [number])
            found[number] = Infection(file, check.signature)
            for container in _containers_of(catalog, record, file):
                own = _last_check(catalog, record, container.number)
                if own is None or own.sequence < check.sequence:
                    found.setdefault(container.number, Infection(container, check.signature))
    return list(found.values())


def signature_anywhere(catalog: Engine, sha256: str) -> str | None:
    """The malware that a file with these bytes is marked with, in any package."""
    may_be_marked = type_coerce(files.c.facts, Text).contains(f'"{MALWARE.key}":')
    with catalog.connect() as connection:
        found = connection.scalars(select(files.c.facts).where(files.c.sha256 == sha256, may_be_marked)).all()
    return next(filter(None, (read_stored(facts, MALWARE) for facts in found)), None)


def _last_check(catalog: Engine, record: PackageRecord, number: int) -> _Check | None:
    """Its last virus check. In a completed package a later edit stands in for one, since no scan is still to come."""
    types = ["virus check", "modification"] if record.state == "completed" else ["virus check"]
    own = (events.c.package_id == record.id, events.c.file_number == number, events.c.type.in_(types))
    query = select(events.c.sequence, events.c.outcome, events.c.note).where(*own).order_by(events.c.sequence.desc())
    with catalog.connect() as connection:
        row = connection.execute(query.limit(1)).first()
    return _Check(*row) if row else None


def _containers_of(catalog: Engine, record: PackageRecord, file: File) -> list[File]:
    containers = []
    while file.origin == "extracted" and (sources := files_where(catalog, record.id, files.c.id == file.source_id)):
        containers.append(file := sources[0])
    return containers
