"""Reading a deposited BagIt bag.

The bagit library reads the declaration, bag-info and fetch.txt. It is not given the manifests, since it strips spaces
from names, misreads `%25`, skips lines that it cannot parse, follows links, and stops at the first kind of fault.
"""

import posixpath
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import reduce
from pathlib import Path
from typing import Any

from pipeline.base.digests import ALGORITHMS
from pipeline.base.names import is_system_file
from pipeline.base.text import lines
from pipeline.formats.bag_manifest import MANIFEST_NAME, algorithm_of, is_tag_manifest, parse_manifest, unescaped_paths
from pipeline.formats.paths import PathIndex
from pipeline.message import Message
from pipeline.model.file import File

_TAG_FILES = ("bagit.txt", "bag-info.txt", "package-info.txt", "fetch.txt")


@dataclass
class Bag:
    """What a bag claims, and what is wrong with it short of hashing its files."""

    version: tuple[int, ...] = ()
    info: list[tuple[str, str]] = field(default_factory=list)
    claims: dict[File, list[tuple[str, str]]] = field(default_factory=lambda: defaultdict(list))
    """For each file, its algorithms and digests."""
    unlisted_system_files: list[File] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


def is_bag(entries: Mapping[str, File]) -> bool:
    """Whether a deposit is a bag. A payload with a manifest is one, so a lost declaration cannot avoid the checks."""
    has_manifest = any(f"manifest-{algorithm}.txt" in entries for algorithm in ALGORITHMS)
    return "bagit.txt" in entries or ("data" in entries and has_manifest)


def is_tag_file(path: str) -> bool:
    """Whether this is one of the tag files that BagIt defines, which are read whole."""
    return path in _TAG_FILES or MANIFEST_NAME.fullmatch(path) is not None


def read_bag(root: Path, entries: Mapping[str, File]) -> Bag:
    """Read the tag files, and compare them with the names and sizes of the `entries`, which are by path."""
    bag = Bag()
    tags = [entry for path, entry in entries.items() if is_tag_file(path)]
    bag.problems += [
        Message("bag-tag-no-file", "{path}: must be a plain file.", path=entry.path)
        for entry in tags
        if entry.kind != "file"
    ]
    if "bagit.txt" not in entries:
        bag.problems.append(Message("bag-declaration-missing", "bagit.txt: the declaration is missing."))
    if bag.problems or (encoding := _read_tags(root, bag)) is None:
        return bag
    if "data" not in entries or entries["data"].kind != "folder":
        bag.problems.append(Message("bag-payload-missing", "data/: the payload folder is missing."))
    files = {path: entry for path, entry in entries.items() if entry.kind == "file"}
    index = PathIndex(files)
    listings = {}
    for entry in tags:
        if algorithm := algorithm_of(entry.path):
            listed = _read_manifest(root / entry.path, algorithm, encoding, index, bag)
            if not is_tag_manifest(entry.path):
                listings[entry.path] = listed
    if not listings:
        bag.problems.append(
            Message(
                "bag-manifest-missing", "There is no payload manifest for any of: {algorithms}.", algorithms=ALGORITHMS
            )
        )
    else:
        payload = [entry for path, entry in files.items() if path.startswith("data/")]
        _check_listed(payload, listings, bag)
        _check_oxum(payload, bag)
    return bag


def _read_tags(root: Path, bag: Bag) -> str | None:
    """Fill in the version and bag-info, and return the encoding of the tag files."""
    import bagit

    declaration = (root / "bagit.txt").read_bytes()
    if declaration.startswith(b"\xef\xbb\xbf"):
        bag.problems.append(
            Message(
                "bag-declaration-has-bom",
                "bagit.txt: starts with a byte-order mark, which BagIt forbids. Save it without one.",
            )
        )
        return None
    tags_only: Any = type("TagsOnly", (bagit.Bag,), {"_load_manifests": lambda self: None})
    try:
        parsed = tags_only(str(root))
        parsed.validate_fetch()
    except UnicodeError:
        bag.problems.append(
            Message(
                "bag-tags-misencoded",
                "bag-info.txt or another tag file is not in the encoding that bagit.txt declares.",
            )
        )
        return None
    except (bagit.BagError, ValueError, TypeError, AttributeError, LookupError) as error:
        reason = str(error).replace(f"{root}/", "")
        bag.problems.append(Message("bag-tags-unreadable", "The tag files cannot be read: {reason}", reason=reason))
        return None
    bag.version = parsed.version_info
    if bag.version >= (1, 0) and re.search(rb"(?m)^[ \t]|[ \t]:", declaration):
        bag.problems.append(
            Message(
                "bag-declaration-has-space",
                "bagit.txt: has white space before a label or a colon, which BagIt 1.0 forbids.",
            )
        )
    for label, values in parsed.info.items():
        bag.info += [(label, value) for value in (values if isinstance(values, list) else [values])]
    return str(parsed.encoding)


