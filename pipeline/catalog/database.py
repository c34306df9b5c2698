"""Opening the catalog, and bringing its tables up to this release. A missing catalog is never made anew unasked."""

import os
import re
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Engine, create_engine, event, inspect, make_url, select, text
from sqlalchemy.engine import ExceptionContext
from sqlalchemy.exc import ArgumentError, DBAPIError

from pipeline.base import disk
from pipeline.catalog import evidence, refusals, revoked_access, schema
from pipeline.catalog.corruption import is_damage, is_missing_table
from pipeline.catalog.marker import Marker, read_marker, write_marker
from pipeline.catalog.refusals import DEFAULT_PLACE, CatalogRefused
from pipeline.errors import Unavailable, UsageError
from pipeline.site import Site

MIGRATIONS = Path(__file__).with_name("migrations")


def open_catalog(site: Site) -> Engine:
    """The site's own catalog. Raises CatalogRefused if that is missing, or if the settings lead to another."""
    place, marker = place_of(site), read_marker(site)
    if marker and marker.unfinished:
        raise refusals.unfinished(site, marker)
    if marker and marker.place != place == DEFAULT_PLACE:
        raise refusals.url_not_set(site, marker)
    # `init` makes a SQLite catalog, so a site that has not been used may still be pointed at an empty database.
    may_be_new = place != DEFAULT_PLACE and marker in (None, Marker(DEFAULT_PLACE))
    may_be_new = may_be_new and not evidence.has_had_packages(site)
    catalog = connect(site, create=may_be_new)
    with _opening(catalog):
        applied = applied_revisions(catalog)
        if not all(re.fullmatch(r"\d{3}", str(revision), re.ASCII) for revision in applied):
            raise refusals.damaged(site, place, "the number of its release cannot be read")
        if applied:
            _require_known(applied)
            wanted = _marker_for(site, catalog, marker, moved=marker is None or marker.place != place)
        elif may_be_new:
            wanted = Marker(place)
        else:
            raise refusals.missing(site, place, "is empty: it has no tables")
        if applied != _revisions()[1]:
            bring_up_to_date(site, catalog)
    _keep(site, marker, replace(wanted, place=place))
    return catalog


def require_still_there(site: Site, catalog: Engine) -> None:
    """Raise CatalogRefused if a daemon's catalog has been removed, replaced or emptied since it was opened."""
    marker = read_marker(site)
    try:
        _keep(site, marker, _marker_for(site, catalog, marker, moved=False))
    except DBAPIError as error:
        if isinstance(error.orig, CatalogRefused):
            raise error.orig from None
        raise


def create_catalog(site: Site) -> Engine:
    """The catalog of a new site. One that is already there is opened, and must pass as the site's own."""
    if read_marker(site) is None and not evidence.has_had_packages(site):
        catalog = connect(site, create=True)
        bring_up_to_date(site, catalog)
        catalog.dispose()
    return open_catalog(site)


def bring_up_to_date(site: Site, catalog: Engine) -> None:
    """Make the tables, or migrate them."""
    site.var.mkdir(exist_ok=True)
    with _opening(catalog), disk.locked(site.var / "migration.lock"):
        _migrate(catalog)


def open_file(path: Path) -> Engine:
    """A SQLite catalog that is no site's, such as a backup."""
    catalog = _sqlite(path)
    _migrate(catalog)
    return catalog


def place_of(site: Site) -> str:
    """Where the settings say that the catalog is, without any password. It stays the same when the site is moved."""
    if file := file_of(site):
        return str(file.relative_to(site.root) if file.is_relative_to(site.root) else file)
    url = _url(site)
    server = f"{url.host or url.query.get('host', 'localhost')}:{url.port or 5432}"
    return f"the PostgreSQL database {url.database or url.username} on {server}"


def file_of(site: Site) -> Path | None:
    """The catalog's file. None for PostgreSQL."""
    url = _url(site)
    return site.root / str(url.database) if url.drivername == "sqlite" else None


