"""A collection's manifest: where it lies, merging into it, and comparing it with what a store holds."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from pipeline.base.text import decode
from pipeline.errors import FileProblem
from pipeline.formats.cular.json_text import parse_manifest

Record = dict[str, Any]


class Collection(NamedTuple):
    depositor: str
    name: str

    def __str__(self) -> str:
        return f"{self.depositor}/{self.name}"

    def key(self, filepath: str) -> str:
        """The path is taken as the manifest spells it, percent signs included."""
        return f"{self}/{filepath}"

    @property
    def manifest_name(self) -> str:
        # Only the first slash is replaced, as in the collections that CULAR has stored.
        return f"_EM_{self.depositor.replace('/', '_', 1)}_{self.name}.json"


class Differences(NamedTuple):
    """A sentence for each file, by its path."""

    missing: dict[str, str]
    changed: dict[str, str]
    unlisted: dict[str, str]


def read_collection_manifest(data: bytes, name: str) -> Record:
    """Lenient, since older manifests lack fields that are now required. Whatever is there is kept."""
    text, _, guessed = decode(data)
    if guessed:
        raise FileProblem(name, None, "it is not UTF-8.")
    manifest = parse_manifest(text, name)
    if not all(_all_have(package.get("files"), "filepath") for package in _packages(manifest, name)):
        raise FileProblem(name, None, 'each package must have "files", each with its "filepath".')
    return manifest


def _packages(manifest: Record, name: str) -> list[Record]:
    if not _all_have(manifest.get("packages"), "package_id"):
        raise FileProblem(name, None, 'it must have "packages", each with its "package_id".')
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


def compare(collection: Collection, listed: Mapping[str, Record], found: Mapping[str, Record]) -> Differences:
    """By path, on the size and the digests that both sides give. The collection's own manifest does not count."""
    missing = {path: f"{path}: is missing." for path in listed if path not in found}
    others = (path for path in found if path not in listed and path != collection.manifest_name)
    changed = {}
    for path in (path for path in listed if path in found):
        for key, label in (("size", "size"), ("sha1", "SHA-1"), ("md5", "MD5")):
            wanted, actual = listed[path].get(key), found[path].get(key)
            if wanted not in (None, "") and actual not in (None, "") and str(wanted).lower() != str(actual).lower():
                changed[path] = f"{path}: its {label} is {actual} instead of {wanted}."
                break
    return Differences(missing, changed, {path: f"{path}: is not in the manifest." for path in others})
