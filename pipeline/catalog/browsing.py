"""Looking at packages and their files a page at a time, without loading an inventory."""

from collections import Counter, defaultdict
from collections.abc import Collection
from typing import Any, Literal, NamedTuple

from sqlalchemy import ColumnElement, Engine, Text, case, func, literal, null, select, type_coerce

from pipeline.catalog.column_types import AnyText
from pipeline.catalog.copies import STORE, Copy
from pipeline.catalog.files import file_of
from pipeline.catalog.packages import PackageRecord, record_of
from pipeline.catalog.schema import copies, events, files, packages
from pipeline.model.event import Event
from pipeline.model.file import FILE_FIELDS, File

_FILES = select(*(files.c[name] for name in FILE_FIELDS))
_OF_AN_AIP = (copies.c.target == STORE) | type_coerce(copies.c.facts, Text).contains('"of":')
PRESENT = files.c.removed.is_(None)
AT_A_GATE = (packages.c.state == "waiting") & packages.c.location.startswith("approval/")
IN_QUARANTINE = (packages.c.state == "waiting") & (packages.c.location == "quarantine")
NEEDS_A_PERSON = (packages.c.state == "failed") | (
    (packages.c.state == "waiting") & packages.c.waits_on.is_not_distinct_from("person")
)
WARNED = files.c.warnings != {}
REMOVED = files.c.removed.is_not(None) & (files.c.kind != "folder") & (files.c.origin != "generated")
ORIGINAL = (files.c.kind == "file") & (files.c.use == "original") & PRESENT
LOG = (files.c.kind == "file") & (files.c.use == "log") & PRESENT
FileSelection = Literal["present", "originals", "warned", "removed"]
SELECTIONS = {"present": PRESENT, "originals": ORIGINAL, "warned": WARNED, "removed": REMOVED}


class FormatCount(NamedTuple):
    puid: str
    """Empty for the files that were not identified."""
    name: str
    files: int
    size: int


class CopyGroup(NamedTuple):
    copy: Copy
    files: int | None
    """None for an AIP. Otherwise how many plain files `copy` sums up; it then has no location and no digest."""


class Folder(NamedTuple):
    name: str
    files: int
    size: int
    warned: int
    """How many of its files have a warning."""


class Listing(NamedTuple):
    folders: list[Folder]
    files: list[File]
    total: int
    """Of folders and files, on all pages."""


def format_title(name: str | None, version: str | None) -> str:
    """PRONOM often has the version in the name already."""
    return name or "" if (version or "") in (name or "").split() else f"{name or ''} {version or ''}".strip()


def packages_page(
    catalog: Engine, conditions: Collection[ColumnElement[bool]], offset: int, limit: int
) -> tuple[int, list[PackageRecord]]:
    """How many there are, and one page: those that need a person, then those under way, then the rest; newest first."""
    urgency = case((NEEDS_A_PERSON, 0), (packages.c.state.in_(["running", "waiting"]), 1), else_=2)
    order = (urgency, packages.c.created.desc(), packages.c.id)
    with catalog.connect() as connection:
        total = connection.scalar(select(func.count()).select_from(packages).where(*conditions)) or 0
        page = select(packages.c.id).where(*conditions).order_by(*order).offset(offset).limit(limit)
        rows = connection.execute(select(packages).where(packages.c.id.in_(page)).order_by(*order))
        return total, [record_of(row) for row in rows]


def count_by_state(catalog: Engine) -> Counter[str]:
    with catalog.connect() as connection:
        rows = connection.execute(select(packages.c.state, func.count()).group_by(packages.c.state))
        return Counter(dict(rows.all()))


def count_by_step(catalog: Engine) -> dict[tuple[str, str], Counter[str]]:
    """By workflow and step, the states of the packages that are there."""
    keys = (packages.c.workflow, packages.c.step, packages.c.state)
    query = select(*keys, func.count()).where(packages.c.state.in_(["running", "waiting", "failed"])).group_by(*keys)
    counts: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
    with catalog.connect() as connection:
        for workflow, step, state, count in connection.execute(query):
            counts[workflow, step][state] = count
    return counts


def copies_by_package(catalog: Engine, ids: Collection[str]) -> dict[str, list[CopyGroup]]:
    """A collection copied file by file has a row for each, so those of one target and state are summed."""
    column = copies.c
    keys = (
        column.package_id,
        column.target,
        case((_OF_AN_AIP, column.location), else_="").label("place"),
        column.state,
    )
    sums = (func.sum(column.size), func.min(column.sha256), func.min(column.checked), func.min(column.facts))
    query = select(*keys, *sums, func.count()).where(column.package_id.in_(ids))
    found: dict[str, list[CopyGroup]] = defaultdict(list)
    with catalog.connect() as connection:
        rows = connection.execute(query.group_by(column.package_id, column.target, "place", column.state))
        for package_id, target, place, state, size, sha256, checked, facts, count in rows:
            copy = Copy(package_id, target, place, int(size), sha256 if place else "", state, checked, facts)
            found[package_id].append(CopyGroup(copy, None if place else count))
    return found