def oldest_package(catalog: Engine) -> str | None:
    """The id of the first package that has been taken in. A deposit that could not be moved is dropped again."""
    column = schema.packages.c
    taken = (column.file_count > 0) | (column.state != "running")
    with catalog.connect() as connection:
        oldest: str | None = connection.scalar(select(column.id).where(taken).order_by(column.created).limit(1))
    return oldest


def connect(site: Site, create: bool) -> Engine:
    """Connect to the catalog that the settings name, with no check of whose it is.

    Only with `create` is a SQLite file made.
    """
    file, place = file_of(site), place_of(site)
    catalog = _sqlite(file) if file else _postgresql(site)
    catalog.update_execution_options(**{revoked_access.FOLDER_OPTION: site.var / "withdrawn"})
    if file and create:
        file.parent.mkdir(parents=True, exist_ok=True)

    def explain(context: ExceptionContext) -> DBAPIError | None:
        error = context.original_exception
        if is_damage(error):
            return refusals.damaged(site, place, str(error).partition("\n")[0]).as_database_error()
        if is_missing_table(error):
            return refusals.missing(site, place, "has lost its tables").as_database_error()
        return None

    event.listen(catalog, "handle_error", explain)
    if file:
        _watch_file(site, catalog, file, create)
    return catalog


def _watch_file(site: Site, catalog: Engine, file: Path, create: bool) -> None:
    """Refuse to use a SQLite file that is gone. SQLite would make it anew, or go on writing to the deleted one."""
    place, opened = place_of(site), None

    def look(*_: object) -> None:
        nonlocal opened
        try:
            status = os.stat(file)
        except (FileNotFoundError, NotADirectoryError):
            fault = "is missing"
        else:
            opened = opened or status.st_ino
            if status.st_size and status.st_ino == opened:
                return
            fault = "was replaced while it was in use" if status.st_size else "is empty: the file has 0 bytes"
        raise refusals.missing(site, place, fault).as_database_error()

    def before_connecting(*_: object) -> None:
        if opened or not create:
            look()

    event.listen(catalog, "do_connect", before_connecting)
    event.listen(catalog, "checkout", look)


@contextmanager
def _opening(catalog: Engine) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        catalog.dispose()
        if not isinstance(error, DBAPIError):
            raise
        if isinstance(error.orig, CatalogRefused):
            raise error.orig from None
        raise Unavailable(
            f"The catalog cannot be opened: {str(error.orig).strip()}. Check catalog.url and var/. If its database "
            "is gone, make an empty one, and fill it with 'muniment import-catalog' or 'muniment rebuild'."
        ) from error


def _marker_for(site: Site, catalog: Engine, marker: Marker | None, moved: bool) -> Marker:
    """What to note of a catalog that is the site's own. Raises CatalogRefused if it is not.

    One that is only older than the store passes, unless it has `moved`: it is not where the site last had its catalog.
    """
    place = place_of(site)
    marker = marker or Marker(place)
    if marker.package is None or evidence.unknown(catalog, [marker.package]):
        # The folders are looked at first: a package that arrives meanwhile is in the catalog before it is in them.
        was_used = evidence.has_had_packages(site)
        with catalog.connect() as connection:
            is_empty = connection.scalar(select(schema.packages.c.id).limit(1)) is None
        is_new_to_the_site = moved and place != DEFAULT_PLACE and not was_used
        # A lone working copy can slip from one step's folder to the next unseen, so only AIPs are trusted to stay.
        must_know_one = evidence.holds_aips(site) or marker.package or is_new_to_the_site
        if must_know_one and not is_empty and not evidence.knows_any(site, catalog):
            raise refusals.foreign(site, place)
        if marker.package:
            raise refusals.missing(site, place, f"has lost packages that it knew, such as {marker.package}")
        if is_empty and was_used and (moved or not marker.refilled):
            raise refusals.empty(site, place, evidence.lacking(site, catalog))
        marker = replace(marker, package=oldest_package(catalog))
    if moved and (lacking := evidence.lacking(site, catalog)):
        raise refusals.behind(site, place, lacking)
    return marker