def _read_manifest(manifest: Path, algorithm: str, encoding: str, files: PathIndex[File], bag: Bag) -> set[File]:
    """Add a manifest's claims to the bag, and return the files that it lists."""
    name = manifest.name
    try:
        text = manifest.read_bytes().decode(encoding, "surrogateescape").lstrip("\ufeff")
    except UnicodeError:
        bag.problems.append(
            Message(
                "bag-manifest-misencoded",
                "{manifest}: is not in {encoding}, as bagit.txt declares.",
                manifest=name,
                encoding=encoding,
            )
        )
        return set()
    entries = list(parse_manifest(name, lines(text), bag.problems))
    meant = unescaped_paths((written for _, _, written in entries), files)
    listed, seen = set(), set()
    for number, digest, written in entries:
        if posixpath.normpath(written).startswith(("/", "../", "~/")):
            bag.problems.append(
                Message(
                    "bag-path-outside",
                    "{manifest}, line {line}: {path} is outside the bag.",
                    manifest=name,
                    line=number,
                    path=written,
                )
            )
        elif (file := files.find(meant.get(written, written)) or files.find(written)) is None:
            bag.problems.append(
                Message(
                    "bag-file-absent",
                    "{path}: is listed in {manifest}, but is not a file in the bag.",
                    path=written,
                    manifest=name,
                )
            )
        elif written in seen and bag.version >= (1, 0):
            bag.problems.append(
                Message("bag-file-listed-twice", "{path}: is listed twice in {manifest}.", path=written, manifest=name)
            )
        else:
            seen.add(written)
            listed.add(file)
            bag.claims[file].append((algorithm, digest.lower()))
    return listed


def _check_listed(payload: list[File], listings: dict[str, set[File]], bag: Bag) -> None:
    """Note the files that are in no manifest. From BagIt 1.0 on, each must be in all of them."""
    for file in payload:
        lacking = [name for name, listed in listings.items() if file not in listed]
        if len(lacking) == len(listings) and is_system_file(file.name):
            bag.unlisted_system_files.append(file)
        elif len(lacking) == len(listings) or (lacking and bag.version >= (1, 0)):
            bag.problems.append(
                Message(
                    "bag-file-unlisted",
                    "{path}: is in the bag, but is not listed in {manifests}.",
                    path=file.path,
                    manifests=reduce(_either, lacking),
                )
            )


def _check_oxum(payload: list[File], bag: Bag) -> None:
    """Compare the payload with the bytes and files that bag-info promises. Unlisted system files may count or not."""
    unlisted = set(bag.unlisted_system_files)
    found = _oxum_of([file for file in payload if file not in unlisted])
    for oxum in (value for label, value in bag.info if label.lower() == "payload-oxum"):
        if not (match := re.fullmatch(r"(\d{1,30})\.(\d{1,30})", oxum)):
            bag.problems.append(
                Message("bag-oxum-malformed", "Payload-Oxum: '{oxum}' is not of the form bytes.files.", oxum=oxum)
            )
        elif (int(match[1]), int(match[2])) not in (found, _oxum_of(payload)):
            bag.problems.append(
                Message(
                    "bag-oxum-wrong",
                    "Payload-Oxum: promises {oxum} (bytes.files), but data/ holds {size}.{count}.",
                    oxum=oxum,
                    size=found[0],
                    count=found[1],
                )
            )


def _either(one: str, other: str) -> str:
    return Message("bag-either-manifest", "{one} or {other}", one=one, other=other)


def _oxum_of(files: list[File]) -> tuple[int, int]:
    return sum(file.size for file in files), len(files)
