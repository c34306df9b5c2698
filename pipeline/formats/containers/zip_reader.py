"""Zips, with the names and dates that each kind of zip program writes."""

import copy
import os
import re
import stat
import struct
import time
import zipfile
import zlib
from collections.abc import Iterator
from typing import IO

from pipeline.base.disk import BLOCK
from pipeline.base.text import decode
from pipeline.formats.containers.contents import ContainerContents, ContainerMember, Stated
from pipeline.formats.containers.faults import (
    BreaksOff,
    NeverJoined,
    PasswordProtected,
    UnreadableContainer,
    Unsupported,
    cannot_unpack,
)
from pipeline.formats.containers.kinds import ZipEnd, zip_end
from pipeline.formats.containers.libarchive_entries import LibarchiveEntry, check_pairs, open_entries, take
from pipeline.formats.containers.streams import holds_data, note_data_after
from pipeline.formats.containers.volumes import SPLIT_ZIP
from pipeline.message import Message

_ENCRYPTED, _HAS_DESCRIPTOR, _UTF8_NAME = 0x1, 0x8, 0x800
_DEFLATE64 = 9  # Windows uses it for large files.
_OWN_METHODS = {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, _DEFLATE64}
_LIBARCHIVE_METHODS = {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA, 93, 95, 98}
_METHOD_NAMES = {1: "Shrink", 6: "Implode", 9: "Deflate64", 94: "MP3", 96: "JPEG", 97: "WavPack"}
_LONGEST_DESCRIPTOR, _LONGEST_EMPTY_STREAM = 24, 128
_UNIX_SYSTEMS = (3, 19)
_UNICODE_PATH, _UNIX_TIMES, _NTFS_TIMES = 0x7075, 0x5455, 0x000A
_LATIN_LETTER = re.compile("[\xc0-\xd6\xd8-\xf6\xf8-\xff]")


def read_zip(stream: IO[bytes], contents: ContainerContents) -> str:
    end = zip_end(stream)
    if end is None:
        raise _without_directory(stream)
    if end.is_split:
        raise NeverJoined(SPLIT_ZIP)
    contents.expect(end.entries, 0)
    try:
        archive = zipfile.ZipFile(stream)
    except UnicodeDecodeError:
        return _read_without_directory(stream, contents)
    except NotImplementedError as error:
        raise Unsupported(
            Message("zip-version-unsupported", "needs {version}, which Muniment cannot unpack", version=error)
        ) from None
    except zipfile.BadZipFile:
        raise _without_directory(stream) from None
    entries = archive.infolist()
    if any(entry.flag_bits & _ENCRYPTED for entry in entries):
        raise PasswordProtected
    contents.expect(len(entries), sum(entry.file_size for entry in entries))
    methods = {entry.compress_type for entry in entries if entry.file_size}
    _check_methods(methods)
    members = {
        entry: _add(entry, name, contents) for entry, name in zip(entries, _names(entries, contents), strict=True)
    }
    in_order = sorted(entries, key=lambda entry: entry.header_offset)
    if methods <= _OWN_METHODS:
        for entry, member in members.items():
            if member.kind != "folder":
                contents.fill(member, _blocks(archive, _as_in_own_header(stream, entry)) if entry.file_size else ())
    else:
        # zipfile knows bzip2 and LZMA too, but unpacks a block of them whole, however large that is.
        with open_entries(stream, "zip") as unpacked:
            for entry, source in check_pairs(in_order, unpacked):
                _fill_from(source, members[entry], contents)
    _note_the_rest(stream, archive, in_order, end, contents)
    return "zipfile" if methods <= _OWN_METHODS else "libarchive"


def _check_methods(methods: set[int]) -> None:
    """Refuse a zip unless one of the two readers has all of its compression methods."""
    if methods <= _OWN_METHODS or methods <= _LIBARCHIVE_METHODS:
        return
    unknown = methods - _LIBARCHIVE_METHODS
    number = min(unknown - _OWN_METHODS or unknown)
    if name := _METHOD_NAMES.get(number):
        raise cannot_unpack(Message("zip-method-by-name", "the compression method {name}", name=name))
    raise cannot_unpack(Message("zip-method-by-number", "the compression method number {number}", number=number))


