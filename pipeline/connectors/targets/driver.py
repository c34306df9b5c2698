"""What a kind of replica target must do. A driver runs in a child process; others reach it through a `Target`."""

import hashlib
import os
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import IO, Literal, NamedTuple

from pipeline.base import disk
from pipeline.base.digests import digest_stream
from pipeline.errors import MunimentError, Unavailable
from pipeline.message import Message

BLOCK = 8 << 20
SET_ASIDE = ".set-aside"
Allow = Callable[[int], None]
"""Tells the parent that work goes on, and how many bytes must be dealt with before the next sign of life."""


class Content(NamedTuple):
    """What the bytes under a key should be."""

    size: int
    sha256: str


class Listed(NamedTuple):
    """What a target says of one key, without reading it."""

    key: str
    size: int
    modified: float
    ready: bool = True
    """False while it is being written, or after an upload that broke off."""
    checksum: str = ""
    """What iRODS has stored, if anything, in any scheme. A line for each, where its good replicas differ."""


class CopyCheck(NamedTuple):
    """What reading a stored copy found."""

    state: Literal["verified", "damaged", "missing", "cold"]
    detail: str = ""


def compare_digests(found: str, expected: str) -> CopyCheck:
    """The check of a copy that was read to its end, and had the SHA-256 `found`."""
    if found == expected:
        return CopyCheck("verified", Message("copy-check-read-back", "It was read back."))
    difference = Message(
        "copy-check-digest-differs", "Its SHA-256 is {found} instead of {expected}.", found=found, expected=expected
    )
    return CopyCheck("damaged", difference)


class Absent(MunimentError):
    """The target has no bytes under this key."""


class Cold(Unavailable):
    """The bytes are in cold storage, and cannot be read until they are restored."""


class Conflict(MunimentError):
    """The key holds other bytes, which were left as they are."""


class BadKey(MunimentError):
    """The target cannot hold this key."""


class SourceDiffers(MunimentError):
    """The local file is missing, or is not what the caller said. Nothing was stored."""


class Unreadable(MunimentError):
    """The target answers, but its medium cannot give these bytes."""


class DriverFailed(Unavailable):
    """The driver's client library raised an error, or its process died or fell silent."""


ERRORS = (Absent, BadKey, Cold, Conflict, DriverFailed, SourceDiffers, Unreadable, Unavailable, MunimentError)
"""Those that reach the caller of a `Target`. Any other is put into words by `Driver.explain`."""


