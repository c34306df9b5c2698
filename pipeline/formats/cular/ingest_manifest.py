"""Reads an ingest manifest, and finds all that is wrong with it at once."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

from pipeline.base.text import counted, decode_prose, tidy
from pipeline.errors import Failure, FileProblem, suggestion
from pipeline.formats.cular.collection import Collection
from pipeline.formats.cular.json_text import parse_manifest
from pipeline.model.tree import ancestors

Record = dict[str, Any]
_COLLECTION = ("steward", "depositor", "collection_id", "documentation", "number_packages", "packages")
_PACKAGE = ("package_id", "source_path", "bibid", "local_id", "number_files", "files")
_FILE = ("filepath", "sha1", "md5", "size", "tool_version", "media_type")
_NUMBERS, _LISTS = ("size", "number_files", "number_packages"), ("packages", "files")
_SHAPES = {
    "sha1": (re.compile("[0-9a-f]{40}"), "40 hexadecimal digits"),
    "md5": (re.compile("[0-9a-f]{32}"), "32 hexadecimal digits"),
    "package_id": (re.compile("urn:uuid:[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}"), "urn:uuid: and a UUID"),
    "steward": (re.compile("[a-zA-Z]{1,4}[0-9]{1,6}"), "1 to 4 letters, then 1 to 6 digits"),
    "documentation": (re.compile("..+", re.DOTALL), "at least two characters"),
    "collection_id": (re.compile("[^/]+"), "a name with no /"),
    "depositor": (re.compile("[^.].*"), "a name that does not begin with a dot"),
}
_UNSTORABLE = re.compile("[\0\ud800-\udfff]")
_KEY_BYTES = 1024


@dataclass(frozen=True)
class IngestManifest:
    content: Record
    """As in the file, with blank values left out, and digests in lower case."""
    warnings: list[str]

    @property
    def collection(self) -> Collection:
        return Collection(self.content["depositor"], self.content["collection_id"])

    @property
    def packages(self) -> list[Record]:
        return list(self.content["packages"])

    @property
    def files(self) -> list[Record]:
        return [file for package in self.packages for file in package["files"]]


def read_ingest_manifest(data: bytes, name: str) -> IngestManifest:
    """Raises the Failure `manifest-invalid`. A wrong count, or the lack of what can be computed, is a warning."""
    try:
        text, warnings = decode_prose(data, name)
        given = parse_manifest(text, name)
    except FileProblem as problem:
        raise Failure("manifest-invalid", f"{name} cannot be read.", [str(problem)]) from None
    reader = _Reader()
    manifest = IngestManifest(reader.collection(given), warnings)
    if problems := reader.problems or _clashes(manifest):
        raise Failure("manifest-invalid", f"{name} has {counted(len(problems), 'mistake')}.", problems)
    warnings += reader.warnings
    warnings += [
        f"The manifest gives no {key} for {counted(n, 'file')}: it will be computed." for key, n in reader.lacks.items()
    ]
    return manifest


class _Reader:
    def __init__(self) -> None:
        self.problems: list[str] = []
        self.warnings: list[str] = []
        self.lacks: Counter[str] = Counter()

    def collection(self, given: Record) -> Record:
        place = "The collection"
        record = self._record(given, place, _COLLECTION, ("depositor", "collection_id", "documentation", "packages"))
        record["packages"] = [self._package(item, n) for n, item in enumerate(record.get("packages", []), 1)]
        self._count(record, "number_packages", "packages", place)
        if "steward" not in record:
            self.warnings.append("The manifest names no steward.")
        return record

    def _package(self, given: object, number: int) -> Record:
        place = f"Package {number}"
        record = self._record(given, place, _PACKAGE, ("package_id", "source_path", "files"))
        record["files"] = [self._file(item, f"{place}, file {n}") for n, item in enumerate(record.get("files", []), 1)]
        self._count(record, "number_files", "files", place)
        return record

    def _file(self, given: object, place: str) -> Record:
        if isinstance(given, dict) and isinstance(given.get("filepath"), str):
            place = f"{place} ({given['filepath']})"
        record = self._record(given, place, _FILE, ("filepath",))
        self.lacks.update(key for key in ("sha1", "size") if key not in record)
        # These two are meant to be there, and blank.
        self.lacks.update(key for key in ("tool_version", "media_type") if isinstance(given, dict) and key not in given)
        return record

    def _count(self, record: Record, key: str, items: str, place: str) -> None:
        if record.get(key, found := len(record[items])) != found:
            self.warnings.append(f"{place}: {key} is {record[key]:,}, but the manifest lists {found:,}.")

    def _record(self, given: object, place: str, keys: tuple[str, ...], required: tuple[str, ...]) -> Record:
        if not isinstance(given, dict):
            self.problems.append(f'{place}: it must be an object, such as {{"{required[0]}": ...}}.')
            return {}
        record, faulty = {}, set()
        for key, value in given.items():
            if key not in keys:
                hint = "Only a collection's manifest has it." if key == "ingest_date" else suggestion(key, keys)
                self.problems.append(f'{place}: unknown key "{key}". {hint}')
            elif value not in (None, []) and not (isinstance(value, str) and not value.strip()):
                try:
                    record[key] = _value(key, value)
                except ValueError as wanted:
                    faulty.add(key)
                    said = self.warnings if key.startswith("number_") else self.problems
                    said.append(f"{place}: {key} must be {wanted}, not {repr(value)[:80]}.")
        self.problems += [f"{place}: {key} is missing or blank." for key in required if key not in {*record, *faulty}]
        return record


def _value(key: str, value: object) -> object:
    """Raises ValueError with what the value should have been."""
    if key in _LISTS:
        if not isinstance(value, list):
            raise ValueError("a list")
        return value
    if key in _NUMBERS:
        if not (digits := re.fullmatch(r"([0-9]{1,18})(\.0)?", str(value).strip())):
            raise ValueError("a whole number")
        return int(digits[1])
    if type(value) not in (str, int) or _UNSTORABLE.search(text := str(value)):
        raise ValueError("text")
    if key not in ("filepath", "source_path"):
        text = tidy(text).lower() if key in ("sha1", "md5", "package_id") else tidy(text)
    if key in _SHAPES and not _SHAPES[key][0].fullmatch(text):
        raise ValueError(_SHAPES[key][1])
    if key in ("filepath", "depositor", "collection_id") and {"", ".", ".."} & set(text.split("/")):
        raise ValueError("a plain relative path, with no empty, . or .. part")
    return text


def _clashes(manifest: IngestManifest) -> list[str]:
    """A key in a store holds no package id, so a path must be unique in the whole collection."""
    ids = Counter(package["package_id"] for package in manifest.packages)
    paths, collection = Counter(file["filepath"] for file in manifest.files), manifest.collection
    problems = [f"{name}: is listed {times} times. Keep one." for name, times in (ids + paths).items() if times > 1]
    folders = {folder for path in paths for folder in ancestors(path)}
    problems += [f"{path}: is listed as a file, and as a folder of others." for path in paths if path in folders]
    if collection.manifest_name in paths.keys() | folders:
        problems.append(f"{collection.manifest_name}: is the name of the collection's own manifest. Rename the file.")
    too_long = (path for path in paths if len(collection.key(path).encode()) > _KEY_BYTES)
    return problems + [f"{path}: makes a key longer than S3's {_KEY_BYTES:,} bytes. Shorten it." for path in too_long]
