"""Finding the packs in what a person hands over: loose files, a SIP, a DIP or an AIP, as a folder, a zip or a tar."""

import posixpath
import stat
import tarfile
import zipfile
import zlib
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, cast

from lxml import etree

from pipeline.base import disk
from pipeline.formats.bag_manifest import algorithm_of, is_tag_manifest, parse_manifest
from pipeline.formats.seda.contents import read_contents
from pipeline.integrations.swh.objects import PACK_NAME
from pipeline.integrations.swh.packfile import ENDINGS, looks_like_pack

Opener = Callable[[], IO[bytes]]
Members = dict[str, Opener]
UNREADABLE = (OSError, EOFError, RuntimeError, zipfile.BadZipFile, tarfile.TarError, zlib.error, etree.XMLSyntaxError)
_CONTAINERS = (".zip", ".tar", ".tar.gz", ".tgz", ".tar.bz2")
_ALGORITHMS = ("md5", "sha1", "sha256", "sha384", "sha512")
_MANIFEST_BYTES = 256 << 20


@dataclass
class HandedPack:
    where: str
    """For people."""
    open: Opener | None
    """None if a manifest lists it, and it is not there."""
    name: str | None = None
    digests: dict[str, str] = field(default_factory=dict)
    """By algorithm, what a manifest says of it."""
    index: Opener | None = None


@dataclass
class Finding:
    packs: list[HandedPack] = field(default_factory=list)
    """They can be opened until the next finding is asked for."""
    others: list[str] = field(default_factory=list)
    """The files that are no pack, and no part of a pack's wrapping."""
    problems: list[str] = field(default_factory=list)


def findings(path: Path) -> Iterator[Finding]:
    """What lies loose at this path, and then what is in each zip or tar there. One inside another is not opened."""
    if path.is_dir():
        folder = path
        names = [name for name, status in disk.walk(path) if not stat.S_ISDIR(status.st_mode)]
    else:
        folder, names = path.parent, [path.name]
    boxes = {name for name in names if _is_container(folder / name)}
    loose: Members = {name: partial(_open_file, folder / name) for name in names if name not in boxes}
    yield _find(loose, f"{folder}/", folder.absolute().name)
    for name in sorted(boxes):
        try:
            with _members_of(folder / name) as members:
                yield _find(members, f"{folder / name}: ", "")
        except UNREADABLE as error:
            yield Finding(problems=[f"{folder / name} is damaged, or cannot be read: {error}"])


def _open_file(path: Path) -> IO[bytes]:
    return disk.open_regular(path.resolve())


def _is_container(path: Path) -> bool:
    """By its name, or by its first bytes: VITAM gives a DIP no name."""
    try:
        with _open_file(path) as stream:
            return path.name.lower().endswith(_CONTAINERS) or stream.read(4) == b"PK\x03\x04"
    except OSError:
        return False


@contextmanager
def _members_of(file: Path) -> Iterator[Members]:
    with _open_file(file) as stream:
        is_zip = stream.read(2) == b"PK" or file.suffix.lower() == ".zip"
        stream.seek(0)
        if is_zip:
            with zipfile.ZipFile(stream) as box:
                yield {posixpath.normpath(i.filename): partial(box.open, i) for i in box.infolist() if not i.is_dir()}
        else:
            with tarfile.open(fileobj=stream) as tar:
                files = (member for member in tar if member.isfile())
                yield {posixpath.normpath(m.name): cast(Opener, partial(tar.extractfile, m)) for m in files}


def _find(members: Members, prefix: str, top: str) -> Finding:
    """`prefix` and a member's path say where it is. `top` is the name of the folder that holds them all."""
    found: dict[str, HandedPack] = {}
    wrapping: set[str] = set()
    bags: set[PurePosixPath] = set()
    problems = []

    def pack_at(path: str) -> HandedPack:
        return found.setdefault(path, HandedPack(prefix + path, members.get(path)))

    for path, opener in members.items():
        folder, base = posixpath.split(path)
        try:
            if base.startswith("._"):  # What macOS adds to a zip or a disk.
                continue
            if base.endswith("manifest.xml"):
                wrapping |= {path, *_read_seda(opener, folder, members, pack_at)}
            elif (algorithm := algorithm_of(base)) and not is_tag_manifest(base):
                bags.add(PurePosixPath(folder))
                for digest, listed in _bag_entries(base, opener):
                    if listed.endswith(ENDINGS):
                        pack_at(posixpath.normpath(posixpath.join(folder, listed))).digests[algorithm] = digest.lower()
            elif base.lower().endswith(ENDINGS) or _begins_as_pack(opener):
                pack_at(path)
        except UNREADABLE as error:
            wrapping.add(path)
            problems.append(f"{prefix}{path} is damaged, or cannot be read: {error}")
    wrapping |= _complete_from_folders(found, members, top)
    rest = (PurePosixPath(path) for path in members if path not in found and path not in wrapping)
    others = [f"{prefix}{path}" for path in rest if path.name != "FORMAT.txt" and bags.isdisjoint(path.parents)]
    return Finding(list(found.values()), others, problems)


def _complete_from_folders(found: dict[str, HandedPack], members: Members, top: str) -> set[str]:
    """Give each pack the name of its folder, and the index beside it if there is no doubt. Returns those indexes."""
    packs_in, indexes_in, used = Counter(map(posixpath.dirname, found)), defaultdict(list), set()
    for path in members:
        if path.lower().endswith("index.txt") and not posixpath.basename(path).startswith("._"):
            indexes_in[posixpath.dirname(path)].append(path)
    for path, pack in found.items():
        if packs_in[folder := posixpath.dirname(path)] != 1:
            continue
        if PACK_NAME.fullmatch(above := posixpath.basename(folder) or top):
            pack.name = pack.name or above
        if not pack.index and len(indexes := indexes_in[folder]) == 1:
            pack.index = members[indexes[0]]
            used.add(indexes[0])
    return used


def _begins_as_pack(opener: Opener) -> bool:
    with opener() as stream:
        return looks_like_pack(stream.read(32))


def _bag_entries(name: str, opener: Opener) -> Iterator[tuple[str, str]]:
    with opener() as stream:
        lines = stream.read(_MANIFEST_BYTES).decode("utf-8-sig", "surrogateescape").splitlines()
    return ((digest, path) for _, digest, path in parse_manifest(name, lines, []))


def _read_seda(opener: Opener, folder: str, members: Members, pack_at: Callable[[str], HandedPack]) -> set[str]:
    """Describe the packs that a SEDA manifest lists. Returns the paths of all its objects."""
    with opener() as stream:
        contents = read_contents(stream)
    objects = [(posixpath.normpath(posixpath.join(folder, item.uri)), item) for item in contents.objects.values()]
    indexes = {item.group: path for path, item in objects if item.version == "TextContent_1"}
    for path, item in objects:
        title = contents.units.get(contents.holders.get(item.group, ""), "")
        is_named = bool(PACK_NAME.fullmatch(title))
        if item.version == "BinaryMaster_1" and (is_named or item.name.endswith(ENDINGS) or path.endswith(ENDINGS)):
            pack = pack_at(path)
            pack.name, pack.index = title if is_named else None, members.get(indexes.get(item.group, ""))
            if (algorithm := item.algorithm.lower().replace("-", "")) in _ALGORITHMS and item.digest:
                pack.digests[algorithm] = item.digest.lower()
    return {path for path, _ in objects}
