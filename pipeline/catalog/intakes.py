"""What the integrations ask about the packages that they have brought in."""

from typing import Any

from sqlalchemy import Connection, Engine

from pipeline.catalog.packages import PackageRecord, get, where
from pipeline.catalog.schema import packages
from pipeline.errors import UsageError


def known_package(catalog: Engine, package_id: str) -> PackageRecord:
    """The record of a package whose whole id the catalog itself has given."""
    if (record := get(catalog, package_id)) is None:
        raise UsageError(f"The catalog no longer has the package {package_id}. Run: muniment rebuild")
    return record


def stopped_from_intake(catalog: Engine, key_prefix: str) -> list[PackageRecord]:
    """The waiting, failed and rejected packages whose intake key begins so, oldest first."""
    is_stopped = packages.c.state.in_(("waiting", "failed", "rejected"))
    records = where(catalog, packages.c.intake_key.is_not(None), is_stopped)
    # Not LIKE, which in SQLite ignores case.
    return [record for record in records if str(record.intake_key).startswith(key_prefix)]


def mark_completed(connection: Connection, package_id: str, step: str, facts: dict[str, Any]) -> None:
    """Record that a package has ended at this step, with these stored facts, and has no working copy."""
    ended = {"state": "completed", "step": step, "message": "", "facts": facts}
    cleared = dict.fromkeys(("location", "due", "waits_on", "error"))
    connection.execute(packages.update().where(packages.c.id == package_id), ended | cleared)
