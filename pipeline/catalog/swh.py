"""The lookup of Software Heritage objects: which pack holds each, and where in it."""

from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import BigInteger, Boolean, Column, Engine, Integer, LargeBinary, String, Table, bindparam, select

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
    package_id: str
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


def add_pack(catalog: Engine, package_id: str, entries: Sequence[tuple[bytes, int]]) -> None:
    """Enter a pack, with each object's key and position. A pack that is there already is left as it is."""
    marks = ",".join([_mark(catalog)] * 3)
    with catalog.begin() as connection:
        if catalog.dialect.name == "sqlite":
            connection.exec_driver_sql("PRAGMA cache_size = -200000")  # Keys are random, so every page is touched.
        statement = f"INSERT INTO swh_packs (package_id, withdrawn) VALUES ({_mark(catalog)}, false)"
        if connection.exec_driver_sql(f"{statement} ON CONFLICT DO NOTHING", (package_id,)).rowcount and entries:
            number = connection.scalar(select(swh_packs.c.number).where(swh_packs.c.package_id == package_id))
            rows = [(key, number, position) for key, position in sorted(entries)]
            connection.exec_driver_sql(f"INSERT INTO swh_objects VALUES ({marks}) ON CONFLICT DO NOTHING", rows)


def unindexed(catalog: Engine, workflow: str) -> list[str]:
    """The packages of this workflow whose objects the lookup lacks."""
    lacking = packages.c.id.not_in(select(swh_packs.c.package_id))
    query = select(packages.c.id).where(packages.c.workflow == workflow, packages.c.state != "rejected", lacking)
    with catalog.connect() as connection:
        return list(connection.scalars(query.order_by(packages.c.created)))


def _mark(catalog: Engine) -> str:
    return "?" if catalog.dialect.name == "sqlite" else "%s"
