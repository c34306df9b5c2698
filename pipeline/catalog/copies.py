"""The copies of what is preserved: the one in the store, and the replicas."""

import time
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import Connection, Engine, select

from pipeline.catalog.schema import copies

STORE = "store"
FRESH_SECONDS = 60


@dataclass(frozen=True)
class Copy:
    package_id: str
    target: str
    """`store`, or the name of a replica target."""
    location: str
    """Within the target. In the store, a path from its root, so that a store can be moved."""
    size: int
    sha256: str
    """Of the zip; for an AIP kept as a folder, of its tag manifest, which covers all the rest."""
    state: str = "verified"
    checked: float = field(default_factory=time.time)
    facts: dict[str, Any] = field(default_factory=dict)

    def is_stale(self) -> bool:
        """Whether its last check is too old to justify deleting anything else."""
        return time.time() - self.checked > FRESH_SECONDS


def save_copy(connection: Connection, copy: Copy) -> None:
    same = (copies.c.package_id == copy.package_id, copies.c.target == copy.target, copies.c.location == copy.location)
    connection.execute(copies.delete().where(*same))
    connection.execute(copies.insert(), vars(copy))


def copies_of(catalog: Engine, package_id: str) -> list[Copy]:
    """Most lately checked first."""
    query = select(copies).where(copies.c.package_id == package_id).order_by(copies.c.checked.desc())
    with catalog.connect() as connection:
        return [Copy(**row) for row in connection.execute(query).mappings()]


def stored_copy(catalog: Engine, package_id: str) -> Copy | None:
    return next((copy for copy in copies_of(catalog, package_id) if copy.target == STORE), None)
