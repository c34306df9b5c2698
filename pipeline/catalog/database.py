"""Opening the catalog, and bringing its tables up to this release."""

import re
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Engine, create_engine, event, inspect, make_url, text
from sqlalchemy.exc import ArgumentError, DBAPIError

from pipeline import disk
from pipeline.errors import Unavailable, UsageError
from pipeline.site import Site

MIGRATIONS = Path(__file__).with_name("migrations")


def open_catalog(site: Site) -> Engine:
    site.var.mkdir(exist_ok=True)
    catalog = _connect(site)
    try:
        if _applied(catalog) != _revisions()[1]:
            with disk.locked(site.var / "migration.lock"):
                _migrate(catalog)
    except DBAPIError as error:
        raise Unavailable(f"The catalog cannot be opened: {error.orig}. Check catalog.url and var/.") from error
    return catalog


def open_file(path: Path) -> Engine:
    """A SQLite catalog that is no site's, such as a backup."""
    catalog = _sqlite(path)
    _migrate(catalog)
    return catalog


def _sqlite(path: Path) -> Engine:
    catalog = create_engine(URL.create("sqlite", database=str(path)), hide_parameters=True)
    event.listen(catalog, "connect", _tune_sqlite)
    return catalog


def _connect(site: Site) -> Engine:
    given = site.settings.catalog.url
    if given is None:
        return _sqlite(site.var / "catalog.db")
    try:
        url = make_url(given.get_secret_value())
    except (ArgumentError, ValueError):
        raise UsageError(
            "setting 'catalog.url' cannot be read. Write it like postgresql://user@host/database"
        ) from None
    if url.drivername == "sqlite" and url.database:
        return _sqlite(site.root / url.database)
    if url.get_backend_name() not in ("postgresql", "postgres"):
        raise UsageError("setting 'catalog.url': the catalog is kept in SQLite or in PostgreSQL (postgresql://...).")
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
        connection.execute(f"PRAGMA {pragma}")


def _applied(catalog: Engine) -> set[str]:
    with catalog.connect() as connection:
        if not inspect(connection).has_table("alembic_version"):
            return set()
        return set(connection.scalars(text("SELECT version_num FROM alembic_version")))


def _revisions() -> tuple[set[str], set[str]]:
    """All revisions and the newest, read as text: importing Alembic would slow every command."""
    source = "".join(path.read_text("utf-8") for path in MIGRATIONS.glob("versions/v*.py"))
    known = set(re.findall(r'^revision = "(\w+)"', source, re.MULTILINE))
    return known, known - set(re.findall(r'^down_revision = "(\w+)"', source, re.MULTILINE))


def _migrate(catalog: Engine) -> None:
    from alembic import command
    from alembic.config import Config

    if _applied(catalog) - _revisions()[0]:
        raise UsageError("The catalog was written by a newer Muniment. Upgrade this installation.")
    config = Config()
    config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    with catalog.begin() as connection:
        if catalog.dialect.name == "sqlite":
            # The driver opens no transaction for DDL, and a kill must not leave half a schema.
            connection.exec_driver_sql("BEGIN IMMEDIATE")
        config.attributes["connection"] = connection
        command.upgrade(config, "heads")
