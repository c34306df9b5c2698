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
from pipeline.base.text import counted, decode
from pipeline.formats.containers.harvest import (
    BreaksOff,
    Harvest,
    Locked,
    Member,
    NeverJoined,
    Stated,
    Unreadable,
    Unsupported,
)
from pipeline.formats.containers.kinds import ZipEnd, zip_end
from pipeline.formats.containers.library import Entry, check_pairs, open_entries, take
from pipeline.formats.containers.streams import holds_data, note_data_after
from pipeline.formats.containers.volumes import SPLIT_ZIP

_ENCRYPTED, _HAS_DESCRIPTOR, _UTF8_NAME = 0x1, 0x8, 0x800
_DEFLATE64 = 9  # Windows uses it for large files.
_OWN_METHODS = {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, _DEFLATE64}
_LIBARCHIVE_METHODS = {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA, 93, 95, 98}
_METHOD_NAMES = {1: "Shrink", 6: "Implode", 9: "Deflate64", 94: "MP3", 96: "JPEG", 97: "WavPack"}
_LONGEST_DESCRIPTOR, _LONGEST_EMPTY_STREAM = 24, 128
_UNIX_SYSTEMS = (3, 19)
_UNICODE_PATH, _UNIX_TIMES, _NTFS_TIMES = 0x7075, 0x5455, 0x000A
_LATIN_LETTER = re.compile("[\xc0-\xd6\xd8-\xf6\xf8-\xff]")


def read_zip(stream: IO[bytes], harvest: Harvest) -> str:
    end = zip_end(stream)
    if end is None:
        raise _without_directory(stream)
    if end.is_split:
        raise NeverJoined(SPLIT_ZIP)
    harvest.expect(end.entries, 0)
    try:
        archive = zipfile.ZipFile(stream)
    except UnicodeDecodeError:
        return _read_without_directory(stream, harvest)
    except NotImplementedError as error:
        raise Unsupported(f"needs {error}, which Muniment cannot unpack") from None
    except zipfile.BadZipFile:
        raise _without_directory(stream) from None
    entries = archive.infolist()
    if any(entry.flag_bits & _ENCRYPTED for entry in entries):
        raise Locked
    harvest.expect(len(entries), sum(entry.file_size for entry in entries))
    methods = {entry.compress_type for entry in entries if entry.file_size}
    if not methods <= _OWN_METHODS and (unknown := methods - _LIBARCHIVE_METHODS):
        method = min(unknown - _OWN_METHODS or unknown)
        name = _METHOD_NAMES.get(method, f"number {method}")
        raise Unsupported(f"uses the compression method {name}, which Muniment cannot unpack")
    members = {entry: _add(entry, name, harvest) for entry, name in zip(entries, _names(entries, harvest), strict=True)}
    in_order = sorted(entries, key=lambda entry: entry.header_offset)
    if methods <= _OWN_METHODS:
        for entry, member in members.items():
            if member.kind != "folder":
                harvest.fill(member, _blocks(archive, _as_in_own_header(stream, entry)) if entry.file_size else ())
    else:
        # zipfile knows bzip2 and LZMA too, but unpacks a block of them whole, however large that is.
        with open_entries(stream, "zip") as unpacked:
            for entry, source in check_pairs(in_order, unpacked):
                _fill_from(source, members[entry], harvest)
    _note_the_rest(stream, archive, in_order, end, harvest)
    return "zipfile" if methods <= _OWN_METHODS else "libarchive"


def _add(entry: zipfile.ZipInfo, name: str, harvest: Harvest) -> Member:
    mode = entry.external_attr >> 16 if entry.create_system in _UNIX_SYSTEMS else 0
    if entry.comment:
        harvest.comments.append(f"{name}: {decode(entry.comment).text}")
    if not entry.file_size and (name.endswith("/") or stat.S_ISDIR(mode) or entry.external_attr & 0x10):
        return harvest.add(name, "folder", _mtime(entry))
    stated = Stated.with_crc(entry.file_size, entry.CRC)
    return harvest.add(name, "link" if stat.S_ISLNK(mode) else "file", _mtime(entry), stated=stated)


def _fill_from(source: Entry, member: Member, harvest: Harvest) -> None:
    if member.kind == "link":
        harvest.fill(member, [os.fsencode(source.target)])
    elif member.kind == "file":
        harvest.fill(member, source.blocks() if member.stated and member.stated.size else ())


def _read_without_directory(stream: IO[bytes], harvest: Harvest) -> str:
    with open_entries(stream, "zip") as entries:
        for entry in entries:
            take(entry, harvest)
    harvest.left_inside.append("says that its names are UTF-8, and they are not, so its contents cannot be checked")
    return "libarchive"


def _without_directory(stream: IO[bytes]) -> Unreadable:
    stream.seek(0)
    head = stream.read(12)
    if head.startswith(b"PK\7\x08"):
        return NeverJoined(SPLIT_ZIP)
    if int.from_bytes(head[6:8], "little") & _ENCRYPTED:
        return Locked()
    return BreaksOff("is incomplete or damaged: its table of contents cannot be read")


def _note_the_rest(
    stream: IO[bytes], archive: zipfile.ZipFile, in_order: list[zipfile.ZipInfo], end: ZipEnd, harvest: Harvest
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
        harvest.left_inside.append(f"has {counted(unlisted, 'byte')} that its table of contents does not list")
    note_data_after(stream, end.stops_at, harvest)
    if archive.comment.strip(b"\0"):
        harvest.comments.insert(0, decode(archive.comment).text)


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


def _names(entries: list[zipfile.ZipInfo], harvest: Harvest) -> list[str]:
    names = [_stated_name(entry) for entry in entries]
    unmarked = [(n, entry) for n, entry in enumerate(entries) if not _is_text(names[n])]
    if unmarked:
        raw = b"/".join(os.fsencode(names[n]) for n, _ in unmarked)
        encoding = harvest.name_encoding or _likeliest(raw, unmarked[0][1].create_system in _UNIX_SYSTEMS)
        for n, _ in unmarked if encoding else ():
            names[n] = os.fsencode(names[n]).decode(str(encoding), "surrogateescape")
        if not harvest.name_encoding and re.search(rb"[\x80-\xff]{4}", raw):
            guess = f"does not say how its names are encoded, so they may be garbled, such as '{names[unmarked[0][0]]}'"
            harvest.warnings.append(f"{guess}. If so, set this step's option name_encoding.")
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
    """A zip's own dates have no zone, so they are the last resort."""
    extras = _extras(entry)
    if len(ntfs := extras.get(_NTFS_TIMES, b"")) >= 16 and any(ntfs[8:16]):
        return int.from_bytes(ntfs[8:16], "little") / 1e7 - 11_644_473_600
    if len(unix := extras.get(_UNIX_TIMES, b"")) >= 5 and unix[0] & 1:
        return int.from_bytes(unix[1:5], "little", signed=entry.date_time[0] < 2038)
    return time.mktime((*entry.date_time, 0, 0, -1))
