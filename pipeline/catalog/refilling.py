"""Opening a catalog in order to fill it: the one way past a refusal, for `rebuild` and `import-catalog`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sqlalchemy import Engine, inspect
from sqlalchemy.exc import DBAPIError

from pipeline.base import disk
from pipeline.base.ids import new_id
from pipeline.base.times import timestamp
from pipeline.catalog import database, evidence, packages, refusals
from pipeline.catalog.corruption import find_damage
from pipeline.catalog.marker import Filler, Marker, read_marker, write_marker
from pipeline.catalog.refusals import CatalogDamaged, CatalogRefused
from pipeline.errors import UsageError
from pipeline.site import Site


def require_sound(site: Site, catalog: Engine) -> None:
    """Read the whole catalog, and raise CatalogDamaged if any of it is wrong."""
    if fault := find_damage(catalog):
        raise refusals.damaged(site, database.place_of(site), fault)


@contextmanager
def refilling(site: Site, command: Filler, notes: list[str]) -> Iterator[Engine]:
    """The catalog that the settings name, made if need be. No daemon may run meanwhile.

    Until the block has ended, all other commands refuse it; unless it was sound, and is only added to.
    """
    place, before = database.place_of(site), read_marker(site)
    if before and before.place != place and site.settings.catalog.url is None:
        raise refusals.url_not_set(site, before)
    is_sound, is_damaged = _examine(site)
    if not is_damaged:
        _require_fillable(site, command, before, is_sound)
    if command == "import-catalog" or not is_sound:
        write_marker(site, Marker(place, unfinished=command))
    if before and before.place != place and before.package:
        notes.append(f"The site's catalog was {before.place}, and is now {place}. Set catalog.url alike everywhere.")
    if (file := database.file_of(site)) and (is_damaged or not _has_bytes(file)) and (aside := _set_aside(file)):
        notes.append(f"What was left of the old catalog is kept in {aside}.")
    catalog = database.connect(site, create=True)
    try:
        database.bring_up_to_date(site, catalog)
        yield catalog
        write_marker(site, Marker(place, database.oldest_package(catalog), refilled=command == "rebuild"))
    finally:
        catalog.dispose()


def _examine(site: Site) -> tuple[bool, bool]:
    """Whether the catalog is the site's own and sound; and whether it is a damaged SQLite file.

    A damaged PostgreSQL database raises CatalogDamaged, since it cannot be set aside.
    """
    try:
        is_own = _is_own(site)
        _read_whole(site)
    except (CatalogDamaged, DBAPIError) as error:
        if database.file_of(site) and isinstance(getattr(error, "orig", error), CatalogDamaged):
            return False, True
        raise
    return is_own, False


def _is_own(site: Site) -> bool:
    try:
        database.open_catalog(site).dispose()
    except CatalogDamaged:
        raise
    except CatalogRefused:
        return False
    return True


def _read_whole(site: Site) -> None:
    if (file := database.file_of(site)) and not _has_bytes(file):
        return
    catalog = database.connect(site, create=False)
    try:
        if tables := inspect(catalog).get_table_names():
            if "packages" in tables and not database.applied_revisions(catalog):
                raise refusals.damaged(site, database.place_of(site), "the number of its release is gone")
            database.bring_up_to_date(site, catalog)
            require_sound(site, catalog)
    finally:
        catalog.dispose()


def _require_fillable(site: Site, command: Filler, before: Marker | None, is_sound: bool) -> None:
    file, place = database.file_of(site), database.place_of(site)
    if file and not _has_bytes(file):
        return
    catalog = database.connect(site, create=False)
    try:
        if not inspect(catalog).has_table("packages") or not packages.count(catalog):
            return
        make_room = f"Move {file}* out of the way first." if file else "Name an empty database in catalog.url."
        if command == "import-catalog" and before != Marker(place, unfinished=command):
            raise UsageError(f"The catalog to fill ({place}) already has packages. {make_room}")
        if command == "rebuild" and not is_sound and _is_foreign(site, catalog):
            raise UsageError(f"The catalog ({place}) has packages, but none of them is in this site. {make_room}")
    finally:
        catalog.dispose()


def _is_foreign(site: Site, catalog: Engine) -> bool:
    return evidence.holds_packages(site) and not evidence.knows_any(site, catalog)


def _has_bytes(file: Path) -> bool:
    return file.exists() and file.stat().st_size > 0


def _set_aside(file: Path) -> Path | None:
    """Move a SQLite file and its log into a new folder beside it. None if nothing of them is left."""
    parts = [file.with_name(file.name + ending) for ending in ("", "-wal", "-shm", "-journal")]
    if not any(map(_has_bytes, parts)):
        return None
    folder = file.with_name(f"damaged-catalog-{timestamp().replace(':', '')}-{new_id()[:4]}")
    disk.make_folders(folder)
    for part in parts:
        if part.exists():
            part.rename(folder / part.name)
    disk.sync_many([folder, folder.parent])
    return folder
