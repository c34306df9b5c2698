"""Tars, plain or compressed, read once from start to end."""

import tarfile
from functools import partial
from typing import IO, Self

from pipeline.disk import BLOCK
from pipeline.formats.containers.harvest import Harvest, Unreadable
from pipeline.formats.containers.kinds import decompressed

_LARGEST_HEADER = 16 << 20


class _StrictHeader(tarfile.TarInfo):
    """tarfile takes a damaged header for the end of the archive, and would drop the rest in silence."""

    @classmethod
    def frombuf(cls, buf: bytes | bytearray, encoding: str, errors: str) -> Self:
        try:
            header = super().frombuf(buf, encoding, errors)
        except tarfile.HeaderError:
            if len(buf) == tarfile.BLOCKSIZE and not any(buf):
                raise
            raise Unreadable("is incomplete or damaged: it breaks off before its end") from None
        if header.size < 0 or (header.type in b"xXgLK" and header.size > _LARGEST_HEADER):
            raise Unreadable("is damaged: a header has an impossible size")
        return header


def read_tar(packed: IO[bytes], harvest: Harvest) -> None:
    stream = decompressed(packed)
    with tarfile.TarFile(fileobj=stream, tarinfo=_StrictHeader, encoding="utf-8") as archive:
        while entry := archive.next():
            _take(archive, entry, harvest)
    # Only reading to the end checks the compressor's checksum.
    while rest := stream.read(BLOCK):
        harvest.budget.size += len(rest)
        harvest.budget.check()
        if rest.strip(b"\0"):
            raise Unreadable("is damaged, or is several archives joined: there is data after its end")


def _take(archive: tarfile.TarFile, entry: tarfile.TarInfo, harvest: Harvest) -> None:
    harvest.expect(1, entry.size)
    harvest.budget.size += entry.offset_data - entry.offset  # Headers can be a bomb too.
    if harvest.members and any(key.startswith("LIBARCHIVE.xattr.com.apple.") for key in entry.pax_headers):
        folder, slash, name = entry.name.rpartition("/")
        harvest.members[-1].from_finder = harvest.members[-1].name == f"{folder}{slash}._{name}"
    entry.pax_headers = {}  # tarfile keeps every entry.
    if entry.isdir():
        harvest.add(entry.name, "folder", entry.mtime)
    elif entry.issym():
        harvest.add(entry.name, "link", entry.mtime, entry.linkname)
    elif entry.islnk():
        harvest.add_hard_link(entry.name, entry.mtime, entry.linkname)
    elif entry.type == b"V":
        return  # A volume's label.
    elif content := archive.extractfile(entry):
        harvest.fill(harvest.add(entry.name, "file", entry.mtime), iter(partial(content.read, BLOCK), b""))
    else:
        harvest.add(entry.name, "special", entry.mtime)
