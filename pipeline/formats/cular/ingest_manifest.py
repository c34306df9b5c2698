"""Reads an ingest manifest, and finds all that is wrong with it at once."""

import re
from collections import Counter
from dataclasses import dataclass

from pipeline.base.ids import ID_PATTERN
from pipeline.base.plain_paths import is_plain_path
from pipeline.base.text import decode_prose, tidy
from pipeline.errors import Failure, FileProblem, suggestion
from pipeline.formats.cular.collection import Collection, Record
from pipeline.formats.cular.json_text import parse_manifest
from pipeline.message import Message
from pipeline.model.tree import ancestors

_COLLECTION = ("steward", "depositor", "collection_id", "documentation", "number_packages", "packages")
_PACKAGE = ("package_id", "source_path", "bibid", "local_id", "number_files", "files")
_FILE = ("filepath", "sha1", "md5", "size", "tool_version", "media_type")
_NUMBERS, _LISTS = ("size", "number_files", "number_packages"), ("packages", "files")


def _hex_digits(count: int) -> Message:
    return Message("cular-wants-hex", "{count} hexadecimal digits", count=count)


_SHAPES = {
    "sha1": (re.compile("[0-9a-f]{40}"), _hex_digits(40)),
    "md5": (re.compile("[0-9a-f]{32}"), _hex_digits(32)),
    "package_id": (
        re.compile(f"urn:uuid:{ID_PATTERN}"),
        Message("cular-wants-urn", "urn:uuid: and a UUID"),
    ),
    "steward": (
        re.compile("[a-zA-Z]{1,4}[0-9]{1,6}"),
        Message("cular-wants-steward", "1 to 4 letters, then 1 to 6 digits"),
    ),
    "documentation": (re.compile("..+", re.DOTALL), Message("cular-wants-two-characters", "at least two characters")),
    "collection_id": (re.compile("[^/]+"), Message("cular-wants-no-slash", "a name with no /")),
    "depositor": (re.compile("[^.].*"), Message("cular-wants-no-dot", "a name that does not begin with a dot")),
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
    """Read and check an ingest manifest, or raise the Failure `manifest-invalid` with all its mistakes.

    A wrong count, or the lack of what can be computed, is only a warning.
    """
    try:
        text, warnings = decode_prose(data, name)
        given = parse_manifest(text, name)
    except FileProblem as problem:
        raise Failure(
            "manifest-invalid", Message("cular-unreadable", "{name} cannot be read.", name=name), [str(problem)]
        ) from None
    reader = _ManifestReader()
    manifest = IngestManifest(reader.collection(given), warnings)
    if problems := reader.problems or _clashes(manifest):
        raise Failure(
            "manifest-invalid",
            Message("cular-mistakes", "{name} has {mistakes:# mistake|# mistakes}.", name=name, mistakes=len(problems)),
            problems,
        )
    warnings += reader.warnings
    warnings += [
        Message(
            "cular-will-be-computed",
            "The manifest gives no {key} for {files:# file|# files}: it will be computed.",
            key=key,
            files=n,
        )
        for key, n in reader.lacks.items()
    ]
    return manifest


class _ManifestReader:
    def __init__(self) -> None:
        self.problems: list[str] = []
        self.warnings: list[str] = []
        self.lacks: Counter[str] = Counter()

    def collection(self, given: Record) -> Record:
        place = Message("cular-place-collection", "The collection")
        record = self._record(given, place, _COLLECTION, ("depositor", "collection_id", "documentation", "packages"))
        record["packages"] = [self._package(item, n) for n, item in enumerate(record.get("packages", []), 1)]
        self._count(record, "number_packages", "packages", place)
        if "steward" not in record:
            self.warnings.append(Message("cular-no-steward", "The manifest names no steward."))
        return record

    def _package(self, given: object, number: int) -> Record:
        place = Message("cular-place-package", "Package {number}", number=number)
        record = self._record(given, place, _PACKAGE, ("package_id", "source_path", "files"))
        record["files"] = [self._file(item, number, n) for n, item in enumerate(record.get("files", []), 1)]
        self._count(record, "number_files", "files", place)
        return record

    def _file(self, given: object, package: int, number: int) -> Record:
        if isinstance(given, dict) and isinstance(given.get("filepath"), str):
            place: str = Message(
                "cular-place-named-file",
                "Package {package}, file {number} ({filepath})",
                package=package,
                number=number,
                filepath=given["filepath"],
            )
        else:
            place = Message("cular-place-file", "Package {package}, file {number}", package=package, number=number)
        record = self._record(given, place, _FILE, ("filepath",))
        self.lacks.update(key for key in ("sha1", "size") if key not in record)
        # These two are meant to be there, and blank.
        self.lacks.update(key for key in ("tool_version", "media_type") if isinstance(given, dict) and key not in given)
        return record

    def _count(self, record: Record, key: str, items: str, place: str) -> None:
        if record.get(key, found := len(record[items])) != found:
            self.warnings.append(
                Message(
                    "cular-count-wrong",
                    "{place}: {key} is {stated:,}, but the manifest lists {found:,}.",
                    place=place,
                    key=key,
                    stated=record[key],
                    found=found,
                )
            )

    def _record(self, given: object, place: str, keys: tuple[str, ...], required: tuple[str, ...]) -> Record:
        if not isinstance(given, dict):
            self.problems.append(
                Message(
                    "cular-not-an-object",
                    '{place}: it must be an object, such as {{"{key}": ...}}.',
                    place=place,
                    key=required[0],
                )
            )
            return {}
        record, faulty = {}, set()
        for key, value in given.items():
            if key not in keys:
                hint = (
                    Message("cular-collection-key", "Only a collection's manifest has it.")
                    if key == "ingest_date"
                    else suggestion(key, keys)
                )
                self.problems.append(
                    Message(
                        "cular-unknown-key", '{place}: unknown key "{key}". {hint}', place=place, key=key, hint=hint
                    )
                )
            elif value not in (None, []) and not (isinstance(value, str) and not value.strip()):
                try:
                    record[key] = _value(key, value)
                except ValueError as wanted:
                    faulty.add(key)
                    said = self.warnings if key.startswith("number_") else self.problems
                    said.append(
                        Message(
                            "cular-wrong-value",
                            "{place}: {key} must be {wanted}, not {given}.",
                            place=place,
                            key=key,
                            wanted=wanted,
                            given=repr(value)[:80],
                        )
                    )
        self.problems += [
            Message("cular-value-missing", "{place}: {key} is missing or blank.", place=place, key=key)
            for key in required
            if key not in {*record, *faulty}
        ]
        return record


def _value(key: str, value: object) -> object:
    """The value in its usual form. Raises ValueError with what it should have been."""
    if key in _LISTS:
        if not isinstance(value, list):
            raise ValueError(Message("cular-wants-list", "a list"))
        return value
    if key in _NUMBERS:
        if not (digits := re.fullmatch(r"([0-9]{1,18})(\.0)?", str(value).strip())):
            raise ValueError(Message("cular-wants-number", "a whole number"))
        return int(digits[1])
    if type(value) not in (str, int) or _UNSTORABLE.search(text := str(value)):
        raise ValueError(Message("cular-wants-text", "text"))
    if key not in ("filepath", "source_path"):
        text = tidy(text).lower() if key in ("sha1", "md5", "package_id") else tidy(text)
    if key in _SHAPES and not _SHAPES[key][0].fullmatch(text):
        raise ValueError(_SHAPES[key][1])
    if key in ("filepath", "depositor", "collection_id") and not is_plain_path(text):
        raise ValueError(Message("cular-wants-plain-path", "a plain relative path, with no empty, . or .. part"))
    return text


def _clashes(manifest: IngestManifest) -> list[str]:
    """The ids and paths that cannot be stored. A key holds no package id, so no two packages may share a path."""
    ids = Counter(package["package_id"] for package in manifest.packages)
    paths, collection = Counter(file["filepath"] for file in manifest.files), manifest.collection
    problems: list[str] = [
        Message("cular-listed-twice", "{name}: is listed {times} times. Keep one.", name=name, times=times)
        for name, times in (ids + paths).items()
        if times > 1
    ]
    folders = {folder for path in paths for folder in ancestors(path)}
    problems += [
        Message("cular-file-and-folder", "{path}: is listed as a file, and as a folder of others.", path=path)
        for path in paths
        if path in folders
    ]
    if collection.manifest_name in paths.keys() | folders:
        problems.append(
            Message(
                "cular-name-reserved",
                "{name}: is the name of the collection's own manifest. Rename the file.",
                name=collection.manifest_name,
            )
        )
    for path in paths:
        if len(collection.key(path).encode()) > _KEY_BYTES:
            problems.append(
                Message(
                    "cular-key-too-long",
                    "{path}: makes a key longer than S3's {limit:,} bytes. Shorten it.",
                    path=path,
                    limit=_KEY_BYTES,
                )
            )
    return problems
