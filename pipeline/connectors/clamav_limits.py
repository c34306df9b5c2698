"""What clamd leaves unscanned. Past its limits it answers OK, unless AlertExceedsMax is on."""

import io
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

from pipeline.message import Message

_HARD_LIMIT = (2 << 30) - 1
_ZIPS_LOOKED_INTO = 8
_ARCHIVE_NAME = re.compile(r"\.(zip|t?gz|bz2|xz|7z|rar|tar|cab|jar)$", re.IGNORECASE)
_OTHER_ARCHIVES = (b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"7z\xbc\xaf", b"Rar!", b"MSCF")


class ClamdLimits(NamedTuple):
    reported: bool
    """Whether clamd itself says when it has met a limit."""
    file_size: int
    members: int = 10_000
    stream_size: int = 0
    """Its StreamMaxLength, or 0 where that is not known."""

    def doubt(self, stream: BinaryIO, size: int) -> str | None:
        """Why an OK for this file would not mean that all of it was scanned."""
        if size > (limit := _HARD_LIMIT if self.reported else self.file_size):
            return Message("clamd-file-too-large", "it is larger than the {limit:size} that clamd scans", limit=limit)
        start = os.pread(stream.fileno(), 262, 0)
        if start.startswith(b"PK\3\4"):
            return self._zip_doubt(stream, [self.file_size * _ZIPS_LOOKED_INTO])
        if not self.reported and (start.startswith(_OTHER_ARCHIVES) or start[257:] == b"ustar"):
            return Message(
                "clamd-archive-unreported",
                "it is an archive, and with AlertExceedsMax off clamd does not say whether it read all of it",
            )
        return None

    def _zip_doubt(self, stream: BinaryIO, budget: list[int], depth: int = 1) -> str | None:
        """clamd cuts a zip's member at MaxFileSize and says nothing, even with AlertExceedsMax on."""
        try:
            with zipfile.ZipFile(stream) as archive:
                members = archive.infolist()
                if any(member.flag_bits & 1 for member in members):
                    return Message("clamd-encrypted", "it is encrypted")
                if any(member.file_size > self.file_size for member in members):
                    return Message(
                        "clamd-member-too-large",
                        "it holds a file larger than the {limit:size} that clamd scans",
                        limit=self.file_size,
                    )
                inner = [member for member in members if _ARCHIVE_NAME.search(member.filename)]
                large = len(members) > self.members or sum(member.file_size for member in members) > self.file_size
                if not self.reported and (inner or large):
                    return Message(
                        "clamd-unpacking-unreported",
                        "it may unpack past clamd's limits, and with AlertExceedsMax off clamd does not say so",
                    )
                for member in inner:
                    budget[0] -= member.file_size
                    if budget[0] < 0 or depth > _ZIPS_LOOKED_INTO:
                        return Message(
                            "clamd-too-many-archives", "it holds too many archives to tell whether clamd read them all"
                        )
                    if doubt := self._zip_doubt(io.BytesIO(archive.read(member)), budget, depth + 1):
                        return doubt
        except (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, NotImplementedError):
            pass  # It is no zip after all, and clamd has scanned it as it is.
        return None


def deeply_nested_zip() -> bytes:
    """A harmless file past any sane MaxRecursion. What clamd says of it shows whether it reports its limits."""
    data = os.urandom(64)
    for _ in range(101):
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w") as archive:
            archive.writestr("inner.zip", data)
        data = buffer.getvalue()
    return data


def configured_limits(address: str, assumed_size: int) -> ClamdLimits:
    """The limits of the clamd that listens at `address`: from its own file, if it runs here and that can be read."""
    host, _, port = address.rpartition(":")
    for options in _running_configurations():
        socket = options.get("localsocket")
        by_port = host in ("localhost", "127.0.0.1", "[::1]") and options.get("tcpsocket") == port
        if by_port or (socket and os.path.realpath(socket) == os.path.realpath(address)):
            sizes = (_size(options.get("maxfilesize", "100M")), _size(options.get("maxscansize", "400M")))
            members, stream_size = options.get("maxfiles", "10000"), options.get("streammaxlength", "100M")
            return ClamdLimits(False, min(*sizes, _HARD_LIMIT), _size(members), _size(stream_size))
    return ClamdLimits(False, assumed_size)


def _running_configurations() -> Iterator[dict[str, str]]:
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            command = os.fsdecode((process / "cmdline").read_bytes())
            if os.path.basename(command.partition("\0")[0]) == "clamd":
                named = re.search(r"\0(?:-c\0?|--config-file[=\0])([^\0]+)", command)
                text = (process / "cwd" / (named[1] if named else "/etc/clamav/clamd.conf")).read_text(errors="replace")
                yield {key.lower(): value.strip('" \t') for key, value in re.findall(r"(?m)^\s*(\w+)[ \t]+(.+)$", text)}


def _size(text: str) -> int:
    match = re.fullmatch(r"(\d+)([kmg]?)", text.lower())
    size = int(match[1]) << {"": 0, "k": 10, "m": 20, "g": 30}[match[2]] if match else 0
    return size or _HARD_LIMIT
