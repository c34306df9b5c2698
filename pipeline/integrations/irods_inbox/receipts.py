"""What was taken from the inbox for each package. A receipt is written before its package exists."""

import hashlib
import itertools
import json
import re
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import NamedTuple

from pipeline.base import disk
from pipeline.connectors.targets.driver import Content, Listed
from pipeline.site import Site

KEY_PREFIX = "irods-"


class Taken(NamedTuple):
    """A data object as it was when we took it."""

    size: int
    modified: float
    sha256: str

    @property
    def content(self) -> Content:
        return Content(self.size, self.sha256)

    def is_still(self, listed: Listed | None) -> bool:
        """Whether iRODS lists it unchanged."""
        return listed is not None and listed.ready and (listed.size, listed.modified) == (self.size, self.modified)


@dataclass
class Receipt:
    key: str
    objects: dict[str, Taken] = field(default_factory=dict)
    """By path from the inbox."""
    replaces: list[str] = field(default_factory=list)
    """The failed packages whose objects were taken again."""
    confirmed: dict[str, list[str]] = field(default_factory=dict)
    """By path, the iRODS checksums that the bytes were found to have."""
    unchecked: dict[str, str] = field(default_factory=dict)
    """By path, the iRODS checksum of each object that has none in a scheme that we know."""

    def save(self, site: Site) -> None:
        disk.make_folders((file := receipt_file(site, self.key)).parent)
        disk.write_text(file, json.dumps(asdict(self)))


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:32]


def key_of(path: str, objects: Iterable[Listed]) -> str:
    """The intake key of the deposit at this path, in this state."""
    return f"{KEY_PREFIX}{_digest(path)}-{_digest(sorted((o.key, o.size, o.modified) for o in objects))}"


def is_key(text: str) -> bool:
    """Whether it has the form of an intake key. One that is read from an AVU may have been written by anybody."""
    return re.fullmatch(rf"{KEY_PREFIX}[0-9a-f]{{32}}-[0-9a-f]{{32}}(\+\d{{1,9}})?", text) is not None


def first_key(key: str) -> str:
    """The key without what `free_key` has added."""
    return key.partition("+")[0]


def free_key(site: Site, key: str) -> str:
    """The key, or a variant of it if its package was closed: a deposit that was withdrawn may come back unchanged."""
    variants = (f"{key}+{number}" if number else key for number in itertools.count())
    return next(variant for variant in variants if not is_closed(site, variant))


def is_closed(site: Site, key: str) -> bool:
    return receipt_file(site, key).with_suffix(".closed").exists()


def note_closed(site: Site, key: str) -> None:
    """Note that the package was closed because its deposit had been mended or withdrawn."""
    disk.make_folders((file := receipt_file(site, key).with_suffix(".closed")).parent)
    disk.write_text(file, "")


def receipt_file(site: Site, key: str) -> Path:
    place, _, state = key.rpartition("-")
    return site.var / "inbox" / place / f"{state}.json"


def receipts_beside(site: Site, key: str) -> dict[str, Receipt]:
    """The receipts of every state of the same deposit, by key."""
    receipts = {}
    for file in sorted(receipt_file(site, key).parent.glob("*.json")):
        saved = json.loads(file.read_bytes())
        objects = {path: Taken(*values) for path, values in saved["objects"].items()}
        confirmed, unchecked = saved.get("confirmed", {}), saved.get("unchecked", {})
        receipts[saved["key"]] = Receipt(saved["key"], objects, saved["replaces"], confirmed, unchecked)
    return receipts
