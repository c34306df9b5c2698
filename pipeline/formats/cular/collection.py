"""A collection's manifest: where it lies, merging into it, and comparing it with what a store holds."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Self

from pipeline.base.text import decode
from pipeline.errors import FileProblem
from pipeline.formats.cular.json_text import parse_manifest
from pipeline.message import Message

Record = dict[str, Any]
JOB_MANIFEST = "ingest_manifest.json"
"""What a job's own manifest is called in its folder."""


class Collection(NamedTuple):
    depositor: str
    name: str

    @classmethod
    def named(cls, text: str) -> Self:
        """From `depositor/name`. Only the depositor may hold a slash."""
        depositor, _, name = text.rpartition("/")
        return cls(depositor, name)

    def __str__(self) -> str:
        return f"{self.depositor}/{self.name}"

    def key(self, filepath: str) -> str:
        """A file's key in a store. The path is taken as the manifest spells it, percent signs included."""
        return f"{self}/{filepath}"

    @property
    def manifest_name(self) -> str:
        # Only the first slash is replaced, as in the collections that CULAR has stored.
        return f"_EM_{self.depositor.replace('/', '_', 1)}_{self.name}.json"


class ListingDifferences(NamedTuple):
    """How the files that were found differ from those that a manifest lists, by path."""

    missing: list[str]
    changed: dict[str, Message]
    """With a clause that says how, such as "its size is 2 instead of 1"."""
    unlisted: list[str]


def read_collection_manifest(data: bytes, name: str) -> Record:
    """Read a collection's manifest, keeping all that is in it. Older ones lack fields that are now required."""
    text, _, guessed = decode(data)
    if guessed:
        raise FileProblem(name, None, Message("cular-not-utf8", "it is not UTF-8."))
    manifest = parse_manifest(text, name)
    if not all(_all_have(package.get("files"), "filepath") for package in _packages(manifest, name)):
        raise FileProblem(
            name, None, Message("cular-files-missing", 'each package must have "files", each with its "filepath".')
        )
    return manifest


def _packages(manifest: Record, name: str) -> list[Record]:
    if not _all_have(manifest.get("packages"), "package_id"):
        raise FileProblem(
            name, None, Message("cular-packages-missing", 'it must have "packages", each with its "package_id".')
        )
    return list(manifest["packages"])


def _all_have(items: object, key: str) -> bool:
    return isinstance(items, list) and all(isinstance(item, dict) and isinstance(item.get(key), str) for item in items)


def files_of(manifest: Record) -> dict[str, Record]:
    return {file["filepath"]: file for package in manifest["packages"] for file in package["files"]}


def merge(manifests: Iterable[Record]) -> Record:
    """Add each to those before it. Nothing is removed, and a value that is there stays: `compare` them first."""
    merged: Record = {}
    packages: dict[str, Record] = {}
    files: dict[str, Record] = {}
    for manifest in manifests:
        _fill(merged, manifest)
        earlier = set(files)  # An old manifest may list a path twice, and keeps both.
        for given in manifest["packages"]:
            new = [dict(file) for file in given["files"] if file["filepath"] not in earlier]
            for file in (file for file in given["files"] if file["filepath"] in earlier):
                _fill(files[file["filepath"]], file)
            files.update({file["filepath"]: file for file in new})
            if new or not given["files"] or given["package_id"] in packages:
                package = packages.setdefault(given["package_id"], {})
                _fill(package, given | {"files": []})
                package["files"] += new
                package["number_files"] = len(package["files"])
    return merged | {"number_packages": len(packages), "packages": list(packages.values())}


def _fill(record: Record, values: Record) -> None:
    record.update({key: value for key, value in values.items() if key not in record})


def compare(collection: Collection, listed: Mapping[str, Record], found: Mapping[str, Record]) -> ListingDifferences:
    """Compare two sets of files by path. The collection's own manifest does not count as unlisted."""
    return ListingDifferences(
        missing=[path for path in listed if path not in found],
        changed={path: how for path in listed if path in found and (how := difference(listed[path], found[path]))},
        unlisted=[path for path in found if path not in listed and path != collection.manifest_name],
    )


def difference(listed: Record, found: Record) -> Message | None:
    """The first of the size and the digests that both sides give, and that differs."""

    def differs(key: str) -> bool:
        if listed.get(key) in (None, "") or found.get(key) in (None, ""):
            return False
        return str(listed[key]).lower() != str(found[key]).lower()

    if differs("size"):
        return Message(
            "job-size-differs", "its size is {found} instead of {listed}", found=found["size"], listed=listed["size"]
        )
    for key, algorithm in (("sha1", "SHA-1"), ("md5", "MD5")):
        if differs(key):
            return Message(
                "job-digest-differs",
                "its {algorithm} is {found} instead of {listed}",
                algorithm=algorithm,
                found=found[key],
                listed=listed[key],
            )
    return None


def describe_changes(changed: Mapping[str, Message]) -> list[str]:
    """A sentence for each file of `ListingDifferences.changed`."""
    return [
        Message("job-file-differs", "{path}: {difference}.", path=path, difference=difference)
        for path, difference in changed.items()
    ]
