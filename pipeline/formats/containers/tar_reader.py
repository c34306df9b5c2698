"""Tars, plain or compressed, read once from start to end."""

import gzip
import tarfile
from functools import partial
from typing import IO, Self

from pipeline.disk import BLOCK
from pipeline.formats.containers.harvest import BreaksOff, Harvest, PartOfASet, Stated, Unreadable
from pipeline.formats.containers.kinds import decompressed, ends_as_compressed, is_tar_header

_LARGEST_HEADER = 16 << 20
_LABEL, _CONTINUATION, _FOLDER_WITH_LISTING = b"V", b"M", b"D"  # Types of entry in GNU tar.
_BREAKS_OFF = "is incomplete, or is one volume of several: it breaks off"
_OVERWRITTEN = "is damaged: a header has been overwritten with zeros, or other data follows its last entry"
_DATA_AFTER = "has data after its end"


class _StrictHeader(tarfile.TarInfo):
    """tarfile takes a damaged header for the end of the archive, and would drop the rest in silence."""

    @classmethod
    def frombuf(cls, buf: bytes | bytearray, encoding: str, errors: str) -> Self:
        try:
            header = super().frombuf(buf, encoding, errors)
        except tarfile.HeaderError:
            if len(buf) == tarfile.BLOCKSIZE and not any(buf):
                raise
            if len(buf) == tarfile.BLOCKSIZE:
                raise Unreadable("is damaged: a header cannot be read") from None
            raise BreaksOff(f"{_BREAKS_OFF} before its end") from None
        if header.size < 0 or (header.type in b"xXgLK" and header.size > _LARGEST_HEADER):
            raise Unreadable("is damaged: a header has an impossible size")
        if buf[257:265] == tarfile.GNU_MAGIC:  # It has dates where tarfile looks for the start of a long name.
            name = bytes(buf[:100]).partition(b"\0")[0].decode(encoding, errors)
            header.name = name.rstrip("/") if header.isdir() else name
        return header


def read_tar(packed: IO[bytes], harvest: Harvest) -> str:
    stream = decompressed(packed)
    following = _read_to_end_mark(stream, harvest)
    if is_tar_header(following):
        joined = "has entries after an end mark: it is several tars joined, or a part was overwritten with zeros"
        harvest.left_inside.append(joined)
    while is_tar_header(following):
        following = _read_to_end_mark(_Resumed(following, stream), harvest)  # type: ignore[arg-type]
    more = bool(following)
    while following:  # Only reading to the end checks the compressor's checksum.
        _, following = _next_data(stream, harvest)
        if is_tar_header(following):
            raise Unreadable(_OVERWRITTEN)
    if (more or not ends_as_compressed(packed)) and _DATA_AFTER not in harvest.left_inside:
        harvest.left_inside.append(_DATA_AFTER)
    return "tarfile"


def _read_to_end_mark(stream: IO[bytes], harvest: Harvest) -> bytes:
    """Take the entries up to an end mark. Returns the first block after it that is not zeros, if there is one."""
    with tarfile.TarFile(fileobj=stream, tarinfo=_StrictHeader, encoding="utf-8") as archive:
        while entry := archive.next():
            _take(archive, entry, harvest)
    zeros, following = _next_data(stream, harvest)
    if following and not zeros and not is_tar_header(following):  # A true end mark is two blocks.
        raise Unreadable(_OVERWRITTEN)
    return following


def _next_data(stream: IO[bytes], harvest: Harvest) -> tuple[int, bytes]:
    """How many blocks of zeros come next, and the block after them."""
    zeros = 0
    try:
        while block := stream.read(tarfile.BLOCKSIZE):
            harvest.budget.size += len(block)
            harvest.budget.check()
            if block.strip(b"\0"):
                return zeros, block
            zeros += 1
    except gzip.BadGzipFile as error:
        if not str(error).startswith("Not a gzipped file"):
            raise
        harvest.left_inside.append(_DATA_AFTER)
    return zeros, b""


class _Resumed:
    """A stream with the block that was last read put back. Seeking back would decompress it again from its start."""

    def __init__(self, block: bytes, stream: IO[bytes]) -> None:
        self._block, self._stream = block, stream
        self.seek = stream.seek

    def tell(self) -> int:
        return self._stream.tell() - len(self._block)

    def read(self, size: int) -> bytes:
        block, self._block = self._block, b""  # tarfile's first read is of one block.
        return block or self._stream.read(size)

    def seekable(self) -> bool:
        return True


def _take(archive: tarfile.TarFile, entry: tarfile.TarInfo, harvest: Harvest) -> None:
    if entry.type == _CONTINUATION or "GNU.volume.filename" in entry.pax_headers:
        raise PartOfASet("is a later volume of a tar in several volumes, which Muniment cannot join")
    harvest.expect(1, entry.size)
    harvest.budget.size += entry.offset_data - entry.offset  # Headers can be a bomb too.
    if harvest.members and any(key.startswith("LIBARCHIVE.xattr.com.apple.") for key in entry.pax_headers):
        folder, slash, name = entry.name.rpartition("/")
        harvest.members[-1].from_finder = harvest.members[-1].name == f"{folder}{slash}._{name}"
    entry.pax_headers = {}  # tarfile keeps every entry.
    if entry.isdir() or entry.type == _FOLDER_WITH_LISTING:
        harvest.add(entry.name, "folder", entry.mtime)
    elif entry.issym():
        harvest.add(entry.name, "link", entry.mtime, entry.linkname)
    elif entry.islnk():
        harvest.add_hard_link(entry.name, entry.mtime, entry.linkname)
    elif entry.type == _LABEL:
        harvest.comments.append(entry.name)
    elif content := archive.extractfile(entry):
        member = harvest.add(entry.name, "file", entry.mtime, stated=Stated(entry.size))
        try:
            harvest.fill(member, iter(partial(content.read, BLOCK), b""))
        except tarfile.ReadError:
            raise BreaksOff(f"{_BREAKS_OFF} in '{entry.name}'") from None
    else:
        harvest.add(entry.name, "special", entry.mtime)
