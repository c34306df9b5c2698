"""Which packages are versions of one handle, and what each one's replica is called."""

from typing import NamedTuple

from sqlalchemy import Column, Connection, Engine, ForeignKey, Integer, String, Table, UniqueConstraint, func, select
from sqlalchemy.exc import IntegrityError

from pipeline.base.names import folded, safe_name
from pipeline.catalog.column_types import AnyText
from pipeline.catalog.schema import metadata

handles = Table(
    "handles",
    metadata,
    Column("package_id", String(36), ForeignKey("packages.id"), primary_key=True),
    Column("handle", AnyText, nullable=False),
    Column("version", Integer, nullable=False),
    Column("folded_name", AnyText, nullable=False),
    UniqueConstraint("handle", "version", name="handles_one_version"),
    UniqueConstraint("folded_name", name="handles_one_name"),
)


class HandleVersion(NamedTuple):
    handle: str
    version: int
    name: str
    """Of its replicas, without `.zip`."""


def claim_version(catalog: Engine, package_id: str, handle: str) -> HandleVersion:
    """Give the package the next version of the handle; or the one that it has already. Letter case does not count."""
    for tries_left in reversed(range(10)):
        try:
            with catalog.begin() as connection:
                return _claim(connection, package_id, handle)
        except IntegrityError:  # Another package took the number first.
            if not tries_left:
                raise
    raise AssertionError


def _claim(connection: Connection, package_id: str, handle: str) -> HandleVersion:
    ours, same = handles.c.package_id == package_id, handles.c.handle == handle.lower()
    had = connection.scalar(select(handles.c.version).where(ours, same))
    connection.execute(handles.delete().where(ours))
    number = had or (connection.scalar(select(func.max(handles.c.version)).where(same)) or 0) + 1
    name = safe_name(handle.replace("/", "_"), 180) + (f"_v{number}" if number > 1 else "")
    if connection.scalar(select(handles.c.package_id).where(handles.c.folded_name == folded(name))):
        name = f"{name}-{package_id}"  # Two handles that differ only in what a name cannot hold.
    add_version(connection, package_id, version := HandleVersion(handle, number, name))
    return version


def add_version(connection: Connection, package_id: str, version: HandleVersion) -> None:
    row = {"handle": version.handle.lower(), "version": version.version, "folded_name": folded(version.name)}
    connection.execute(handles.insert(), row | {"package_id": package_id})


def versions_of(catalog: Engine, handle: str) -> list[str]:
    """The ids of its packages, oldest first."""
    query = select(handles.c.package_id).where(handles.c.handle == handle.lower()).order_by(handles.c.version)
    with catalog.connect() as connection:
        return list(connection.scalars(query))
