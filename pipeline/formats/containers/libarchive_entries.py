"""Entries as libarchive reads them. It can give too few bytes with no error, so each needs a stated size."""

import ctypes
import errno
import locale
import os
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any, TypeVar

from pipeline.base.disk import BLOCK
from pipeline.formats.containers.contents import ContainerContents, Stated
from pipeline.formats.containers.faults import Unsupported, damaged, undecodable
from pipeline.message import Message, about_file, quoted, some_of
from pipeline.model.file import Kind

Listed = TypeVar("Listed")
_LACKS_A_FEATURE = re.compile(
    "unsupported (?!block header)|not supported|unavailable|unrecognized archive", re.IGNORECASE
)


class LibarchiveEntry:
    """One entry of a container that libarchive has open. It is valid until the next one is asked for."""

    def __init__(self, archive: Any, entry: Any, buffer: ctypes.Array[ctypes.c_char]) -> None:
        self._archive, self._buffer = archive, buffer
        self.name = _text(entry.pathname)
        self.is_hard_link = bool(entry.islnk)
        self.kind: Kind = "folder" if entry.isdir else "link" if entry.issym else "file" if entry.isreg else "special"
        self.target = _text(entry.linkpath) if entry.issym or entry.islnk else ""
        self.size: int = entry.size or 0
        self.mtime: float | None = entry.mtime

    def blocks(self) -> Iterator[bytes]:
        """Its bytes. Not `get_blocks`: to libarchive a wrong checksum is a warning, which that takes for data."""
        from libarchive import ArchiveError
        from libarchive.ffi import read_data

        try:
            while count := read_data(self._archive._pointer, self._buffer, len(self._buffer)):
                if count < 0:
                    raise damaged(
                        Message(
                            "container-entry-wrong-checksum-or-size",
                            "'{entry}' does not match its checksum or size",
                            entry=self.name,
                        )
                    )
                yield ctypes.string_at(self._buffer, count)
        except ArchiveError as error:
            raise _explained(error, self.name) from None


@contextmanager
def open_entries(stream: IO[bytes], format_name: str) -> Iterator[Iterator[LibarchiveEntry]]:
    try:
        import libarchive
    except (ImportError, OSError, AttributeError, TypeError):
        missing = Message(
            "libarchive-missing", "can only be unpacked with libarchive, which is not installed (Debian: libarchive13)"
        )
        raise Unsupported(missing) from None
    if locale.getencoding().upper() != "UTF-8":
        with suppress(locale.Error):  # libarchive loses every name that the locale cannot spell.
            locale.setlocale(locale.LC_CTYPE, "C.UTF-8")
    stream.seek(0)
    buffer = ctypes.create_string_buffer(BLOCK)
    try:
        with _opened(libarchive, stream, format_name) as archive:
            yield (LibarchiveEntry(archive, entry, buffer) for entry in archive)
    except libarchive.ArchiveError as error:
        raise _explained(error) from None


@contextmanager
def _opened(libarchive: Any, stream: IO[bytes], format_name: str) -> Iterator[Any]:
    """Open a stream in libarchive, so that a time-out or Ctrl-C is not lost.

    ctypes swallows what is raised while libarchive calls Python for bytes. So libarchive reads a plain file by itself.
    For joined volumes, what was swallowed is raised afterwards.
    """
    if path := getattr(stream, "name", None):
        with open(path, "rb") as own, libarchive.fd_reader(own.fileno(), format_name, "none", BLOCK) as archive:
            yield archive
        return
    swallowed: list[BaseException] = []
    usual_hook = sys.unraisablehook

    def remember(report: "sys.UnraisableHookArgs") -> None:
        if report.exc_value and "ctypes callback" in (report.err_msg or ""):
            swallowed.append(report.exc_value)
        else:
            usual_hook(report)

    sys.unraisablehook = remember
    try:
        with libarchive.seekable_stream_reader(stream, format_name, "none", BLOCK) as archive:
            yield archive
    finally:
        sys.unraisablehook = usual_hook
        if swallowed:
            raise swallowed[0]


def take(entry: LibarchiveEntry, contents: ContainerContents, stated: Stated | None = None) -> None:
    """Add an entry under libarchive's name for it. Without `stated`, the size that libarchive read is the measure."""
    if not entry.name:
        raise damaged(Message("container-entry-name-unreadable", "an entry's name cannot be read"))
    contents.expect(1, entry.size)
    if entry.is_hard_link:
        contents.add_hard_link(entry.name, entry.mtime, entry.target)
    elif entry.kind == "file":
        member = contents.add(entry.name, "file", entry.mtime, stated=stated or Stated(entry.size))
        contents.fill(member, entry.blocks())
    else:
        contents.add(entry.name, entry.kind, entry.mtime, entry.target)


def check_pairs(
    listed: Iterable[Listed], entries: Iterator[LibarchiveEntry]
) -> Iterator[tuple[Listed, LibarchiveEntry]]:
    """Each entry of another library's listing, which has a `filename`, with libarchive's. Both must have as many."""
    waiting: Iterator[Any] = iter(listed)
    for item in waiting:
        if (entry := next(entries, None)) is None:
            missing = some_of([quoted(absent.filename) for absent in (item, *waiting)])
            raise Unsupported(
                Message("libarchive-passes-over", "has entries that libarchive passes over: {entries}", entries=missing)
            )
        yield item, entry
    if extra := next(entries, None):
        raise damaged(Message("container-entry-unlisted", "its table of contents lacks '{entry}'", entry=extra.name))


def _explained(error: Any, entry: str | None = None) -> Exception:
    """Our error for one of libarchive's, which only its words tell apart. `entry` is the one that was being read."""
    if error.errno in (errno.EIO, errno.ESTALE, errno.EMFILE, errno.ENFILE):  # The machine's fault.
        return OSError(error.errno, os.strerror(error.errno))
    said = _text(error.msg).strip().rstrip(".")[:300]
    if 'SUSP "CE"' in said:  # It reads forward only, and such a record can lie after its file.
        return Unsupported(
            Message(
                "libarchive-rock-ridge",
                "has Rock Ridge records where libarchive cannot read them, as after a second session",
            )
        )
    detail = said or Message("libarchive-gave-no-reason", "it cannot be decoded")
    if entry is not None:
        detail = about_file(quoted(entry), detail)
    if _LACKS_A_FEATURE.search(said):
        return Unsupported(
            Message(
                "libarchive-lacks-feature",
                "uses something that this system's libarchive cannot unpack ({detail})",
                detail=detail,
            )
        )
    return undecodable(detail)


def _text(name: str | bytes | None) -> str:
    return name.decode("utf-8", "surrogateescape") if isinstance(name, bytes) else name or ""
