"""Copying a whole catalog from one database to another, as one consistent picture."""

import sqlite3

from sqlalchemy import Connection, Engine, Table, func, select

from pipeline.catalog.schema import all_tables, packages
from pipeline.errors import UsageError

_BATCH = 5000


def copy_catalog(source: Engine, target: Engine) -> int:
    """Replace all that the target holds, or nothing, and return the number of packages. Both are at this release."""
    tables = all_tables().sorted_tables
    with source.connect() as reader, target.begin() as writer:
        if source.dialect.name == "sqlite":
            reader.exec_driver_sql("BEGIN")  # The driver would give each query a snapshot of its own.
        else:
            reader.execution_options(isolation_level="REPEATABLE READ")
        for table in reversed(tables):
            writer.execute(table.delete())
        for table in tables:
            for rows in reader.execute(select(table).execution_options(yield_per=_BATCH)).partitions():
                writer.execute(table.insert(), [dict(zip(table.c.keys(), row, strict=True)) for row in rows])
            if _count(writer, table) != _count(reader, table):
                raise UsageError(f"The table {table.name} did not arrive whole, so nothing was copied.")
            if target.dialect.name == "postgresql" and (column := table.autoincrement_column) is not None:
                sequence = func.pg_get_serial_sequence(table.name, column.name)
                writer.execute(select(func.setval(sequence, func.coalesce(func.max(column), 0) + 1, False)))
        writer.execute(packages.update(), {"lease": None, "lease_until": None})
        return _count(writer, packages)


def _count(connection: Connection, table: Table) -> int:
    return connection.scalar(select(func.count()).select_from(table)) or 0


def copy_sqlite_catalog(source: sqlite3.Connection, target: sqlite3.Connection) -> None:
    """Copy a catalog's file page by page, whatever its release. Raises `sqlite3.Error` if it is not a catalog."""
    source.execute("SELECT id FROM packages LIMIT 1")
    source.backup(target)
