"""Where each pack of Software Heritage objects is kept: in packages of this site, and in units of VITAM.

The copies of one pack share its name.
"""

from collections.abc import Iterable
from enum import StrEnum
from typing import NamedTuple

from sqlalchemy import Column, Engine, Index, String, Table, Text, func, select

from pipeline.catalog.schema import files, metadata, packages
from pipeline.catalog.swh import TOMBSTONE, swh_objects, swh_packs

vitam_units = Table(
    "swh_vitam_units",
    metadata,
    Column("unit", String(36), primary_key=True),
    Column("name", Text, nullable=False),
    Column("state", String(16), nullable=False),
    Column("digest", Text),
    Index("swh_vitam_units_by_name", "name"),
)
NAME_PREFIX = "swh-pack-"


_ENTERED = swh_packs.join(packages, packages.c.id == swh_packs.c.package_id)
_STANDS = ~swh_packs.c.withdrawn & (packages.c.state != "rejected")
_NOT_HERE = vitam_units.c.name.not_in(select(packages.c.name).select_from(_ENTERED).where(_STANDS))


class UnitState(StrEnum):
    UNREAD = "unread"
    """The lookup lacks its objects and its tombstones."""
    GIVEN_UP = "given-up"
    """A person has decided to go on without it. The lookup has none of its objects, and may lack its tombstones."""
    READ = "read"
    READ_AGAIN = "read-again"
    """Read, but it may hold objects that have left the lookup with a pack that was given up."""
    FAULTY = "faulty"
    """The lookup has its objects, but one of its two files was damaged or missing when it was last asked for."""


SOUND = (UnitState.READ, UnitState.READ_AGAIN)


class VitamUnit(NamedTuple):
    unit: str
    name: str
    state: str
    digest: str | None
    """Of the pack's file, as VITAM states it."""


def note_units(catalog: Engine, names_by_unit: dict[str, str]) -> None:
    """Record the units that a search found, all or none. Those that are known keep their state."""
    with catalog.begin() as connection:
        new = names_by_unit.keys() - set(connection.scalars(select(vitam_units.c.unit)))
        if rows := [{"unit": unit, "name": names_by_unit[unit], "state": UnitState.UNREAD.value} for unit in new]:
            connection.execute(vitam_units.insert(), rows)


def set_state(catalog: Engine, unit: str, state: UnitState, digest: str | None = None) -> None:
    values = {"state": state.value} | ({"digest": digest} if digest else {})
    with catalog.begin() as connection:
        connection.execute(vitam_units.update().where(vitam_units.c.unit == unit), values)


def only_in_vitam(catalog: Engine) -> list[VitamUnit]:
    """The units of the packs that no package of this site holds, oldest pack first."""
    query = select(vitam_units).where(_NOT_HERE).order_by(vitam_units.c.name, vitam_units.c.unit)
    with catalog.connect() as connection:
        return [VitamUnit(*row) for row in connection.execute(query)]


def count_only_in_vitam(catalog: Engine) -> int:
    with catalog.connect() as connection:
        return connection.scalar(select(func.count(vitam_units.c.name.distinct())).where(_NOT_HERE)) or 0


def unread_names(catalog: Engine) -> list[str]:
    """The packs that VITAM lists, of which no copy has been read, and which nobody has given up."""
    is_unread = vitam_units.c.state == UnitState.UNREAD.value
    with catalog.connect() as connection:
        names = set(connection.scalars(select(vitam_units.c.name).where(is_unread, _NOT_HERE)))
        if names:
            names -= set(connection.scalars(select(vitam_units.c.name).where(~is_unread)))
        return sorted(names)


def faulty_names(catalog: Engine) -> list[str]:
    """The packs that only VITAM holds, whose objects are in the lookup, and of which no unit is thought sound."""
    names = select(vitam_units.c.name)
    sound = names.where(vitam_units.c.state.in_([state.value for state in SOUND]))
    faulty = names.where(vitam_units.c.state == UnitState.FAULTY.value, _NOT_HERE)
    with catalog.connect() as connection:
        return sorted(connection.scalars(faulty.except_(sound)))


