"""Tars, plain or compressed, read once from start to end."""

import gzip
import os
import tarfile
from functools import partial
from typing import IO, Self

from pipeline.base.disk import BLOCK
from pipeline.formats.containers.contents import ContainerContents, ContainerMember, Stated
from pipeline.formats.containers.faults import BreaksOff, NeverJoined, Unsupported, damaged
from pipeline.formats.containers.kinds import decompressed, ends_as_compressed, is_tar_header
from pipeline.formats.containers.tar_attributes import Attributes
from pipeline.message import Message

_LARGEST_HEADER = 16 << 20
_RECORD_SIZES = tuple(tarfile.BLOCKSIZE * factor for factor in (64, 126, 128, 256, 512, 1024, 2048))  # For tapes.
_LABEL, _CONTINUATION, _FOLDER_WITH_LISTING = b"V", b"M", b"D"  # Types of entry in GNU tar.
_BREAKS_OFF = Message("tar-breaks-off", "is incomplete, or is one volume of several: it breaks off before its end")
_OVERWRITTEN = Message(
    "tar-header-overwritten", "a header has been overwritten with zeros, or other data follows its last entry"
)
_DATA_AFTER = Message("tar-data-after-end", "has data after its end")


class _StrictHeader(tarfile.TarInfo):
    """A header that is refused if damaged. tarfile would take it for the end, and drop the rest in silence."""

    @classmethod
    def frombuf(cls, buf: bytes | bytearray, encoding: str, errors: str) -> Self:
        try:
            header = super().frombuf(buf, encoding, errors)
        except tarfile.HeaderError:
            if len(buf) == tarfile.BLOCKSIZE and not any(buf):
                raise
            if len(buf) == tarfile.BLOCKSIZE:
                raise damaged(Message("container-header-unreadable", "a header cannot be read")) from None
            raise BreaksOff(_BREAKS_OFF) from None
        if header.size < 0 or (header.type in b"xXgLK" and header.size > _LARGEST_HEADER):
            raise damaged(Message("tar-header-size-impossible", "a header has an impossible size"))
        if buf[257:265] == tarfile.GNU_MAGIC:  # It has dates where tarfile looks for the start of a long name.
            name = bytes(buf[:100]).partition(b"\0")[0].decode(encoding, errors)
            header.name = name.rstrip("/") if header.isdir() else name
        return header


def read_tar(packed: IO[bytes], contents: ContainerContents) -> str:
    stream = decompressed(packed)
    attributes = Attributes(contents)
    following = _read_to_end_mark(stream, contents, attributes)
    if is_tar_header(following):
        joined = Message(
            "tar-entries-after-end",
            "has entries after an end mark: it is several tars joined, or a part was overwritten with zeros",
        )
        contents.left_inside.append(joined)
    while is_tar_header(following):
        following = _read_to_end_mark(_Resumed(following, stream), contents, attributes)  # type: ignore[arg-type]
    attributes.finish()
    more = bool(following)
    while following:  # Only reading to the end checks the compressor's checksum.
        _, following = _next_data(stream, contents)
        if is_tar_header(following):
            raise damaged(_OVERWRITTEN)
    if more or not ends_as_compressed(packed):
        contents.left_inside.append(_DATA_AFTER)
    return "tarfile"


def _read_to_end_mark(stream: IO[bytes], contents: ContainerContents, attributes: Attributes) -> bytes:
    """Take the entries up to an end mark. Returns the first block after it that is not zeros, if there is one."""
    try:
        with tarfile.TarFile(fileobj=stream, tarinfo=_StrictHeader, encoding="utf-8") as archive:
            while entry := archive.next():
                attributes.take_global(archive.pax_headers)
                attributes.take(entry.name, entry.pax_headers)
                _take(archive, entry, contents)
    except tarfile.ReadError as error:
        if str(error) == "invalid header":  # Any other kind of header is judged by _StrictHeader.
            raise Unsupported(
                Message("tar-pax-header-unsupported", "has a pax header in a form that Muniment cannot read")
            ) from None
        raise
    zeros, following = _next_data(stream, contents)
    # A true end mark is two blocks, though some programs leave a stray byte in the second.
    if following and not zeros and not is_tar_header(following) and stream.read(1):
        raise damaged(_OVERWRITTEN)
    if not following:
        _check_padding(zeros * tarfile.BLOCKSIZE, stream.tell(), contents)
    return following


def _check_padding(padding: int, tar_size: int, contents: ContainerContents) -> None:
    """Note more zeros at the end than a tar program writes.

    A copy that was given its full size first, and then stopped, ends in zeros, which pass for the end mark.
    """
    if padding <= tarfile.RECORDSIZE or not contents.members:
        return
    last = contents.members[-1]
    fills_a_record = any(padding <= size and not tar_size % size for size in _RECORD_SIZES)
    if not fills_a_record or _ends_in_zeros(last):
        unfinished = Message(
            "tar-ends-in-zeros",
            "ends in {size:,} bytes of zeros, as a copy does that was not finished: "
            "the end of '{entry}', and any entries after it, may be missing",
            size=padding,
            entry=last.name,
        )
        contents.left_inside.append(unfinished)


def _ends_in_zeros(member: ContainerMember) -> bool:
    if not member.data or not member.size:
        return False
    with member.data.open("rb") as stream:
        stream.seek(-min(member.size, 8), os.SEEK_END)
        return not any(stream.read())


def _next_data(stream: IO[bytes], contents: ContainerContents) -> tuple[int, bytes]:
    """How many blocks of zeros come next, and the block after them."""
    zeros = 0
    try:
        while block := stream.read(tarfile.BLOCKSIZE):
            contents.budget.size += len(block)
            contents.budget.check()
            if block.strip(b"\0"):
                return zeros, block
            zeros += 1
    except gzip.BadGzipFile as error:
        if not str(error).startswith("Not a gzipped file"):
            raise
        contents.left_inside.append(_DATA_AFTER)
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


def _take(archive: tarfile.TarFile, entry: tarfile.TarInfo, contents: ContainerContents) -> None:
    if entry.type == _CONTINUATION or "GNU.volume.filename" in entry.pax_headers:
        raise NeverJoined(
            Message("tar-later-volume", "is a later volume of a tar in several volumes, which Muniment cannot join")
        )
    contents.expect(1, entry.size)
    contents.budget.size += entry.offset_data - entry.offset  # Headers can be a bomb too.
    if contents.members and any(key.startswith("LIBARCHIVE.xattr.com.apple.") for key in entry.pax_headers):
        folder, slash, name = entry.name.rpartition("/")
        contents.members[-1].from_finder = contents.members[-1].name == f"{folder}{slash}._{name}"
    entry.pax_headers = {}  # tarfile keeps every entry.
    if entry.isdir() or entry.type == _FOLDER_WITH_LISTING:
        contents.add(entry.name, "folder", entry.mtime)
    elif entry.issym():
        contents.add(entry.name, "link", entry.mtime, entry.linkname)
    elif entry.islnk():
        contents.add_hard_link(entry.name, entry.mtime, entry.linkname)
    elif entry.type == _LABEL:
        contents.comments.append(entry.name)
    elif data := archive.extractfile(entry):
        member = contents.add(entry.name, "file", entry.mtime, stated=Stated(entry.size))
        try:
            contents.fill(member, iter(partial(data.read, BLOCK), b""))
        except tarfile.ReadError:
            cut = Message(
                "tar-breaks-off-in-entry",
                "is incomplete, or is one volume of several: it breaks off in '{entry}'",
                entry=entry.name,
            )
            raise BreaksOff(cut) from None
    else:
        contents.add(entry.name, "special", entry.mtime)