def _add(entry: zipfile.ZipInfo, name: str, contents: ContainerContents) -> ContainerMember:
    mode = entry.external_attr >> 16 if entry.create_system in _UNIX_SYSTEMS else 0
    if entry.comment:
        contents.comments.append(f"{name}: {decode(entry.comment).text}")
    if not entry.file_size and (name.endswith("/") or stat.S_ISDIR(mode) or entry.external_attr & 0x10):
        return contents.add(name, "folder", _mtime(entry))
    stated = Stated.with_crc(entry.file_size, entry.CRC)
    return contents.add(name, "link" if stat.S_ISLNK(mode) else "file", _mtime(entry), stated=stated)


def _fill_from(source: LibarchiveEntry, member: ContainerMember, contents: ContainerContents) -> None:
    if member.kind == "link":
        contents.fill(member, [os.fsencode(source.target)])
    elif member.kind == "file":
        contents.fill(member, source.blocks() if member.stated and member.stated.size else ())


def _read_without_directory(stream: IO[bytes], contents: ContainerContents) -> str:
    with open_entries(stream, "zip") as entries:
        for entry in entries:
            take(entry, contents)
    contents.left_inside.append(
        Message(
            "zip-names-not-utf8", "says that its names are UTF-8, and they are not, so its contents cannot be checked"
        )
    )
    return "libarchive"


def _without_directory(stream: IO[bytes]) -> UnreadableContainer:
    stream.seek(0)
    head = stream.read(12)
    if head.startswith(b"PK\7\x08"):
        return NeverJoined(SPLIT_ZIP)
    if int.from_bytes(head[6:8], "little") & _ENCRYPTED:
        return PasswordProtected()
    return BreaksOff(Message("zip-table-unreadable", "is incomplete or damaged: its table of contents cannot be read"))


def _note_the_rest(
    stream: IO[bytes],
    archive: zipfile.ZipFile,
    in_order: list[zipfile.ZipInfo],
    end: ZipEnd,
    contents: ContainerContents,
) -> None:
    """Note the bytes that no entry accounts for: an earlier zip that this one was appended to, or dropped entries."""
    gaps, position = [], len(b"PK00")  # The mark of a zip that was meant to be split may come first.
    for entry in in_order:
        gaps.append((position, entry.header_offset))
        stream.seek(entry.header_offset + 26)
        position = entry.header_offset + 30 + sum(struct.unpack("<2H", stream.read(4))) + _used_size(entry)
        position += _LONGEST_DESCRIPTOR if entry.flag_bits & _HAS_DESCRIPTOR else 0
    gaps.append((position, archive.start_dir))
    if unlisted := sum(stop - start for start, stop in gaps if holds_data(stream, start, stop)):
        contents.left_inside.append(
            Message(
                "zip-unlisted-bytes",
                "has {size:# byte|# bytes} that its table of contents does not list",
                size=unlisted,
            )
        )
    note_data_after(stream, end.stops_at, contents)
    if archive.comment.strip(b"\0"):
        contents.comments.insert(0, decode(archive.comment).text)


def _used_size(entry: zipfile.ZipInfo) -> int:
    """How many of its packed bytes are read. zipfile stops at the stated size, whatever follows."""
    if entry.compress_type == zipfile.ZIP_STORED:
        return min(entry.compress_size, entry.file_size)
    return entry.compress_size if entry.file_size else min(entry.compress_size, _LONGEST_EMPTY_STREAM)


def _as_in_own_header(stream: IO[bytes], entry: zipfile.ZipInfo) -> zipfile.ZipInfo:
    """The entry with the name in its own header, if that is another spelling of it. zipfile takes that for damage."""
    if entry.flag_bits & _UTF8_NAME or (entry.orig_filename.isascii() and "/" not in entry.orig_filename):
        return entry
    stream.seek(entry.header_offset + 26)
    name_size, extra_size = struct.unpack("<2H", stream.read(4))
    local = copy.copy(entry)
    local.orig_filename, extra = stream.read(name_size).decode("cp437"), stream.read(extra_size)
    same_but_for_accents = _outline(local.orig_filename) == _outline(entry.orig_filename)
    unicode_path = _extras(entry).get(_UNICODE_PATH, b"")[5:]
    return local if same_but_for_accents or (unicode_path and unicode_path in extra) else entry


