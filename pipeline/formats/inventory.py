"""What is known of each file and event of a package, and the inventory file that an AIP carries."""

import json
import os
import stat
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, fields
from datetime import UTC, datetime
from typing import Any, Literal, NamedTuple

Kind = Literal["file", "folder", "link", "special"]
Origin = Literal["deposit", "added", "extracted", "generated"]

PRIVATE = ".muniment"
"""The engine's folder in a package: the journal, scratch space and removed files. It is never content."""
INVENTORY_FILE = "inventory.jsonl"
FORMAT_VERSION = 1
_EARLIEST, _LATEST = -3e10, 2e11
"""In seconds: the dates that a METS can state."""
_COARSEST_CLOCK = 3


def new_id() -> str:
    """A random UUID, several times faster than `uuid4`: a large package needs a million."""
    digits = os.urandom(16).hex()
    variant = "89ab"[int(digits[16], 16) & 3]
    return f"{digits[:8]}-{digits[8:12]}-4{digits[13:16]}-{variant}{digits[17:20]}-{digits[20:]}"


def timestamp(seconds: float | None = None) -> str:
    """UTC as `YYYY-MM-DDThh:mm:ssZ`: now, or the given time kept within the years that XML dates and VITAM take."""
    if seconds is None:
        moment = datetime.now(UTC)
    else:
        moment = datetime.fromtimestamp(min(max(seconds, _EARLIEST), _LATEST), UTC)
    return f"{moment.isoformat()[:19]}Z"


def can_be_a_date(seconds: float) -> bool:
    return _EARLIEST < seconds < _LATEST


def date_warning(stated: float, on_disk: float) -> str | None:
    """What to say of a file whose date the disk or the METS cannot hold. None if both can.

    A disk holds a range of years, 1901 to 2446 on ext4, and puts the nearest in place of any other.
    """
    if not can_be_a_date(stated):
        problem = f"has a date that cannot be true ({stated} seconds from 1970)"
        return f"{problem}. The METS has {timestamp(on_disk)[:10]} in its place."
    if abs(stated - on_disk) < _COARSEST_CLOCK:
        return None
    problem = f"is dated {timestamp(stated)[:10]}, which the site's disk cannot hold"
    return f"{problem}. The METS has that date; the file itself is dated {timestamp(on_disk)[:10]}."


def kind_of(status: os.stat_result) -> Kind:
    kinds: dict[int, Kind] = {stat.S_IFREG: "file", stat.S_IFDIR: "folder", stat.S_IFLNK: "link"}
    return kinds.get(stat.S_IFMT(status.st_mode), "special")


@dataclass(slots=True, eq=False)
class File:
    """A file, folder or link of a package. Change one only through its `Package`, which records the change."""

    number: int
    """Its place in the package's inventory, from 0."""
    id: str
    path: str
    """From the package's root, now. Bytes that are not UTF-8 are held as `os.fsdecode` holds them."""
    original_path: str
    """From the deposit's root, on arrival."""
    kind: Kind = "file"
    origin: Origin = "deposit"
    use: str = "original"
    """Its METS file group: original, metadata, submissionDocumentation, preservation, access ... or log."""
    size: int = 0
    mtime_ns: int = 0
    sha256: str | None = None
    puid: str | None = None
    format_name: str | None = None
    format_version: str | None = None
    mime_type: str | None = None
    source_id: str | None = None
    """The file that it was extracted or derived from."""
    removed: str | None = None
    """Why it is no longer in the package."""
    facts: dict[str, Any] = field(default_factory=dict)
    """What steps have found out about these bytes, as JSON values. Emptied when a person edits the file."""
    warnings: dict[str, list[str]] = field(default_factory=dict)
    """By step."""

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    @property
    def given_name(self) -> str:
        """The name that a person gave it, before it was made safe."""
        return str(self.facts.get("given_name") or self.name)

    @property
    def modified(self) -> str:
        """Its date. One that came from a container, and that the disk could not hold, is among the facts."""
        return timestamp(self.facts.get("stated_mtime", self.mtime_ns // 10**9))

    @property
    def in_aip(self) -> bool:
        """All that is present goes into the AIP, but for what was generated for the DIP alone."""
        return not self.removed and not (self.origin == "generated" and self.use == "access")

    def matches(self, status: os.stat_result) -> bool:
        return (self.size, self.mtime_ns) == (status.st_size, status.st_mtime_ns)


FILE_FIELDS = tuple(item.name for item in fields(File))


class Event(NamedTuple):
    """A PREMIS event: of one file, or of the whole package if `file_number` is None."""

    id: str
    file_number: int | None
    type: str
    time: str
    outcome: str = ""
    detail: str = ""
    note: str = ""
    agent: str = ""
    """The person responsible, where one is known."""


def inventory_lines(header: dict[str, Any], entries: Iterable[File]) -> Iterator[str]:
    """JSON Lines: the package, then each entry that it ever had. A byte that is not UTF-8 is written `\\udcXX`."""
    yield json.dumps({"format": FORMAT_VERSION, **header}) + "\n"
    for entry in entries:
        values = {name: value for name in FILE_FIELDS if (value := getattr(entry, name)) is not None and value != {}}
        yield json.dumps(values) + "\n"


def read_inventory(rows: Iterable[bytes]) -> tuple[dict[str, Any], Iterator[File]]:
    records = map(json.loads, rows)
    return next(records), (File(**record) for record in records)
