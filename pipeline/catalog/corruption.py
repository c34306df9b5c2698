"""Telling a damaged catalog from one that only does not answer."""

import sqlite3

from sqlalchemy import Engine, inspect, select
from sqlalchemy.exc import DBAPIError

from pipeline.catalog.schema import all_tables

_BATCH = 5000
_SQLITE_DAMAGE = ("Could not decode to UTF-8", "unsupported file format", "malformed database schema", "no such column")
_POSTGRESQL_DAMAGE = ("XX001", "XX002")
_POSTGRESQL_NO_TABLE = "42P01"


def is_damage(error: BaseException) -> bool:
    """Whether an error of the database's driver says that the stored bytes are wrong."""
    if isinstance(error, UnicodeDecodeError):  # SQLite's own message quotes the damaged bytes.
        return True
    if isinstance(error, sqlite3.Error):
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        said = str(error).startswith(_SQLITE_DAMAGE)
        return said or code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
    return getattr(error, "sqlstate", None) in _POSTGRESQL_DAMAGE


def is_missing_table(error: BaseException) -> bool:
    if isinstance(error, sqlite3.Error):
        return str(error).startswith("no such table")
    return getattr(error, "sqlstate", None) == _POSTGRESQL_NO_TABLE


def find_damage(catalog: Engine) -> str | None:
    """The first thing that is wrong in a catalog of this release, or None. Reads all of it.

    A changed byte that leaves a value readable cannot be seen, since SQLite keeps no checksums.
    """
    try:
        with catalog.connect() as connection:
            if catalog.dialect.name == "sqlite":
                verdict = str(connection.exec_driver_sql("PRAGMA integrity_check(1)").scalar())
                if verdict != "ok":
                    return verdict.rpartition("\n")[2]
            for table in all_tables().sorted_tables:
                if not inspect(connection).has_table(table.name):
                    return f"it has no table '{table.name}'"
                for _ in connection.execute(select(table).execution_options(yield_per=_BATCH)).partitions():
                    pass
    except DBAPIError as error:
        # A site's catalog puts its own error in the place of the driver's, which stays as the cause.
        for cause in (error.orig, error.__cause__):
            if cause and is_damage(cause):
                return str(cause).partition("\n")[0]
        if isinstance(error.__cause__, ValueError):
            return "a value in it cannot be read"
        raise
    except (ValueError, TypeError):
        return "a value in it cannot be read"
    return None
