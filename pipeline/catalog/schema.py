"""The tables. A change here needs a migration; a test holds the two equal."""

import json
import pkgutil
import re
from importlib import import_module
from pathlib import Path
from typing import Any

from sqlalchemy import (
    BigInteger,
    Column,
    Dialect,
    Double,
    ForeignKey,
    Index,
    Integer,
    MetaData,
    String,
    Table,
    Text,
    TypeDecorator,
)

from pipeline.catalog.refusals import unreadable_value

_UNSTORABLE = re.compile("[\x00\x1b\ud800-\udfff]")


class AnyText(TypeDecorator[str]):
    """Text that may hold a file name's stray bytes, which no database takes: they are kept as ESC and four digits."""

    impl = Text
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: Dialect) -> str | None:
        if value is None or value.isprintable():
            return value
        return _UNSTORABLE.sub(lambda match: f"\x1b{ord(match[0]):04x}", value)

    def process_result_value(self, value: str | None, dialect: Dialect) -> str | None:
        if value is None or "\x1b" not in value:
            return value
        return re.sub("\x1b(.{4})", lambda match: chr(int(match[1], 16)), value)


class Json(TypeDecorator[Any]):
    """JSON as ASCII text, for the same reason."""

    impl = Text
    cache_ok = True

    def process_bind_param(self, value: Any, dialect: Dialect) -> str | None:
        return None if value is None else "{}" if value == {} else json.dumps(value)

    def process_result_value(self, value: str | None, dialect: Dialect) -> Any:
        try:
            return None if value is None else {} if value == "{}" else json.loads(value)
        except ValueError as error:
            raise unreadable_value().as_database_error() from error


def _package_key(primary_key: bool = False) -> Column[str]:
    return Column("package_id", String(36), ForeignKey("packages.id"), primary_key=primary_key, nullable=False)


metadata = MetaData()

packages = Table(
    "packages",
    metadata,
    Column("id", String(36), primary_key=True),
    Column("name", AnyText, nullable=False),
    Column("folder", Text, nullable=False),
    Column("workflow", Text, nullable=False),
    Column("step", Text, nullable=False),
    Column("state", String(16), nullable=False),
    Column("location", Text),
    Column("moved_from", AnyText),
    Column("waits_on", String(16)),
    Column("message", AnyText, nullable=False),
    Column("due", Double),
    Column("deadline", Double),
    Column("tries", Integer, nullable=False),
    Column("created", Double, nullable=False),
    Column("updated", Double, nullable=False),
    Column("file_count", Integer, nullable=False),
    Column("size", BigInteger, nullable=False),
    Column("intake_key", AnyText, unique=True),
    Column("error", Json),
    Column("warnings", Json, nullable=False),
    Column("facts", Json, nullable=False),
    Column("journal", Json, nullable=False),
    Column("course", Json, nullable=False),
    Column("plan", Json),
    Column("lease", Text),
    Column("lease_until", Double),
    Index("packages_by_state", "state", "created"),
    Index("packages_by_due", "due"),
    Index("packages_by_created", "created"),
)

files = Table(
    "files",
    metadata,
    _package_key(primary_key=True),
    Column("number", Integer, primary_key=True),
    Column("id", String(36), nullable=False),
    Column("path", AnyText, nullable=False),
    Column("original_path", AnyText, nullable=False),
    Column("kind", String(16), nullable=False),
    Column("origin", String(16), nullable=False),
    Column("use", AnyText, nullable=False),
    Column("size", BigInteger, nullable=False),
    Column("mtime_ns", BigInteger, nullable=False),
    Column("sha256", String(64)),
    Column("puid", AnyText),
    Column("format_name", AnyText),
    Column("format_version", AnyText),
    Column("mime_type", AnyText),
    Column("source_id", String(36)),
    Column("removed", AnyText),
    Column("facts", Json, nullable=False),
    Column("warnings", Json, nullable=False),
)

events = Table(
    "events",
    metadata,
    Column("sequence", BigInteger().with_variant(Integer, "sqlite"), primary_key=True),
    _package_key(),
    Column("id", String(36), nullable=False),
    Column("file_number", Integer),
    Column("type", AnyText, nullable=False),
    Column("time", String(20), nullable=False),
    Column("outcome", AnyText, nullable=False),
    Column("detail", AnyText, nullable=False),
    Column("note", AnyText, nullable=False),
    Column("agent", AnyText, nullable=False),
    Index("events_by_file", "package_id", "file_number"),
)

# Counts of normalization events that are alike, so that a page need not read millions of them.
rule_tallies = Table(
    "rule_tallies",
    metadata,
    Column("sequence", BigInteger().with_variant(Integer, "sqlite"), primary_key=True),
    _package_key(),
    Column("detail", AnyText, nullable=False),
    Column("outcome", AnyText, nullable=False),
    Column("events", Integer, nullable=False),
    Index("rule_tallies_by_package", "package_id"),
)

step_runs = Table(
    "step_runs",
    metadata,
    Column("sequence", BigInteger().with_variant(Integer, "sqlite"), primary_key=True),
    _package_key(),
    Column("step", Text, nullable=False),
    Column("outcome", String(16), nullable=False),
    Column("message", AnyText, nullable=False),
    Column("started", Double, nullable=False),
    Column("ended", Double, nullable=False),
    Index("step_runs_by_package", "package_id"),
)

copies = Table(
    "copies",
    metadata,
    _package_key(primary_key=True),
    Column("target", Text, primary_key=True),
    Column("location", AnyText, primary_key=True),
    Column("size", BigInteger, nullable=False),
    Column("sha256", String(64), nullable=False),
    Column("state", String(16), nullable=False),
    Column("checked", Double, nullable=False),
    Column("facts", Json, nullable=False),
    Index("copies_by_check", "checked"),
)


def all_tables() -> MetaData:
    """With the tables that other modules of the catalog declare."""
    for module in pkgutil.iter_modules([str(Path(__file__).parent)], "pipeline.catalog."):
        import_module(module.name)
    return metadata
