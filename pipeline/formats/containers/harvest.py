"""Where a container's entries are put as they are read: numbered files in one folder, within the limits.

No entry's name ever reaches the file system here, and no link is made, so nothing can land anywhere else.
"""

import hashlib
import os
import shutil
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

from pipeline.errors import Unavailable
from pipeline.formats.inventory import Kind, new_id
from pipeline.formats.limits import check_count, past_limit
from pipeline.formats.text import human_size
from pipeline.settings.limits import LimitSettings

ALWAYS_ALLOWED = 10**9
LONGEST_LINK = 4096


class Unreadable(Exception):
    """The container is at fault. The text follows its name: "is protected by a password"."""


class Unsupported(Unreadable):
    """This reader lacks a method of compression. Another may have it."""


@dataclass(slots=True, eq=False)
class Member:
    name: str
    """As the container has it."""
    kind: Kind
    mtime: float | None
    target: str = ""
    data: Path | None = None
    size: int = 0
    sha256: str | None = None
    from_finder: bool = False
    """The tar of macOS wrote it to hold another entry's attributes."""


@dataclass
class Budget:
    """What one deposited container, with all those inside it, may unpack to."""

    name: str
    packed_size: int
    limits: LimitSettings
    entries: int
    """In the package so far."""
    size: int = 0

    def check(self, entries: int = 0, size: int = 0) -> None:
        """Refuse if this much more would be too much."""
        check_count(self.entries + entries, self.limits, self.name)
        total, limits = self.size + size, self.limits
        if total > limits.unpacked_size:
            problem = f"{self.name}: unpacks to at least {human_size(total)}."
            raise past_limit("unpacked_size", human_size(limits.unpacked_size), problem)
        if total > max(ALWAYS_ALLOWED, self.packed_size * limits.unpacked_ratio):
            problem = f"{self.name}: is {human_size(self.packed_size)}, and unpacks to at least {human_size(total)}."
            raise past_limit("unpacked_ratio", f"{limits.unpacked_ratio:,}", problem)


@dataclass
class Harvest:
    folder: Path
    budget: Budget
    name_encoding: str | None = None
    members: list[Member] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    """Each follows the container's name."""
    _by_name: dict[str, Member] = field(default_factory=dict)

    def expect(self, entries: int, size: int) -> None:
        """What the container declares, so that a refusal comes before the work."""
        self.budget.check(entries, size)
        if size > 1 << 24 and size > shutil.disk_usage(self.folder).free:
            raise Unavailable(f"The disk has no room to unpack {human_size(size)} of {self.budget.name}. Free some.")

    def add(self, name: str, kind: Kind, mtime: float | None, target: str = "") -> Member:
        self.budget.entries += 1
        self.budget.check()
        self.members.append(member := Member(name, kind, mtime, target))
        self._by_name[name] = member
        return member

    def fill(self, member: Member, blocks: Iterable[bytes]) -> None:
        writer = Writer(self, member)
        try:
            for block in blocks:
                writer.write(block)
        finally:
            writer.close()

    def add_hard_link(self, name: str, mtime: float | None, target: str) -> None:
        """A second name for an earlier entry's bytes becomes a file of its own."""
        first = self._by_name.get(target)
        if first is None or first.data is None:
            self.add(name, "link", mtime, target)
            return
        self.expect(1, first.size)
        with first.data.open("rb") as stream:
            self.fill(self.add(name, "file", mtime), iter(lambda: stream.read(1 << 20), b""))

    def discard(self) -> None:
        """Forget what was read. Its bytes stay counted, so that broken containers cannot take unbounded time."""
        for member in self.members:
            if member.data:
                member.data.unlink(missing_ok=True)
        self.budget.entries -= len(self.members)
        self.members, self.warnings, self._by_name = [], [], {}


class Writer:
    """Takes an entry's bytes, counting and hashing them. Those of a link are its target."""

    def __init__(self, harvest: Harvest, member: Member) -> None:
        self._budget, self._member, self._hash = harvest.budget, member, hashlib.sha256()
        self._stream: BinaryIO | None = None
        if member.kind == "file":
            member.data = harvest.folder / new_id()
            self._stream = member.data.open("xb")

    def write(self, block: bytes) -> int:
        self._budget.size += len(block)
        self._budget.check()
        if self._stream:
            self._member.size += len(block)
            self._hash.update(block)
            self._stream.write(block)
        else:
            self._member.target = (self._member.target + os.fsdecode(bytes(block[:LONGEST_LINK])))[:LONGEST_LINK]
        return len(block)

    def seekable(self) -> bool:
        return False

    def close(self) -> None:
        member = self._member
        if self._stream and member.data:
            self._stream.close()
            member.sha256 = self._hash.hexdigest()
            if member.mtime is not None:
                with suppress(OverflowError, ValueError):
                    os.utime(member.data, (member.mtime, member.mtime))
