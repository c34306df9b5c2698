"""Where a container's entries are put as they are read: numbered files in one folder, within the limits.

No entry's name ever reaches the file system here, and no link is made, so nothing can land anywhere else.
"""

import hashlib
import os
import posixpath
import shutil
import zlib
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO, NamedTuple, Protocol

from pipeline.base.ids import new_id
from pipeline.base.text import counted, human_size
from pipeline.errors import Unavailable
from pipeline.formats.limits import check_count, past_limit
from pipeline.model.file import Kind
from pipeline.settings.limits import LimitSettings

ALWAYS_ALLOWED = 10**9
LONGEST_LINK = 4096
LONGEST_COMMENTS = 100_000


class Unreadable(Exception):
    """The container is at fault. The text follows its name: "is protected by a password"."""


class Unsupported(Unreadable):
    """The container is sound as far as can be told, but this reader lacks something that it uses."""


class BreaksOff(Unreadable):
    """The container's end is not there."""


class Locked(Unreadable):
    def __init__(self) -> None:
        super().__init__("is protected by a password")


class PartOfASet(Unreadable):
    """The container comes in several files, and they are not all there or cannot be joined."""


class NeverJoined(PartOfASet):
    """A set of a kind that is not joined, even when all its volumes are there."""


class Hash(Protocol):
    def update(self, data: bytes, /) -> None: ...
    def digest(self) -> bytes: ...


class Crc32:
    def __init__(self) -> None:
        self._value = 0

    def update(self, data: bytes, /) -> None:
        self._value = zlib.crc32(data, self._value)

    def digest(self) -> bytes:
        return self._value.to_bytes(4)


class Stated(NamedTuple):
    """What the container says of an entry's bytes. Tars and discs state no checksum."""

    size: int
    checksum: bytes | None = None
    algorithm: Callable[[], Hash] = Crc32

    @classmethod
    def with_crc(cls, size: int, crc: int | None) -> "Stated":
        return cls(size, None if crc is None else crc.to_bytes(4))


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
    stated: Stated | None = None
    came_out: Stated | None = None
    """The size and checksum of what was read, to compare with `stated`."""

    def fault(self) -> str | None:
        """How it differs from what the container states, if it does."""
        if self.stated is None or self.came_out is None:
            return f"'{self.name}' has no data" if self.kind == "file" else None
        if self.came_out.size != self.stated.size:
            return f"'{self.name}' gave {counted(self.came_out.size, 'byte')} instead of {self.stated.size:,}"
        if self.stated.checksum not in (None, self.came_out.checksum):
            return f"'{self.name}' does not match its checksum"
        return None


def some_of(items: list[str]) -> str:
    """The first few, for a message."""
    shown = 10
    return ", ".join(items[:shown]) + (f" and {len(items) - shown:,} more" if len(items) > shown else "")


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
    left_inside: list[str] = field(default_factory=list)
    """What the container holds, or may hold, besides the members. Each follows its name. If any, it must be kept."""
    comments: list[str] = field(default_factory=list)
    _by_name: dict[str, Member] = field(default_factory=dict)

    def expect(self, entries: int, size: int) -> None:
        """What the container declares, so that a refusal comes before the work."""
        self.budget.check(entries, size)
        if size > 1 << 24 and size > shutil.disk_usage(self.folder).free:
            raise Unavailable(f"The disk has no room to unpack {human_size(size)} of {self.budget.name}. Free some.")

    def add(self, name: str, kind: Kind, mtime: float | None, target: str = "", stated: Stated | None = None) -> Member:
        self.budget.entries += 1
        self.budget.check()
        if kind == "link" and stated and stated.size > LONGEST_LINK:
            kind = "file"  # No link is that long, and its bytes must not be lost.
        self.members.append(member := Member(name, kind, mtime, target[:LONGEST_LINK], stated=stated))
        self._by_name[name] = member
        self._by_name.setdefault(_plain(name), member)
        return member

    def fill(self, member: Member, blocks: Iterable[bytes]) -> None:
        writer = Writer(self, member)
        try:
            for block in blocks:
                writer.write(block)
        finally:
            writer.close()

    def add_hard_link(self, name: str, mtime: float | None, target: str, stated: Stated | None = None) -> None:
        """A second name for an earlier entry's bytes becomes a file of its own."""
        first = self._by_name.get(target) or self._by_name.get(_plain(target))
        if first is None and stated:
            self.left_inside.append(f"has the entry '{name}' as a copy of '{target}', which it does not hold")
        if first is None or first.data is None:
            self.add(name, "link", mtime, target)
            return
        self.expect(1, first.size)
        member = self.add(name, "file", mtime, stated=stated or first.stated)
        with first.data.open("rb") as stream:
            self.fill(member, iter(lambda: stream.read(1 << 20), b""))

    def prove(self) -> None:
        """Compare every member with its stated size and checksum, whatever its reader has checked already."""
        if faults := [fault for member in self.members if (fault := member.fault())]:
            raise Unreadable(f"is incomplete or damaged: {some_of(faults)}")

    def discard(self) -> None:
        """Forget what was read. Its bytes stay counted, so that broken containers cannot take unbounded time."""
        for member in self.members:
            if member.data:
                member.data.unlink(missing_ok=True)
        self.budget.entries -= len(self.members)
        self.members, self.warnings, self._by_name = [], [], {}
        self.left_inside, self.comments = [], []


def _plain(name: str) -> str:
    return posixpath.normpath(name).lstrip("/")


class Writer:
    """Takes an entry's bytes, counting and hashing them. Those of a link are its target."""

    def __init__(self, harvest: Harvest, member: Member) -> None:
        self._budget, self._member, self._hash = harvest.budget, member, hashlib.sha256()
        self._stream: BinaryIO | None = None
        self._length = 0
        self._checksum = member.stated.algorithm() if member.stated and member.stated.checksum else None
        if member.kind == "file":
            member.data = harvest.folder / new_id()
            self._stream = member.data.open("xb")

    def write(self, block: bytes) -> int:
        self._budget.size += len(block)
        self._budget.check()
        self._length += len(block)
        if self._checksum:
            self._checksum.update(block)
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
        member.came_out = Stated(self._length, self._checksum.digest() if self._checksum else None)
        if self._stream and member.data:
            self._stream.close()
            member.sha256 = self._hash.hexdigest()
            if member.mtime is not None:
                with suppress(OverflowError, ValueError):
                    os.utime(member.data, (member.mtime, member.mtime))