def give_up(catalog: Engine, name: str) -> None:
    """Take the objects of a pack's units out of the lookup, and have the other units read again. Tombstones stand."""
    units = select(vitam_units.c.unit).where(vitam_units.c.name == name)
    numbers = select(swh_packs.c.number).where(swh_packs.c.package_id.in_(units))
    its_objects = swh_objects.c.pack.in_(numbers) & (swh_objects.c.key < bytes([TOMBSTONE]))
    with catalog.begin() as connection:
        connection.execute(vitam_units.update().where(vitam_units.c.name == name), {"state": UnitState.GIVEN_UP.value})
        if connection.execute(swh_objects.delete().where(its_objects)).rowcount:
            others = vitam_units.update().where(vitam_units.c.state == UnitState.READ.value)
            connection.execute(others, {"state": UnitState.READ_AGAIN.value})


def units_named(catalog: Engine, name: str) -> list[VitamUnit]:
    query = select(vitam_units).where(vitam_units.c.name == name).order_by(vitam_units.c.unit)
    with catalog.connect() as connection:
        return [VitamUnit(*row) for row in connection.execute(query)]


def packages_named(catalog: Engine, name: str) -> list[str]:
    """The ids of the packages that hold the pack of this name, newest first."""
    query = select(packages.c.id).select_from(_ENTERED).where(_STANDS, packages.c.name == name)
    with catalog.connect() as connection:
        return list(connection.scalars(query.order_by(packages.c.created.desc())))


def is_entered(catalog: Engine, name: str) -> bool:
    """Whether the lookup has the objects of this pack, from any of its copies."""
    is_read = any(unit.state in (*SOUND, UnitState.FAULTY) for unit in units_named(catalog, name))
    return name.startswith(NAME_PREFIX) and (is_read or bool(packages_named(catalog, name)))


def packages_holding(catalog: Engine, sha256: str) -> list[str]:
    """The ids of the packs' packages that have a file with this digest."""
    query = select(packages.c.id).select_from(_ENTERED.join(files, files.c.package_id == packages.c.id))
    with catalog.connect() as connection:
        return list(connection.scalars(query.where(_STANDS, files.c.sha256 == sha256, files.c.removed.is_(None))))


def name_of(catalog: Engine, holder: str) -> str:
    """The name of the pack in this package or unit."""
    with catalog.connect() as connection:
        in_vitam = connection.scalar(select(vitam_units.c.name).where(vitam_units.c.unit == holder))
        return str(in_vitam or connection.scalar(select(packages.c.name).where(packages.c.id == holder)) or holder)


def name_by_digest(catalog: Engine, digests: Iterable[str]) -> str | None:
    """The name of the pack that VITAM states to have one of these digests."""
    with catalog.connect() as connection:
        name = connection.scalar(select(vitam_units.c.name).where(vitam_units.c.digest.in_(list(digests))).limit(1))
        return None if name is None else str(name)


def knows_packs(catalog: Engine) -> bool:
    with catalog.connect() as connection:
        columns = (swh_packs.c.number, vitam_units.c.unit)
        return any(connection.scalar(select(column).limit(1)) is not None for column in columns)


def own_packs(catalog: Engine) -> list[str]:
    """The ids of the packages that hold a pack, newest first."""
    query = select(packages.c.id).select_from(_ENTERED).where(_STANDS).order_by(packages.c.created.desc())
    with catalog.connect() as connection:
        return list(connection.scalars(query))


def has_own_packs(catalog: Engine) -> bool:
    with catalog.connect() as connection:
        return connection.scalar(select(packages.c.id).select_from(_ENTERED).where(_STANDS).limit(1)) is not None


def withdraw_rejected(catalog: Engine) -> None:
    """Take the objects of rejected packs out of the lookup, so that they are packed again. Their tombstones stand.

    If the lookup has another copy of the pack, the objects pass to that one.
    """
    query = select(swh_packs.c.number, packages.c.name).select_from(_ENTERED)
    with catalog.begin() as connection:
        for number, name in connection.execute(
            query.where(packages.c.state == "rejected", ~swh_packs.c.withdrawn)
        ).all():
            here = select(packages.c.id).where(packages.c.name == name, packages.c.state != "rejected")
            in_vitam = select(vitam_units.c.unit).where(vitam_units.c.name == name)
            is_copy = swh_packs.c.package_id.in_(here) | swh_packs.c.package_id.in_(in_vitam)
            other = connection.scalar(select(swh_packs.c.number).where(is_copy, ~swh_packs.c.withdrawn).limit(1))
            its_own = swh_objects.c.pack == number
            if other is not None and name.startswith(NAME_PREFIX):
                connection.execute(swh_objects.update().where(its_own), {"pack": other})
            else:
                connection.execute(swh_objects.delete().where(its_own, swh_objects.c.key < bytes([TOMBSTONE])))
            connection.execute(swh_packs.update().where(swh_packs.c.number == number), {"withdrawn": True})
