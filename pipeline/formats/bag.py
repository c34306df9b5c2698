"""Reading a deposited BagIt bag.

The bagit library reads the declaration, bag-info and fetch.txt. The manifests are read here, since it strips spaces
from names, misreads `%25`, skips lines that it cannot parse, follows links, and stops at the first kind of fault.
"""

import posixpath
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pipeline.base.digests import ALGORITHMS
from pipeline.base.names import is_system_file
from pipeline.base.text import lines
from pipeline.formats.paths import PathIndex
from pipeline.model.file import File

MANIFEST = re.compile(r"(tag)?manifest-(\w+)\.txt")
TAG_FILES = ("bagit.txt", "bag-info.txt", "package-info.txt", "fetch.txt")
_ENTRY = re.compile(r"\s*([0-9a-fA-F]+)[ \t]+\*?(.+)")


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
    """A payload with a manifest is a bag too, so that a lost declaration is a fault and not a way around the checks."""
    has_manifest = any(f"manifest-{algorithm}.txt" in entries for algorithm in ALGORITHMS)
    return "bagit.txt" in entries or ("data" in entries and has_manifest)


def read_bag(root: Path, entries: Mapping[str, File]) -> Bag:
    bag = Bag()
    tags = [entry for path, entry in entries.items() if path in TAG_FILES or MANIFEST.fullmatch(path)]
    bag.problems += [f"{entry.path}: must be a plain file." for entry in tags if entry.kind != "file"]
    if "bagit.txt" not in entries:
        bag.problems.append("bagit.txt: the declaration is missing.")
    if bag.problems or (encoding := _read_tags(root, bag)) is None:
        return bag
    if "data" not in entries or entries["data"].kind != "folder":
        bag.problems.append("data/: the payload folder is missing.")
    files = {path: entry for path, entry in entries.items() if entry.kind == "file"}
    index = PathIndex(files)
    listings = {}
    for entry in tags:
        if (name := MANIFEST.fullmatch(entry.path)) and name[2] in ALGORITHMS:
            listed = _read_manifest(root / entry.path, name[2], encoding, index, bag)
            if not name[1]:
                listings[entry.path] = listed
    if not listings:
        bag.problems.append(f"There is no payload manifest for any of: {', '.join(ALGORITHMS)}.")
    else:
        _check_payload([entry for path, entry in files.items() if path.startswith("data/")], listings, bag)
    return bag


def _read_tags(root: Path, bag: Bag) -> str | None:
    """Fill in the version and bag-info, and return the encoding of the tag files."""
    import bagit

    declaration = (root / "bagit.txt").read_bytes()
    if declaration.startswith(b"\xef\xbb\xbf"):
        bag.problems.append("bagit.txt: starts with a byte-order mark, which BagIt forbids. Save it without one.")
        return None
    tags_only: Any = type("TagsOnly", (bagit.Bag,), {"_load_manifests": lambda self: None})
    try:
        parsed = tags_only(str(root))
        parsed.validate_fetch()
    except UnicodeError:
        bag.problems.append("bag-info.txt or another tag file is not in the encoding that bagit.txt declares.")
        return None
    except (bagit.BagError, ValueError, TypeError, AttributeError, LookupError) as error:
        bag.problems.append(f"The tag files cannot be read: {str(error).replace(f'{root}/', '')}")
        return None
    bag.version = parsed.version_info
    if bag.version >= (1, 0) and re.search(rb"(?m)^[ \t]|[ \t]:", declaration):
        bag.problems.append("bagit.txt: has white space before a label or a colon, which BagIt 1.0 forbids.")
    for label, values in parsed.info.items():
        bag.info += [(label, value) for value in (values if isinstance(values, list) else [values])]
    return str(parsed.encoding)


def _read_manifest(manifest: Path, algorithm: str, encoding: str, index: PathIndex[File], bag: Bag) -> set[File]:
    try:
        text = manifest.read_bytes().decode(encoding, "surrogateescape").lstrip("\ufeff")
    except UnicodeError:
        bag.problems.append(f"{manifest.name}: is not in {encoding}, as bagit.txt declares.")
        return set()
    listed, seen = set(), set()
    for number, line in enumerate(lines(text), 1):
        if not line.strip() or line.startswith("#"):
            continue
        if not (match := _ENTRY.fullmatch(line)):
            bag.problems.append(f"{manifest.name}, line {number}: is not a checksum followed by a path.")
            continue
        digest, written = match[1].lower(), match[2]
        if posixpath.normpath(written).startswith(("/", "../", "~/")):
            bag.problems.append(f"{manifest.name}, line {number}: {written} is outside the bag.")
        elif (file := index.find(written)) is None:
            bag.problems.append(f"{written}: is listed in {manifest.name}, but is not a file in the bag.")
        elif written in seen and bag.version >= (1, 0):
            bag.problems.append(f"{written}: is listed twice in {manifest.name}.")
        else:
            seen.add(written)
            listed.add(file)
            bag.claims[file].append((algorithm, digest))
    return listed


def _check_payload(payload: list[File], listings: dict[str, set[File]], bag: Bag) -> None:
    for file in payload:
        lacking = [name for name, listed in listings.items() if file not in listed]
        if len(lacking) == len(listings) and is_system_file(file.name):
            bag.unlisted_system_files.append(file)
        elif len(lacking) == len(listings) or (lacking and bag.version >= (1, 0)):
            bag.problems.append(f"{file.path}: is in the bag, but is not listed in {' or '.join(lacking)}.")
    size = sum(file.size for file in payload)
    found = (size - sum(file.size for file in bag.unlisted_system_files), len(payload) - len(bag.unlisted_system_files))
    for oxum in (value for label, value in bag.info if label.lower() == "payload-oxum"):
        if not (match := re.fullmatch(r"(\d{1,30})\.(\d{1,30})", oxum)):
            bag.problems.append(f"Payload-Oxum: '{oxum}' is not of the form bytes.files.")
        elif (int(match[1]), int(match[2])) not in (found, (size, len(payload))):
            bag.problems.append(f"Payload-Oxum: promises {oxum} (bytes.files), but data/ holds {found[0]}.{found[1]}.")
