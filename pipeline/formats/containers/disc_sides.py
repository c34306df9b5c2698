"""Makes one list of the entries of two file systems on a disc, which mostly show the same files under other names."""

import hashlib
from collections import Counter

from pipeline.formats.containers.contents import ContainerMember

_EMPTY = hashlib.sha256().hexdigest()


def merge_sides(preferred: list[ContainerMember], other: list[ContainerMember]) -> list[ContainerMember]:
    """The preferred side's entries, and those of the other that have no counterpart, by name or else by content."""
    by_name = {member.name: member for member in preferred}
    for member in filter(_is_empty_file, preferred):  # The boot catalog, as plain ISO 9660 spells it.
        if member.name.endswith(("boot.catalog", "boot.cat")):
            by_name.setdefault(member.name.removesuffix("alog").upper(), member)
    paired: set[ContainerMember] = set()
    replaced: dict[ContainerMember, ContainerMember] = {}
    unpaired = []
    for member in other:
        twin = by_name.get(member.name)
        if twin is None or twin in paired or not _can_be_the_same(twin, member):
            unpaired.append(member)
            continue
        paired.add(twin)
        if _is_empty_file(twin) and not _is_empty_file(member):
            replaced[twin] = member
    renamed = Counter(_content(member) for member in preferred if member not in paired)
    merged = [replaced.get(member, member) for member in preferred]
    for member in unpaired:
        if not renamed[_content(member)]:
            merged.append(member)
        elif member.kind != "folder":  # Which folder has two names cannot be told. One with files comes with them.
            renamed[_content(member)] -= 1
    return merged


def _can_be_the_same(one: ContainerMember, other: ContainerMember) -> bool:
    """Whether two entries of one name may be one thing.

    An empty file may be anything: genisoimage shows a link, a device and the boot catalog so on the UDF side.
    """
    if "folder" in (one.kind, other.kind):
        return one.kind == other.kind
    return _content(one) == _content(other) or _is_empty_file(one) or _is_empty_file(other)


def _is_empty_file(member: ContainerMember) -> bool:
    return member.kind == "file" and not member.size


def _content(member: ContainerMember) -> str:
    return "folder" if member.kind == "folder" else member.sha256 or _EMPTY
