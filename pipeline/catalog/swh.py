"""The lookup of Software Heritage objects: which pack holds each, and where in it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Connection,
    Engine,
    Integer,
    LargeBinary,
    String,
    Table,
    bindparam,
    select,
)

from pipeline.catalog.schema import metadata, packages

swh_packs = Table(
    "swh_packs",
    metadata,
    Column("number", Integer, primary_key=True),
    Column("package_id", String(36), nullable=False, unique=True),
    Column("withdrawn", Boolean, nullable=False),
)
swh_objects = Table(
    "swh_objects",
    metadata,
    Column("key", LargeBinary, primary_key=True),
    Column("pack", Integer, nullable=False),
    Column("position", BigInteger, nullable=False),
    sqlite_with_rowid=False,
)
TOMBSTONE = 0x80
"""The bit that marks a tombstone in a key's first byte."""

_AT_ONCE = 5000
_PLACES = (
    select(swh_objects.c.key, swh_packs.c.package_id, swh_objects.c.position)
    .join(swh_packs, swh_packs.c.number == swh_objects.c.pack)
    .where(swh_objects.c.key.in_(bindparam("keys", expanding=True)))
)


class Place(NamedTuple):
    holder: str
    """The id of a package, or of a unit in VITAM."""
    position: int


def places(catalog: Engine, keys: Sequence[bytes]) -> dict[bytes, Place]:
    with catalog.connect() as connection:
        return {key: Place(package, position) for key, package, position in connection.execute(_PLACES, {"keys": keys})}


def present(catalog: Engine, keys: Sequence[bytes]) -> set[bytes]:
    # Here and below the driver is given plain tuples: SQLAlchemy's own binding would take most of the packing time.
    found: set[bytes] = set()
    with catalog.connect() as connection:
        for start in range(0, len(keys), _AT_ONCE):
            some = tuple(keys[start : start + _AT_ONCE])
            marks = ",".join([_mark(catalog)] * len(some))
            found.update(
                connection.exec_driver_sql(f"SELECT key FROM swh_objects WHERE key IN ({marks})", some).scalars()
            )
    return found


def add_pack(catalog: Engine, holder: str, entries: Sequence[tuple[bytes, int]] | None) -> bool:
    """Enter a pack, with each object's key and position. False if it is there already, and is left as it is.

    `holder` is the id of its package, or of its unit in VITAM. With no `entries`, it is noted as holding no pack.
    """
    with catalog.begin() as connection:
        is_new = _insert_pack(connection, holder, withdrawn=entries is None)
        if is_new and entries:
            _insert_objects(connection, holder, entries)
        return is_new


def add_objects(catalog: Engine, holder: str, entries: Sequence[tuple[bytes, int]]) -> int:
    """Enter a pack if it is new, and in any case those of its objects that the lookup lacks. Returns how many."""
    with catalog.begin() as connection:
        _insert_pack(connection, holder, withdrawn=False)
        return _insert_objects(connection, holder, entries) if entries else 0


def _insert_pack(connection: Connection, holder: str, withdrawn: bool) -> bool:
    mark = _mark(connection.engine)
    if connection.dialect.name == "sqlite":
        connection.exec_driver_sql("PRAGMA cache_size = -200000")  # Keys are random, so every page is touched.
    statement = f"INSERT INTO swh_packs (package_id, withdrawn) VALUES ({mark}, {mark}) ON CONFLICT DO NOTHING"
    return bool(connection.exec_driver_sql(statement, (holder, withdrawn)).rowcount)


def _insert_objects(connection: Connection, holder: str, entries: Sequence[tuple[bytes, int]]) -> int:
    mark = _mark(connection.engine)
    number = connection.scalar(select(swh_packs.c.number).where(swh_packs.c.package_id == holder))
    rows = [(key, number, position) for key, position in sorted(entries)]
    statement = f"INSERT INTO swh_objects VALUES ({mark},{mark},{mark}) ON CONFLICT DO NOTHING"
    return connection.exec_driver_sql(statement, rows).rowcount


def keys_beginning(catalog: Engine, first: int) -> Iterator[list[bytes]]:
    """The keys that have this first byte, in order and in batches."""
    key, last = swh_objects.c.key, bytes([first])
    while True:
        with catalog.connect() as connection:
            query = select(key).where(key > last, key < bytes([first + 1])).order_by(key).limit(_AT_ONCE)
            batch = list(connection.scalars(query))
        if not batch:
            return
        yield batch
        last = batch[-1]


def unindexed(catalog: Engine, workflows: Sequence[str]) -> list[str]:
    """The packages of these workflows whose objects the lookup lacks."""
    lacking = packages.c.id.not_in(select(swh_packs.c.package_id))
    query = select(packages.c.id).where(packages.c.workflow.in_(workflows), packages.c.state != "rejected", lacking)
    with catalog.connect() as connection:
        return list(connection.scalars(query.order_by(packages.c.created)))


def _mark(catalog: Engine) -> str:
    return "?" if catalog.dialect.name == "sqlite" else "%s"
