"""Which files are containers. The bytes decide, so that a DOCX stays whole and a zip needs no extension."""

import bz2
import gzip
import lzma
import os
import re
import struct
import zipfile
import zlib
from pathlib import Path
from typing import IO, Literal, NamedTuple, cast

from pipeline.disk import open_regular

ContainerKind = Literal["zip", "tar", "7z", "rar", "iso"]

_EXTENSION = re.compile(r"(?<=.)\.(zip|7z|rar|tar|tgz|tbz2?|txz|tar\.(?:gz|bz2|xz))\Z", re.IGNORECASE | re.DOTALL)
_ZIP, _SEVEN_ZIP = (b"PK\x03\x04", b"PK\x05\x06", b"PK\x07\x08", b"PK00PK"), b"7z\xbc\xaf\x27\x1c"
_GZIP, _BZIP2, _XZ = b"\x1f\x8b", b"BZh", b"\xfd7zXZ\0"
_DISC_MARK_AT, _DISC_MARKS = 32769, (b"CD001", b"BEA01")  # ISO 9660 and UDF.
_BZIP2_END = 0x177245385090
_MANY_ENTRIES = 100_000
# Formats that are a zip inside: by a part that each must have, or by extension where it has none.
_DOCUMENT_PARTS = {"[Content_Types].xml", "mimetype", "META-INF/MANIFEST.MF", "AndroidManifest.xml"}
_DOCUMENT_EXTENSIONS = set(
    "3mf apk cbr cbz cdr docm docx dotx dwfx ear epub fla idml ipa jar key kmz kra mxl npz numbers odb odg odp ods "
    "odt ora oxps pages potx ppsx pptm pptx qgz siard sketch usdz vsdx wacz war whl xlsb xlsm xlsx xltx xmind xpi "
    "xps".split()
)


def without_extension(name: str) -> str:
    """`letters.tar.gz` gives `letters`. Any name but a container's is unchanged."""
    return _EXTENSION.sub("", name)


def container_kind(path: Path | str, name: str) -> ContainerKind | None:
    """`name` is what the file is called in the deposit. One that is damaged but starts as a container counts."""
    if os.path.splitext(name)[1][1:].lower() in _DOCUMENT_EXTENSIONS:
        return None
    with open_regular(path) as stream:
        head = stream.read(512)
        if head.startswith(_ZIP):
            return None if _is_document(stream) else "zip"
        if head.startswith(_SEVEN_ZIP):
            return "7z"
        if head.startswith(b"Rar!\x1a\x07"):
            return "rar"
        if is_tar_header(head):
            return "tar"
        if head.startswith((_GZIP, _BZIP2, _XZ)):
            try:
                return "tar" if is_tar_header(decompressed(stream).read(512)) else None
            except (OSError, EOFError, zlib.error, lzma.LZMAError):
                return "tar" if _EXTENSION.search(name) else None
        return "iso" if os.pread(stream.fileno(), 5, _DISC_MARK_AT) in _DISC_MARKS else None


def fails_its_name(path: Path | str, name: str) -> bool:
    """Of a file that is no container: whether it is named as one, and is not a document under another name."""
    with open_regular(path) as stream:
        return bool(_EXTENSION.search(name)) and not stream.read(8).startswith(_ZIP)


def looks_cut_short(path: Path) -> bool:
    """An empty file, or a zip, plain tar or 7z whose end is not there: it is still being written, or it is damaged."""
    with open_regular(path) as stream:
        head = stream.read(512)
        if is_tar_header(head):
            stream.seek(-512, os.SEEK_END)
            return bool(stream.tell() % 512) or any(stream.read(512))
        if head.startswith(_SEVEN_ZIP):
            offset, length = struct.unpack_from("<QQ", head.ljust(32, b"\0"), 12)
            return not any(head[8:]) or bool(32 + offset + length > stream.seek(0, os.SEEK_END))
        return not head or (head.startswith(_ZIP) and not zipfile.is_zipfile(stream))


def decompressed(stream: IO[bytes]) -> IO[bytes]:
    """The stream from its start, through gzip, bzip2 or xz if it has one of their marks."""
    stream.seek(0)
    head = stream.read(6)
    stream.seek(0)
    if head.startswith(_GZIP):
        return cast(IO[bytes], gzip.GzipFile(fileobj=stream))
    if head.startswith(_BZIP2) and head[3:4].isdigit():
        return bz2.BZ2File(stream)
    return lzma.LZMAFile(stream, format=lzma.FORMAT_XZ) if head.startswith(_XZ) else stream


def ends_as_compressed(stream: IO[bytes]) -> bool:
    """False for a bzip2 or xz file with something else after it, which Python's readers pass over in silence."""
    stream.seek(0)
    head = stream.read(6)
    stream.seek(max(stream.seek(0, os.SEEK_END) - (1 << 20), 0))
    tail = stream.read().rstrip(b"\0")
    if head.startswith(_BZIP2) and head[3:4].isdigit():
        return f"{_BZIP2_END:048b}" in f"{int.from_bytes(tail[-11:]):088b}"  # It is not aligned to a byte.
    return tail.endswith(b"YZ") if head.startswith(_XZ) else True


class ZipEnd(NamedTuple):
    """The record that closes a zip."""

    entries: int
    """A directory far too large for the declared number counts for more."""
    is_split: bool
    stops_at: int


def zip_end(stream: IO[bytes]) -> ZipEnd | None:
    """Read without loading the directory. None if there is no such record."""
    try:
        end = zipfile._EndRecData(stream)  # type: ignore[attr-defined]
    except zipfile.BadZipFile as error:
        return ZipEnd(0, True, 0) if "multiple disks" in str(error) else None
    if not end:
        return None
    _, disk, _, _, entries, directory_size, _, _, comment, start = end
    stream.seek(start)
    record = stream.read(1 << 16).find(b"PK\5\6")  # Some releases of Python give the start of the ZIP64 record.
    return ZipEnd(max(entries, directory_size // 1000), 0 < disk < 0xFFFF, start + record + 22 + len(comment))


def _is_document(stream: IO[bytes]) -> bool:
    try:
        if (end := zip_end(stream)) and end.entries > _MANY_ENTRIES:
            return False
        with zipfile.ZipFile(stream) as archive:
            return not _DOCUMENT_PARTS.isdisjoint(archive.namelist())
    except (zipfile.BadZipFile, ValueError, OSError, NotImplementedError):
        return False


def is_tar_header(block: bytes) -> bool:
    """By its checksum, since the oldest tars have no mark."""
    stated = re.fullmatch(rb" *([0-7]{1,7})[ \0]*", block[148:156])
    summed = sum(block) - sum(block[148:156]) + 8 * ord(" ")
    return stated is not None and len(block) == 512 and int(stated[1], 8) == summed
