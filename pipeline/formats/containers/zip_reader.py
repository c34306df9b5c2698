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

from pipeline.disk import BLOCK
from pipeline.formats.containers.harvest import Harvest, Unreadable, Unsupported
from pipeline.formats.containers.kinds import zip_entry_count

_ENCRYPTED, _UTF8_NAME = 0x1, 0x800
_DEFLATE64 = 9  # Windows uses it for large files.
_UNIX_SYSTEMS = (3, 19)
_UNICODE_PATH, _UNIX_TIMES, _NTFS_TIMES = 0x7075, 0x5455, 0x000A
_LATIN_LETTER = re.compile("[\xc0-\xd6\xd8-\xf6\xf8-\xff]")


def read_zip(stream: IO[bytes], harvest: Harvest) -> None:
    harvest.expect(zip_entry_count(stream), 0)
    try:
        archive = zipfile.ZipFile(stream)
    except UnicodeDecodeError:
        raise Unsupported("says that its names are UTF-8, and they are not") from None
    except zipfile.BadZipFile:
        raise Unreadable("is incomplete or damaged: its table of contents cannot be read") from None
    entries = archive.infolist()
    if any(entry.flag_bits & _ENCRYPTED for entry in entries):
        raise Unreadable("is protected by a password")
    harvest.expect(len(entries), sum(entry.file_size for entry in entries))
    # zipfile knows bzip2 and LZMA too, but unpacks a block of them whole, however large that is.
    if others := {entry.compress_type for entry in entries} - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, _DEFLATE64}:
        raise Unsupported(f"uses the rare compression method {min(others)}")
    for entry, name in zip(entries, _names(entries, harvest), strict=True):
        mode = entry.external_attr >> 16 if entry.create_system in _UNIX_SYSTEMS else 0
        if not entry.file_size and (name.endswith("/") or stat.S_ISDIR(mode) or entry.external_attr & 0x10):
            harvest.add(name, "folder", _mtime(entry))
        else:
            member = harvest.add(name, "link" if stat.S_ISLNK(mode) else "file", _mtime(entry))
            harvest.fill(member, _blocks(archive, entry))


def _blocks(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Iterator[bytes]:
    if entry.compress_type != _DEFLATE64:
        with archive.open(entry) as stream:
            yield from iter(lambda: stream.read(BLOCK), b"")
        return
    from inflate64 import Inflater

    packed = copy.copy(entry)
    packed.compress_type, packed.file_size = zipfile.ZIP_STORED, entry.compress_size
    del packed.CRC
    inflater, crc = Inflater(), 0
    with archive.open(packed) as stream:
        while piece := stream.read(2048):  # Small, since one byte can stand for 20,000.
            yield (block := inflater.inflate(piece))
            crc = zlib.crc32(block, crc)
    if crc != entry.CRC:
        raise zipfile.BadZipFile(f"Bad CRC-32 for file {entry.filename!r}")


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
    if len(unix := extras.get(_UNIX_TIMES, b"")) >= 5 and unix[0] & 1:
        return int.from_bytes(unix[1:5], "little", signed=entry.date_time[0] < 2038)
    if len(ntfs := extras.get(_NTFS_TIMES, b"")) >= 16 and any(ntfs[8:16]):
        return int.from_bytes(ntfs[8:16], "little") / 1e7 - 11_644_473_600
    return time.mktime((*entry.date_time, 0, 0, -1))
