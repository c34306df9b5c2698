"""What describes the collections that are stored already: their manifests, and the manifest of manifests."""

import json
import re
from dataclasses import dataclass, field
from typing import NamedTuple

from pipeline.base.plain_paths import is_plain_path
from pipeline.base.text import decode, tidy
from pipeline.errors import FileProblem, UsageError
from pipeline.formats.cular.collection import Collection, Record, difference, read_collection_manifest
from pipeline.message import Message

_DIGESTS = {"sha1": re.compile("[0-9a-f]{40}"), "md5": re.compile("[0-9a-f]{32}")}
_SIZE = re.compile("[0-9]{1,18}")
_LONGEST_KEY = 1024


class ManifestEntry(NamedTuple):
    """What a manifest of manifests says of one collection."""

    collection: Collection
    sha1: str = ""
    """Of the collection's manifest, as written. It may be no SHA-1 at all."""
    key: str = ""
    """Where that manifest lies, if it is said."""


@dataclass
class ListedFiles:
    """What one or more manifests say that a collection's files are."""

    collection: Collection
    files: dict[str, Record] = field(default_factory=dict)
    """By path, those of `size`, `sha1` and `md5` that are given and well formed."""
    refused: dict[str, Message] = field(default_factory=dict)
    """By path, why a file cannot be taken at a manifest's word."""
    malformed: set[str] = field(default_factory=set)
    """The paths with a size or a digest that is none, and that was left out."""

    def add(self, manifest: Record, source: str) -> None:
        """Take in a manifest. A path to which two entries give different bytes is refused, whichever came first."""
        for file in (file for package in manifest["packages"] for file in package["files"]):
            if (path := file["filepath"]) in self.refused or path == self.collection.manifest_name:
                continue
            given, earlier = self._fixity_of(file), self.files.get(path)
            if not _can_be_key(self.collection.key(path)):
                self.refused[path] = Message("adopt-path-not-plain", "it is no path that a store can be asked for")
            elif earlier is None:
                self.files[path] = given
            elif how := difference(earlier, given):
                del self.files[path]
                self.refused[path] = Message(
                    "adopt-entries-disagree",
                    "two entries contradict each other: in {source} {difference}",
                    source=source,
                    difference=how,
                )
            else:
                earlier.update(given)

    def _fixity_of(self, file: Record) -> Record:
        given: Record = {}
        for name, pattern in (("size", _SIZE), *_DIGESTS.items()):
            if (value := file.get(name)) in (None, ""):
                continue
            if pattern.fullmatch(text := str(value).strip().lower()):
                given[name] = int(text) if name == "size" else text
            else:
                self.malformed.add(file["filepath"])
        return given


def _can_be_key(key: str) -> bool:
    try:
        return is_plain_path(key) and len(key.encode()) <= _LONGEST_KEY
    except UnicodeEncodeError:
        return False


def is_sha1(text: str) -> bool:
    return bool(_DIGESTS["sha1"].fullmatch(text))


def collection_named(text: str) -> Collection:
    """The collection that a person means by `DEPOSITOR/COLLECTION`."""
    if "/" not in (name := tidy(text).rstrip("/")) or not _can_be_key(name):
        raise UsageError(f"'{text}' is not a collection. Write DEPOSITOR/COLLECTION, such as RMC/RMA/films.")
    return Collection.named(name)


def read_manifest_of(collection: Collection, data: bytes, name: str) -> Record:
    """Read a collection's manifest, and refuse one that says that it is another's."""
    manifest = read_collection_manifest(data, name)
    named = "/".join(
        str(manifest.get(key) or default)
        for key, default in zip(("depositor", "collection_id"), collection, strict=True)
    )
    if named != str(collection):
        cause = Message(
            "cular-other-collection",
            "it is the manifest of {named}, and not of {collection}.",
            named=named,
            collection=str(collection),
        )
        raise FileProblem(name, None, cause)
    return manifest


def read_manifest_of_manifests(data: bytes, name: str) -> list[ManifestEntry]:
    """The collections that it lists, in its order and each once."""
    try:
        value = json.loads(decode(data)[0])
    except json.JSONDecodeError as error:
        raise FileProblem(name, error.lineno, f"this is not valid JSON: {error.msg}, column {error.colno}.") from None
    except (RecursionError, ValueError):
        raise FileProblem(name, None, "it nests too deeply, or holds a number that is too long.") from None
    if not isinstance(value, list) or not value:
        raise FileProblem(name, None, 'it must list collections: [{"depositor": ..., "collection": ...}, ...].')
    entries: dict[str, ManifestEntry] = {}
    for number, given in enumerate(value, 1):
        parts = [given.get(key) if isinstance(given, dict) else None for key in ("depositor", "collection")]
        if not all(isinstance(part, str) and _can_be_key(tidy(part)) for part in parts):
            raise FileProblem(name, None, f'entry {number} needs a "depositor" and a "collection", each a plain name.')
        collection = Collection.named("/".join(tidy(str(part)) for part in parts))
        entry = ManifestEntry(collection, str(given.get("sha1") or "").strip().lower(), str(given.get("s3_key") or ""))
        if entry.key and not _can_be_key(entry.key):
            raise FileProblem(name, None, f'the "s3_key" of entry {number} is not a plain relative path.')
        if entries.setdefault(str(collection), entry) != entry:
            raise FileProblem(
                name, None, f"entry {number} lists {collection} again, and differently. Keep one of them."
            )
    return list(entries.values())
