"""7z files. py7zr lists them and unpacks most; libarchive has the methods that it lacks."""

import os
import struct
import zlib
from typing import IO, Any

import py7zr
from py7zr.io import MemIO

from pipeline.errors import MunimentError
from pipeline.formats.containers.contents import ContainerContents, ContainerMember, MemberWriter, Stated
from pipeline.formats.containers.faults import (
    BreaksOff,
    PasswordProtected,
    UnreadableContainer,
    Unsupported,
    incomplete_or_damaged,
)
from pipeline.formats.containers.libarchive_entries import check_pairs, open_entries, take
from pipeline.formats.containers.streams import note_data_after
from pipeline.message import Message, joined_by_and
from pipeline.model.file import Kind

# Methods, by their ids in the format. One of the two libraries reads any mixture of the first kind.
_COMMON_METHODS = set("00 03 21 030101 030401 040108 040202 03030103 0303011b 03030501 03030805".split())
_LARGEST_TABLE = 256 << 20
_METHOD_NAMES: dict[str, str] = {
    "0a": Message("7z-arm64-filter", "the ARM64 filter"),
    "0b": Message("7z-risc-v-filter", "the RISC-V filter"),
    "040109": "Deflate64",
    "04f71101": "Zstandard",
    "04f71102": "Brotli",
    "04f71104": "LZ4",
}


def read_7z(stream: IO[bytes], contents: ContainerContents) -> str:
    end = _check_header(stream)
    library = _read_entries(stream, contents)
    note_data_after(stream, end, contents)
    return library


def _check_header(stream: IO[bytes]) -> int:
    """Check the first header, and return where the archive ends."""
    start = stream.read(32)
    crc, offset, length = struct.unpack_from("<IQQ", start, 8)
    if crc != zlib.crc32(start[12:]):
        raise incomplete_or_damaged(Message("7z-first-header-damaged", "its first header does not match its checksum"))
    if (end := 32 + offset + length) > stream.seek(0, os.SEEK_END):
        raise BreaksOff(Message("7z-breaks-off", "is incomplete: it breaks off before its table of contents"))
    stream.seek(0)
    return int(end)


def _read_entries(stream: IO[bytes], contents: ContainerContents) -> str:
    try:
        archive = py7zr.SevenZipFile(stream)
    except py7zr.PasswordRequired:
        raise PasswordProtected from None
    except (py7zr.UnsupportedCompressionMethodError, py7zr.Bad7zFile):
        return _read_unlisted(stream, contents)
    with archive:
        if archive.needs_password():
            raise PasswordProtected
        contents.expect(len(archive.files), sum(entry.uncompressed or 0 for entry in archive.files))
        spent = contents.budget.size
        try:
            _unpack_with_py7zr(archive, contents)
            return "py7zr"
        except MunimentError:
            raise
        except Exception as error:
            if isinstance(error, OSError) and error.errno:
                raise
            first_error = error
        contents.discard()
        contents.budget.size = spent  # The second attempt brings the same bytes.
        try:
            _unpack_with_libarchive(archive, stream, contents)
            return "libarchive"
        except UnreadableContainer as error:
            if rare := _rare_methods(archive):
                raise Unsupported(
                    Message(
                        "7z-method-unsupported",
                        "uses {methods}, which Muniment cannot unpack here",
                        methods=joined_by_and(*rare),
                    )
                ) from None
            if isinstance(error, Unsupported) and not isinstance(first_error, py7zr.UnsupportedCompressionMethodError):
                raise first_error from None
            raise


def _add(entry: Any, contents: ContainerContents) -> ContainerMember:
    kind: Kind = "folder" if entry.is_directory else "link" if entry.is_symlink else "file"
    if kind == "folder" and entry.uncompressed:
        kind = "file"
    stated = Stated.with_crc(entry.uncompressed or 0, entry.crc32)
    written = entry.lastwritetime
    return contents.add(entry.filename, kind, written.totimestamp() if written else None, stated=stated)


def _unpack_with_py7zr(archive: Any, contents: ContainerContents) -> None:
    class Writers:
        def create(self, number: str) -> MemberWriter:
            return MemberWriter(contents, contents.members[int(number)])

    writers: Any = Writers()
    # Entries are taken by number: extractall refuses some names, and changes repeated ones.
    for number, entry in enumerate(archive.files):
        member = _add(entry, contents)
        archive.worker.register_filelike(entry.id, None if member.kind == "folder" else MemIO(str(number), writers))
    archive.worker.extract(archive.fp, None, parallel=False)
    contents.prove()


def _unpack_with_libarchive(archive: Any, stream: IO[bytes], contents: ContainerContents) -> None:
    with open_entries(stream, "7zip") as entries:
        for listed, entry in check_pairs(archive.files, entries):
            member = _add(listed, contents)
            if member.kind != "folder":
                contents.fill(member, [os.fsencode(entry.target)] if member.kind == "link" else entry.blocks())
    contents.prove()


def _read_unlisted(stream: IO[bytes], contents: ContainerContents) -> str:
    """Read with libarchive alone, when py7zr cannot read the table of contents. Nothing can then be proved."""
    try:
        with open_entries(stream, "7zip") as entries:
            for entry in entries:
                take(entry, contents)
    except UnreadableContainer:
        if not contents.members and _has_sound_plain_table(stream):
            raise Unsupported(
                Message("7z-table-unreadable", "has a table of contents in a rare form, which Muniment cannot read")
            ) from None
        raise
    contents.left_inside.append(
        Message("7z-table-unchecked", "has a table of contents in a rare form, so its contents cannot be checked")
    )
    return "libarchive"


def _has_sound_plain_table(stream: IO[bytes]) -> bool:
    stream.seek(12)
    offset, length, crc = struct.unpack("<QQI", stream.read(20))
    stream.seek(offset, os.SEEK_CUR)
    table = stream.read(min(length, _LARGEST_TABLE))
    return table.startswith(b"\1") and bool(zlib.crc32(table) == crc)


def _rare_methods(archive: Any) -> list[str]:
    streams = archive.header.main_streams
    folders = streams.unpackinfo.folders if streams else []
    used = {coder["method"].hex() for folder in folders for coder in folder.coders}
    return [
        _METHOD_NAMES.get(method) or Message("7z-method-by-id", "the method {id}", id=method)
        for method in sorted(used - _COMMON_METHODS)
    ]
