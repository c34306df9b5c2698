"""Gives each entry of a container a path of its own, inside the folder that it is unpacked into."""

import re
import struct
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from pipeline.base.names import NamePool, fit, is_system_file
from pipeline.formats.containers.harvest import Member
from pipeline.formats.layout import RESERVED
from pipeline.formats.limits import check_count, check_path
from pipeline.model.file import PRIVATE
from pipeline.settings.limits import LimitSettings

EMPTY_FORK_SIZE = 286
_APPLE_DOUBLE, _RESOURCE_FORK = b"\0\5\x16\7", 2
_UNENCODABLE = re.compile("[\0\ud800-\udc7f\udd00-\udfff]")


class Placed(NamedTuple):
    member: Member
    path: str
    written: str
    """Its path as the container has it, made relative. It differs where a name is repeated or too long."""


@dataclass
class Arrangement:
    placed: list[Placed] = field(default_factory=list)
    """Parents first, with the folders that the container only implies."""
    litter: list[Placed] = field(default_factory=list)
    """What macOS added while packing, and what lay beside the wrapper."""
    wrapper: str = ""
    warnings: list[str] = field(default_factory=list)


def arrange(members: list[Member], limits: LimitSettings, *, unwrap: bool) -> Arrangement:
    """With `unwrap`, one folder around everything is dropped, unless it is one of a package's own."""
    found = Arrangement()
    content: list[tuple[Member, list[str]]] = []
    for member in members:
        parts = _parts(member, found)
        if parts and _is_finder_litter(member, parts):
            found.litter.append(Placed(member, "/".join(parts), "/".join(parts)))
        elif parts[:1] == ["__MACOSX"] and member.kind == "file" and parts[-1].startswith("._"):
            content.append((member, parts[1:]))  # A resource fork can be the document itself.
        elif parts and not (parts[0] == "__MACOSX" and member.kind == "folder"):
            content.append((member, parts))
    if unwrap:
        content = _unwrap(content, found)
    tree = _Tree(found, limits)
    for member, parts in content:
        tree.place(member, parts)
    return found


def _parts(member: Member, found: Arrangement) -> list[str]:
    written = [part for part in _UNENCODABLE.sub("-", member.name).split("/") if part not in ("", ".")]
    parts = [part for part in written if part != ".."] or ([] if member.kind == "folder" else ["unnamed"])
    if member.kind != "folder" and (parts != written or member.name.startswith("/")):
        found.warnings.append(f"has the entry '{member.name}', whose path leads outside it. It was put inside.")
    return parts


def _is_finder_litter(member: Member, parts: list[str]) -> bool:
    if not member.data or not (member.from_finder or (parts[0] == "__MACOSX" and parts[-1].startswith("._"))):
        return False
    with member.data.open("rb") as stream:
        head = stream.read(26 + 12 * 16)
    if not head.startswith(_APPLE_DOUBLE):
        return not head
    starts = range(26, min(len(head) - 11, 26 + 12 * int.from_bytes(head[24:26])), 12)
    sections = (struct.unpack_from(">III", head, start) for start in starts)
    return not any(kind == _RESOURCE_FORK and size > EMPTY_FORK_SIZE for kind, _, size in sections)


def _unwrap(content: list[tuple[Member, list[str]]], found: Arrangement) -> list[tuple[Member, list[str]]]:
    folders = {parts[0] for member, parts in content if parts[1:] or member.kind == "folder"}
    loose = [(member, parts[0]) for member, parts in content if not parts[1:] and member.kind != "folder"]
    if len(folders) != 1 or (wrapper := folders.pop()).lower() in RESERVED:
        return content
    if not all(is_system_file(name) or name == f"._{wrapper}" for _, name in loose):
        return content
    found.wrapper = wrapper
    found.litter += [Placed(member, name, name) for member, name in loose]
    return [(member, parts[1:]) for member, parts in content if parts[1:]]


class _Tree:
    def __init__(self, found: Arrangement, limits: LimitSettings) -> None:
        self.found, self.limits = found, limits
        self.folders: dict[str, Placed] = {}
        """By path as written."""
        self.taken = {PRIVATE}
        self.pools: dict[str, NamePool] = defaultdict(NamePool)

    def place(self, member: Member, parts: list[str]) -> None:
        written = "/".join(parts)
        check_path(written, member.kind == "folder", self.limits)
        parent = self.folders.get(written.rpartition("/")[0])
        for depth in range(1, len(parts)) if parent is None else ():
            above = "/".join(parts[:depth])
            parent = self.folders.get(above) or self.enter(Member(above, "folder", None), above, parent)
        if member.kind == "folder" and written in self.folders:
            self.folders[written].member.mtime = member.mtime
        else:
            self.enter(member, written, parent)

    def enter(self, member: Member, written: str, parent: Placed | None) -> Placed:
        prefix = f"{parent.path}/" if parent else ""
        name = wanted = fit(written.rpartition("/")[2])
        while prefix + name in self.taken:
            name = self.pools[prefix].claim(wanted)
        if name != wanted and written != PRIVATE:
            self.found.warnings.append(f"has more than one '{written}'. All were kept; one is '{prefix}{name}'.")
        placed = Placed(member, prefix + name, written)
        self.taken.add(placed.path)
        self.found.placed.append(placed)
        check_count(len(self.found.placed), self.limits, "A container")
        if member.kind == "folder":
            self.folders[written] = placed
        return placed