class Driver(ABC):
    """One kind of target. Its methods return JSON values, tuples or bytes.

    A subclass is made as `DRIVER(settings, allow)`: it keeps the settings, and passes `allow` on to this class.
    """

    notes: Path | None = None
    """A folder on the site, for what must be remembered about a target."""

    def __init__(self, allow: Allow) -> None:
        self.allow = allow

    @abstractmethod
    def check(self) -> str:
        """Reach the target, and say what answers."""

    @abstractmethod
    def upload(self, key: str, source: Path, content: Content, labels: Mapping[str, str]) -> None:
        """Store under a free key, verified at the far end. A failure leaves no wrong bytes under the key.

        Raises `BadKey` for a key that the target cannot hold, such as one that is too long.
        """

    @abstractmethod
    def blocks(self, key: str, start: int, length: int | None) -> Iterator[bytes]:
        """The bytes from `start`, to the end if `length` is None. Raises `Absent`, `Cold` or `Unreadable`."""

    @abstractmethod
    def stat(self, key: str) -> Listed | None:
        """What is under the key, or None. A target that cannot be reached must raise, and not look empty."""

    @abstractmethod
    def listing(self, folder: str) -> Iterable[Listed]:
        """Everything below a folder, at any depth and in any order. An empty `folder` is the whole target."""

    @abstractmethod
    def rename(self, key: str, new_key: str) -> None:
        """Move what is under a key to a free one."""

    @abstractmethod
    def delete(self, key: str) -> None:
        """Delete what is under a key. One that is not there is no error."""

    def labels(self, key: str) -> dict[str, str]:
        return {}

    def all_labels(self) -> dict[str, dict[str, str]]:
        """The labels of every key. Only a kind whose server adds labels of its own needs to give them."""
        return {}

    def label(self, key: str, labels: Mapping[str, str]) -> None:
        """Set labels. Where that would mean writing the bytes again, they stay as they were."""
        return None

    def explain(self, error: Exception) -> str:
        """The cause of an error from the client library, and what to do, in a sentence or two."""
        return f"{error.strerror or error}." if isinstance(error, OSError) else f"{error!r}."

    def close(self) -> None:
        return None

    def put(self, key: str, source: Path, content: Content, labels: Mapping[str, str], replace: bool) -> bool:
        found = self.verify(key, content)
        if found.state == "verified":
            self.label(key, labels)
            return False
        if found.state == "cold":
            raise Cold(
                Message(
                    "target-cold-uncompared",
                    "{key} is there already, but in cold storage, where it cannot be compared.",
                    key=key,
                )
            )
        if found.state == "damaged" and not replace:
            raise Conflict(
                Message(
                    "target-holds-other-bytes",
                    "{key} is there already with other bytes, and was left as it is. {detail}",
                    key=key,
                    detail=found.detail,
                )
            )
        if not source.is_file() or source.stat().st_size != content.size:
            raise source_differs(source)
        if self.stat(key):
            self.require_source(source, content)
            self.set_aside(key)
        self.upload(key, source, content, labels)
        return True

    def resend(self, key: str, source: Path, content: Content, labels: Mapping[str, str]) -> None:
        """Replace a good copy, which stays in its place until the new one is verified."""
        self.upload(partial := partial_key(key), source, content, {})
        aside = self.set_aside(key)
        self.rename(partial, key)
        self.label(key, labels)
        self.delete(aside)

    def verify(self, key: str, content: Content) -> CopyCheck:
        listed = self.stat(key)
        if listed is None:
            return CopyCheck("missing", Message("copy-check-absent", "It is not there."))
        if listed.size != content.size:
            return CopyCheck(
                "damaged",
                Message(
                    "copy-check-size-differs",
                    "It has {size:,} bytes instead of {expected:,}.",
                    size=listed.size,
                    expected=content.size,
                ),
            )
        try:
            found = self.digest(key, ["sha256"])["sha256"]
        except Absent:
            return CopyCheck("missing", Message("copy-check-bytes-gone", "It is listed, but its bytes are gone."))
        except Unreadable as error:
            return CopyCheck("damaged", str(error))
        except Cold as cold:
            return CopyCheck("cold", str(cold))
        return compare_digests(found, content.sha256)

    def read(self, key: str, start: int, length: int | None) -> bytes:
        return b"".join(self._flowing(key, start, length))

    def digest(self, key: str, algorithms: Iterable[str]) -> dict[str, str]:
        hashes = {name: hashlib.new(name, usedforsecurity=False) for name in algorithms}
        for block in self._flowing(key):
            for state in hashes.values():
                state.update(block)
        return {name: state.hexdigest() for name, state in hashes.items()}

    def download(self, key: str, file: Path) -> Content:
        digest = hashlib.sha256()
        with open(file, "wb") as stream:
            for block in self._flowing(key):
                digest.update(block)
                stream.write(block)
            return Content(stream.tell(), digest.hexdigest())

    def keys(self, folder: str) -> list[Listed]:
        return sorted(item for item in self.listing(folder) if not is_ours(item.key))

    def set_aside(self, key: str) -> str:
        self.rename(key, aside := aside_key(key))
        return aside

    def require_source(self, source: Path, content: Content) -> None:
        with source.open("rb") as stream:
            if digest_stream(stream, copy_to=lambda _: self.allow(BLOCK))["sha256"] != content.sha256:
                raise source_differs(source)

    def _flowing(self, key: str, start: int = 0, length: int | None = None) -> Iterator[bytes]:
        self.allow(min(BLOCK, length or BLOCK))
        for block in self.blocks(key, start, length):
            yield block
            self.allow(len(block))


def read_blocks(stream: IO[bytes], length: int | None) -> Iterator[bytes]:
    left = float("inf") if length is None else length
    while left and (block := stream.read(int(min(BLOCK, left)))):
        left -= len(block)
        yield block


def source_differs(source: Path) -> SourceDiffers:
    return SourceDiffers(
        Message(
            "target-source-differs",
            "{source} is missing, or no longer has the checksum that was recorded for it.",
            source=source,
        )
    )


def aside_key(key: str) -> str:
    name = key.rpartition("/")[2].encode()[-200:].decode(errors="ignore")
    return f"{SET_ASIDE}/{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}-{os.urandom(3).hex()}-{name}"


def partial_prefix(key: str) -> str:
    """How the temporary names for this key begin, so that a later try finds what a killed one left."""
    return f".muniment-{hashlib.sha256(key.encode()).hexdigest()[:16]}-"


def partial_key(key: str) -> str:
    folder, slash, _ = key.rpartition("/")
    return f"{folder}{slash}{partial_prefix(key)}{os.urandom(4).hex()}{disk.PARTIAL}"


def is_ours(key: str) -> bool:
    """Whether it is a marker, a temporary name or a copy set aside, and so no replica."""
    name = key.rpartition("/")[2]
    partial = name.startswith(".muniment-") and name.endswith(disk.PARTIAL)
    return partial or key.startswith((f"{SET_ASIDE}/", ".muniment-"))
