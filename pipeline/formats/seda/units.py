"""The archive units of a package, as a list in which a parent comes before its children."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from pipeline.formats.inventory import File
from pipeline.formats.tree import nested

MASTER = "BinaryMaster"


class DataObject(NamedTuple):
    file: File
    usage: str = MASTER
    number: int = 1


@dataclass(slots=True, eq=False)
class Unit:
    id: str
    """A UUID: its file's or folder's, or for the root the package's. VITAM finds the unit by it."""
    parent: "Unit | None"
    title: str
    level: str = "RecordGrp"
    objects: list[DataObject] = field(default_factory=list)


def units_of(package_id: str, title: str, entries: Iterable[File]) -> list[Unit]:
    """One root, and below it the tree of these folders and files."""
    units = [Unit(package_id, None, title)]
    above = units.copy()
    for entry in nested(entries):
        if entry is None:
            above.pop()
        elif entry.kind == "folder":
            units.append(Unit(entry.id, above[-1], entry.given_name))
            above.append(units[-1])
        else:
            units.append(Unit(entry.id, above[-1], entry.given_name, "Item", [DataObject(entry)]))
    return units
