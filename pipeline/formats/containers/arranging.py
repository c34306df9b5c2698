"""Gives each entry of a container a path of its own, inside the folder that it is unpacked into."""

import re
import struct
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from pipeline.base.names import NamePool, fit, is_system_file
from pipeline.base.plain_paths import plain_names
from pipeline.formats.containers.contents import ContainerMember
from pipeline.formats.layout import RESERVED
from pipeline.formats.limits import check_count, check_path
from pipeline.message import Message
from pipeline.model.file import PRIVATE
from pipeline.settings.limits import LimitSettings

EMPTY_FORK_SIZE = 286
_APPLE_DOUBLE, _RESOURCE_FORK = b"\0\5\x16\7", 2
_HEADER_SIZE, _SECTION_SIZE, _MOST_SECTIONS = 26, 12, 16  # Of an AppleDouble file.
_A_CONTAINER = Message("limit-subject-container", "A container")
_UNENCODABLE = re.compile("[\0\ud800-\udc7f\udd00-\udfff]")


class Placed(NamedTuple):
    member: ContainerMember
    path: str
    written: str
    """Its path as the container has it, made relative. It differs where a name is repeated or too long."""


@dataclass
class Arrangement:
    placed: list[Placed] = field(default_factory=list)
    """Parents first, with the folders that the container only implies."""
    system_files: list[Placed] = field(default_factory=list)
    """What macOS added while packing, and what lay beside the wrapper."""
    wrapper: str = ""
    warnings: list[Message] = field(default_factory=list)


def arrange(members: list[ContainerMember], limits: LimitSettings, *, unwrap: bool) -> Arrangement:
    """Give each member a path, and set aside what macOS added.

    With `unwrap`, one folder around everything is dropped, unless it is one of a package's own.
    """
    found = Arrangement()
    content: list[tuple[ContainerMember, list[str]]] = []
    for member in members:
        parts = _parts(member, found)
        if parts and _holds_only_finder_data(member, parts):
            found.system_files.append(Placed(member, "/".join(parts), "/".join(parts)))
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


def _parts(member: ContainerMember, found: Arrangement) -> list[str]:
    """The names along a member's path, without those that would lead outside the folder."""
    written = _UNENCODABLE.sub("-", member.name)
    names = plain_names(written)
    if member.kind == "folder":
        return names
    if not names or written.startswith("/") or ".." in written.split("/"):
        warning = Message(
            "container-entry-leads-outside",
            "has the entry '{entry}', whose path leads outside it. It was put inside.",
            entry=member.name,
        )
        found.warnings.append(warning)
    return names or ["unnamed"]


def _holds_only_finder_data(member: ContainerMember, parts: list[str]) -> bool:
    """Whether it is a `._` file that macOS wrote while packing, with no resource fork worth keeping."""
    in_macos_folder = parts[0] == "__MACOSX" and parts[-1].startswith("._")
    if not member.data or not (member.from_finder or in_macos_folder):
        return False
    with member.data.open("rb") as stream:
        head = stream.read(_HEADER_SIZE + _SECTION_SIZE * _MOST_SECTIONS)
    if not head.startswith(_APPLE_DOUBLE):
        return not head
    stated = int.from_bytes(head[_HEADER_SIZE - 2 : _HEADER_SIZE])
    table = head[_HEADER_SIZE : _HEADER_SIZE + _SECTION_SIZE * stated]
    sections = struct.iter_unpack(">III", table[: len(table) - len(table) % _SECTION_SIZE])
    return not any(kind == _RESOURCE_FORK and size > EMPTY_FORK_SIZE for kind, _, size in sections)


def _unwrap(
    content: list[tuple[ContainerMember, list[str]]], found: Arrangement
) -> list[tuple[ContainerMember, list[str]]]:
    folders = {parts[0] for member, parts in content if parts[1:] or member.kind == "folder"}
    loose = [(member, parts[0]) for member, parts in content if not parts[1:] and member.kind != "folder"]
    if len(folders) != 1 or (wrapper := folders.pop()).lower() in RESERVED:
        return content
    if not all(is_system_file(name) or name == f"._{wrapper}" for _, name in loose):
        return content
    found.wrapper = wrapper
    found.system_files += [Placed(member, name, name) for member, name in loose]
    return [(member, parts[1:]) for member, parts in content if parts[1:]]


class _Tree:
    def __init__(self, found: Arrangement, limits: LimitSettings) -> None:
        self.found, self.limits = found, limits
        self.folders: dict[str, Placed] = {}
        """By path as written."""
        self.taken = {PRIVATE}
        self.pools: dict[str, NamePool] = defaultdict(NamePool)

    def place(self, member: ContainerMember, parts: list[str]) -> None:
        written = "/".join(parts)
        check_path(written, member.kind == "folder", self.limits)
        parent = self.folders.get(written.rpartition("/")[0])
        if parent is None:  # The container only implies the folders above it, if there are any.
            for depth in range(1, len(parts)):
                above = "/".join(parts[:depth])
                parent = self.folders.get(above) or self.enter(ContainerMember(above, "folder", None), above, parent)
        if member.kind == "folder" and written in self.folders:
            self.folders[written].member.mtime = member.mtime
        else:
            self.enter(member, written, parent)

    def enter(self, member: ContainerMember, written: str, parent: Placed | None) -> Placed:
        prefix = f"{parent.path}/" if parent else ""
        name = wanted = fit(written.rpartition("/")[2])
        while prefix + name in self.taken:
            name = self.pools[prefix].claim(wanted)
        if name != wanted and written != PRIVATE:
            warning = Message(
                "container-entry-repeated",
                "has more than one '{entry}'. All were kept; one is '{path}'.",
                entry=written,
                path=prefix + name,
            )
            self.found.warnings.append(warning)
        placed = Placed(member, prefix + name, written)
        self.taken.add(placed.path)
        self.found.placed.append(placed)
        check_count(len(self.found.placed), self.limits, _A_CONTAINER)
        if member.kind == "folder":
            self.folders[written] = placed
        return placed