def _outline(name: str) -> bytes:
    """What is the same in every code page, and with either kind of slash."""
    return name.replace("\\", "/").encode("ascii", "replace")


def _blocks(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Iterator[bytes]:
    if entry.compress_type != _DEFLATE64:
        with archive.open(entry) as stream:
            yield from iter(lambda: stream.read(BLOCK), b"")
        return
    from inflate64 import Inflater

    packed = copy.copy(entry)
    packed.compress_type, packed.file_size = zipfile.ZIP_STORED, entry.compress_size
    del packed.CRC
    inflater = Inflater()
    with archive.open(packed) as stream:
        while piece := stream.read(2048):  # Small, since one byte can stand for 20,000.
            yield inflater.inflate(piece)


def _names(entries: list[zipfile.ZipInfo], contents: ContainerContents) -> list[str]:
    """The name of each entry, as text and with forward slashes."""
    names = [_stated_name(entry) for entry in entries]
    if unmarked := [number for number, name in enumerate(names) if not _is_text(name)]:
        raw = b"/".join(os.fsencode(names[number]) for number in unmarked)
        from_unix = entries[unmarked[0]].create_system in _UNIX_SYSTEMS
        if encoding := contents.name_encoding or _likeliest(raw, from_unix):
            for number in unmarked:
                names[number] = os.fsencode(names[number]).decode(encoding, "surrogateescape")
        if not contents.name_encoding and re.search(rb"[\x80-\xff]{4}", raw):
            warning = Message(
                "zip-encoding-guessed",
                "does not say how its names are encoded, so they may be garbled, such as '{entry}'. "
                "If so, set this step's option name_encoding.",
                entry=names[unmarked[0]],
            )
            contents.warnings.append(warning)
    # Old .NET and PowerShell write backslashes. In a zip from Unix, one can be part of a name.
    no_slash = not any("/" in name for name in names)
    return [
        name.replace("\\", "/") if no_slash or entry.create_system not in _UNIX_SYSTEMS else name
        for entry, name in zip(entries, names, strict=True)
    ]


def _stated_name(entry: zipfile.ZipInfo) -> str:
    if entry.flag_bits & _UTF8_NAME:
        return entry.orig_filename
    raw, better = entry.orig_filename.encode("cp437"), _extras(entry).get(_UNICODE_PATH, b"")
    return os.fsdecode(better[5:] if better[5:] and better[1:5] == struct.pack("<I", zlib.crc32(raw)) else raw)


def _is_text(name: str) -> bool:
    return name.isascii() or not re.search("[\udc80-\udcff]", name)


def _likeliest(raw: bytes, from_unix: bool) -> str | None:
    """The DOS code page that gives the most letters, or None to keep the bytes, which are then read as Windows-1252."""
    choices = (None, "cp437", "cp850") if from_unix else ("cp437", "cp850", None)
    return max(choices, key=lambda encoding: len(_LATIN_LETTER.findall(raw.decode(encoding or "latin-1"))))


def _extras(entry: zipfile.ZipInfo) -> dict[int, bytes]:
    found, rest = {}, entry.extra
    while len(rest) >= 4:
        tag, length = struct.unpack_from("<HH", rest)
        found[tag], rest = rest[4 : 4 + length], rest[4 + length :]
    return found


def _mtime(entry: zipfile.ZipInfo) -> float:
    """An entry's date: from an extra field if it has one, since a zip's own dates have no zone."""
    extras = _extras(entry)
    if len(ntfs := extras.get(_NTFS_TIMES, b"")) >= 16 and any(ntfs[8:16]):
        return int.from_bytes(ntfs[8:16], "little") / 1e7 - 11_644_473_600
    if len(unix := extras.get(_UNIX_TIMES, b"")) >= 5 and unix[0] & 1:
        return int.from_bytes(unix[1:5], "little", signed=entry.date_time[0] < 2038)
    return time.mktime((*entry.date_time, 0, 0, -1))