def count_copies(catalog: Engine) -> dict[str, Counter[str]]:
    """By target and state."""
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    with catalog.connect() as connection:
        keys = (copies.c.target, copies.c.state)
        for target, state, count in connection.execute(select(*keys, func.count()).group_by(*keys)):
            counts[target][state] = count
    return counts


def count_not_copied(catalog: Engine, target: str) -> int:
    """How many stored AIPs the target has never had."""
    there = select(copies.c.package_id).where(copies.c.target == target, _OF_AN_AIP)
    query = select(func.count()).where(copies.c.target == STORE, copies.c.package_id.not_in(there))
    with catalog.connect() as connection:
        return connection.scalar(query) or 0


def files_where(
    catalog: Engine, package_id: str, *conditions: ColumnElement[bool], offset: int = 0, limit: int | None = None
) -> list[File]:
    """In the order of the inventory."""
    query = _FILES.where(files.c.package_id == package_id, *conditions).order_by(files.c.number)
    with catalog.connect() as connection:
        return [file_of(row) for row in connection.execute(query.offset(offset).limit(limit))]


def count_files(catalog: Engine, package_id: str, *conditions: ColumnElement[bool]) -> int:
    query = select(func.count()).where(files.c.package_id == package_id, *conditions)
    with catalog.connect() as connection:
        return connection.scalar(query) or 0


def some_files(
    catalog: Engine, package_id: str, condition: ColumnElement[bool], offset: int, limit: int
) -> tuple[int, list[File]]:
    """How many there are, and one page. They are counted only if the page does not tell."""
    page = files_where(catalog, package_id, condition, offset=offset, limit=limit)
    is_last = len(page) < limit and bool(page or not offset)
    return offset + len(page) if is_last else count_files(catalog, package_id, condition), page


def numbered(catalog: Engine, package_id: str, numbers: Collection[int]) -> list[File]:
    return files_where(catalog, package_id, files.c.number.in_(numbers)) if numbers else []


def derived_from(catalog: Engine, package_id: str, sources: Collection[File]) -> dict[str, list[File]]:
    """By the id of each of these files, its preservation and access copies and its thumbnail."""
    found: dict[str, list[File]] = defaultdict(list)
    wanted = (files.c.source_id.in_([source.id for source in sources]), files.c.origin != "extracted", PRESENT)
    for copy in files_where(catalog, package_id, *wanted) if sources else []:
        found[str(copy.source_id)].append(copy)
    return found


def events_of_file(catalog: Engine, package_id: str, number: int) -> list[Event]:
    own = (events.c.package_id == package_id, events.c.file_number == number)
    query = select(*(events.c[name] for name in Event._fields)).where(*own).order_by(events.c.sequence)
    with catalog.connect() as connection:
        return [Event(*row) for row in connection.execute(query)]


def formats_of(catalog: Engine, package_id: str) -> list[FormatCount]:
    """Those of its originals, commonest first."""
    keys = (files.c.puid, files.c.format_name, files.c.format_version)
    query = select(*keys, func.count(), func.sum(files.c.size)).group_by(*keys).order_by(func.count().desc(), *keys)
    with catalog.connect() as connection:
        return [
            FormatCount(puid or "", format_title(name, version), count, int(size))
            for puid, name, version, count, size in connection.execute(
                query.where(files.c.package_id == package_id, ORIGINAL)
            )
        ]


def list_folder(catalog: Engine, package_id: str, folder: str, offset: int, limit: int) -> Listing:
    """What lies directly in a folder: its folders by name, then its files in the order of the inventory."""
    is_sqlite, prefix = catalog.dialect.name == "sqlite", f"{folder}/" if folder else ""
    path = files.c.path if is_sqlite else files.c.path.collate("C")
    below = (path > prefix, path < f"{folder}0") if folder else ()  # "0" is the character after "/".
    inside = (files.c.package_id == package_id, *below, PRESENT)
    rest = func.substr(files.c.path, func.length(literal(prefix, AnyText)) + 1, type_=AnyText)
    slash = (func.instr if is_sqlite else func.strpos)(rest, literal("/", Text))
    is_file = files.c.kind != "folder"
    child: ColumnElement[Any] = case(
        (slash > 0, func.substr(rest, 1, slash - 1, type_=AnyText)), (is_file, null()), else_=rest
    ).label("child")
    sums = (func.count(case((is_file, 1))), func.sum(files.c.size), func.count(case((WARNED, 1))))
    with catalog.connect() as connection:
        groups = connection.execute(select(child, *sums).where(*inside).group_by("child")).all()
    folders = [Folder(name, count, int(size), warned) for name, count, size, warned in groups if name is not None]
    folders.sort(key=lambda found: (found.name.casefold(), found.name))
    loose = sum(group[1] for group in groups if group[0] is None)
    shown, before = folders[offset : offset + limit], max(offset - len(folders), 0)
    room = max(min(limit - len(shown), loose - before), 0)
    after = loose - before - room
    # Rows are passed over from whichever end is nearer.
    order = files.c.number if before <= after else files.c.number.desc()
    wanted = _FILES.where(*inside, slash == 0, is_file).order_by(order).offset(min(before, after)).limit(room)
    with catalog.connect() as connection:
        page = [file_of(row) for row in connection.execute(wanted)] if room else []
    return Listing(shown, sorted(page, key=lambda file: file.number), len(folders) + loose)