def _keep(site: Site, old: Marker | None, new: Marker) -> None:
    if new != old:
        with suppress(OSError):  # Somebody who may only read the site can still ask about it.
            write_marker(site, new)


def _url(site: Site) -> URL:
    given = site.settings.catalog.url
    try:
        url = make_url(given.get_secret_value() if given else f"sqlite:///{DEFAULT_PLACE}")
    except (ArgumentError, ValueError):
        raise UsageError(
            "setting 'catalog.url' cannot be read. Write it like postgresql://user@host/database"
        ) from None
    if not (url.drivername == "sqlite" and url.database) and url.get_backend_name() not in ("postgresql", "postgres"):
        raise UsageError("setting 'catalog.url': the catalog is kept in SQLite or in PostgreSQL (postgresql://...).")
    return url


def _sqlite(path: Path) -> Engine:
    catalog = create_engine(URL.create("sqlite", database=str(path)), hide_parameters=True)
    event.listen(catalog, "connect", _tune_sqlite)
    return catalog


def _postgresql(site: Site) -> Engine:
    url = _url(site)
    # A frozen worker must not keep its rows locked past its lease, nor a dead network hold a live one for ever.
    limit = int(site.settings.engine.lease * 1000)
    options = {"options": f"-c idle_in_transaction_session_timeout={limit}", "connect_timeout": "10"}
    options |= {"keepalives_idle": "30", "tcp_user_timeout": "60000", "client_encoding": "utf8"}
    url = url.set(drivername="postgresql+psycopg", query=options | dict(url.query))
    try:
        return create_engine(url, pool_pre_ping=True, hide_parameters=True)
    except ImportError:
        raise UsageError("catalog.url names PostgreSQL, so install Muniment's extra 'postgresql'.") from None


def _tune_sqlite(connection: Any, _record: object) -> None:
    # FULL: an intent must be on disk before the rename or the send that it announces.
    for pragma in ("busy_timeout=120000", "journal_mode=WAL", "synchronous=FULL", "foreign_keys=ON"):
        try:
            connection.execute(f"PRAGMA {pragma}")
        except UnicodeDecodeError:  # SQLite's own message quotes the damaged bytes.
            raise sqlite3.DatabaseError("malformed database schema") from None


def applied_revisions(catalog: Engine) -> set[str]:
    with catalog.connect() as connection:
        if not inspect(connection).has_table("alembic_version"):
            return set()
        return set(connection.scalars(text("SELECT version_num FROM alembic_version")))


def _revisions() -> tuple[set[str], set[str]]:
    """All revisions and the newest, read as text: importing Alembic would slow every command."""
    source = "".join(path.read_text("utf-8") for path in MIGRATIONS.glob("versions/v*.py"))
    known = set(re.findall(r'^revision = "(\w+)"', source, re.MULTILINE))
    return known, known - set(re.findall(r'^down_revision = "(\w+)"', source, re.MULTILINE))


def _require_known(applied: set[str]) -> None:
    if applied - _revisions()[0]:
        raise UsageError("The catalog was written by a newer Muniment. Upgrade this installation.")


def _migrate(catalog: Engine) -> None:
    from alembic import command
    from alembic.config import Config

    _require_known(applied_revisions(catalog))
    config = Config()
    config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    with catalog.begin() as connection:
        if catalog.dialect.name == "sqlite":
            # The driver opens no transaction for DDL, and a kill must not leave half a schema.
            connection.exec_driver_sql("BEGIN IMMEDIATE")
        config.attributes["connection"] = connection
        command.upgrade(config, "heads")
