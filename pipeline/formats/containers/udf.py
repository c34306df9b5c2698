"""The UDF file system of a disc image, after ECMA-167, for discs that were written in one go.

libarchive has no UDF. pycdlib needs an ISO 9660 side, and gives wrong bytes for a file with holes or in fragments.
"""

import binascii
import calendar
import struct
from collections.abc import Iterator
from typing import IO, NamedTuple

from pipeline.base.disk import BLOCK
from pipeline.formats.containers.contents import LONGEST_LINK, ContainerContents, Stated
from pipeline.formats.containers.faults import UnreadableContainer, Unsupported
from pipeline.formats.limits import check_path
from pipeline.message import Message

# The tags of descriptors.
_ANCHOR, _PARTITION, _VOLUME, _TERMINATOR = 2, 5, 6, 8
_FILE_SET, _NAME, _MORE_EXTENTS, _ENTRY, _EXTENDED_ENTRY = 256, 257, 258, 261, 266
_FOLDER, _FILE, _LINK, _REAL_TIME_FILE = 4, 5, 12, 249
_SHORT_EXTENTS, _LONG_EXTENTS, _EMBEDDED = 0, 1, 3
_RECORDED, _CONTINUED = 0, 3
_DELETED, _PARENT = 4, 8
_ANCHOR_BLOCK, _MOST_DESCRIPTORS, _LARGEST_FOLDER = 256, 256, 256 << 20
_NO_ZONE = -2047


class _Address(NamedTuple):
    block: int
    partition: int


class _FileEntry(NamedTuple):
    address: _Address
    type: int
    size: int
    mtime: float | None
    layout: int
    extents: bytes
    """Or the content itself, if it is embedded."""
    has_streams: bool


def read_udf(stream: IO[bytes], contents: ContainerContents) -> None:
    try:
        _take_tree(_UdfVolume(stream), contents)
    except (struct.error, LookupError, ValueError):
        raise _damaged(Message("udf-descriptor-unreadable", "a descriptor cannot be read")) from None


def end_of_udf(stream: IO[bytes], at_least: int) -> int:
    """Where a file system that has been read stops, with the padding and the spare descriptors that follow it."""
    return _UdfVolume(stream).end(at_least)


def _take_tree(volume: "_UdfVolume", contents: ContainerContents) -> None:
    folders, seen = [("", volume.entry(volume.root))], {volume.root}
    while folders:
        prefix, folder = folders.pop()
        for name, address in volume.children(folder):
            path, entry = prefix + name.replace("/", "-"), volume.entry(address)
            check_path(path, entry.type == _FOLDER, contents.budget.limits)
            if entry.has_streams:
                contents.left_inside.append(
                    Message("udf-named-streams", "has named streams of '{entry}', which were not extracted", entry=path)
                )
            if entry.type == _FOLDER:
                if address in seen:
                    raise _damaged(Message("udf-folder-twice", "the folder '{entry}' is there twice", entry=path))
                seen.add(address)
                contents.add(path, "folder", entry.mtime)
                folders.append((f"{path}/", entry))
            elif entry.type in (_FILE, _REAL_TIME_FILE):
                contents.expect(1, entry.size)
                contents.fill(contents.add(path, "file", entry.mtime, stated=Stated(entry.size)), volume.content(entry))
            elif entry.type == _LINK and entry.size <= 2 * LONGEST_LINK:
                contents.add(path, "link", entry.mtime, _link_target(b"".join(volume.content(entry))))
            else:
                contents.add(path, "special", entry.mtime)


class _UdfVolume:
    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        descriptors = list(self._volume_descriptors())
        starts = {_u16(found, 22): _u32(found, 188) for found in descriptors if _u16(found, 0) == _PARTITION}
        self._partitions_end = max(
            _u32(found, 188) + _u32(found, 192) for found in descriptors if _u16(found, 0) == _PARTITION
        )
        volume = [found for found in descriptors if _u16(found, 0) == _VOLUME][-1]
        self._starts: list[int] = []
        for number in range(_u32(volume, 268)):
            place = 440 + 6 * number
            if volume[place] != 1:
                kind = volume[place + 5 : place + 28].strip(b"*\0").decode("ascii", "replace")
                raise _unsupported(kind)
            self._starts.append(starts[_u16(volume, place + 4)])
        self.root = _address(self._descriptor(_address(volume, 248), _FILE_SET), 400)

    def end(self, at_least: int) -> int:
        number = max(self._partitions_end, at_least // self._block_size)
        while block := self._block(number):
            if block.strip(b"\0") and not (_is_sound(block) and _u32(block, 12) == number):
                break
            number += 1
        return number * self._block_size

    def _volume_descriptors(self) -> Iterator[bytes]:
        for self._block_size in (2048, 512, 4096, 1024):
            anchor = self._block(_ANCHOR_BLOCK)
            if _is_sound(anchor) and (_u16(anchor, 0), _u32(anchor, 12)) == (_ANCHOR, _ANCHOR_BLOCK):
                break
        else:
            raise Unsupported(
                Message(
                    "udf-start-not-found",
                    "has a UDF file system whose start was not found: the disc may not have been closed",
                )
            )
        first, length = _u32(anchor, 20), _u32(anchor, 16) // self._block_size
        for number in range(first, first + min(length, _MOST_DESCRIPTORS)):
            block = self._block(number)
            if not _is_sound(block) or _u16(block, 0) == _TERMINATOR:
                return
            yield block

    def _block(self, number: int) -> bytes:
        self._stream.seek(number * self._block_size)
        return self._stream.read(self._block_size)

    def _descriptor(self, address: _Address, *tags: int) -> bytes:
        block = self._block(self._starts[address.partition] + address.block)
        if not _is_sound(block) or _u16(block, 0) not in tags:
            raise _damaged(
                Message(
                    "udf-block-damaged", "block {block} is missing or does not match its checksum", block=address.block
                )
            )
        return block

    def entry(self, address: _Address) -> _FileEntry:
        block = self._descriptor(address, _ENTRY, _EXTENDED_ENTRY)
        extended = _u16(block, 0) == _EXTENDED_ENTRY
        if (strategy := _u16(block, 20)) != 4:
            raise _unsupported(Message("udf-strategy", "strategy {number}", number=strategy))
        lengths_at, mtime_at = (208, 92) if extended else (168, 84)
        start = lengths_at + 8 + _u32(block, lengths_at)
        extents = block[start : start + _u32(block, lengths_at + 4)]
        (size,) = struct.unpack_from("<Q", block, 56)
        has_streams = extended and bool(_u32(block, 152))
        return _FileEntry(
            address, block[27], size, _seconds(block, mtime_at), _u16(block, 34) & 7, extents, has_streams
        )

    def children(self, folder: _FileEntry) -> Iterator[tuple[str, _Address]]:
        if folder.size > _LARGEST_FOLDER:
            raise _damaged(Message("udf-folder-size-impossible", "a folder has an impossible size"))
        listing, place = b"".join(self.content(folder)), 0
        while place < folder.size:
            name_at = place + 38 + _u16(listing, place + 36)
            end = name_at + listing[place + 19]
            following = end + -end % 4
            if _u16(listing, place) != _NAME or not _is_sound(listing[place:following]):
                raise _damaged(Message("udf-listing-damaged", "a folder's listing does not match its checksum"))
            if not listing[place + 18] & (_DELETED | _PARENT):
                yield _name(listing[name_at:end]), _address(listing, place + 20)
            place = following

    def content(self, entry: _FileEntry) -> Iterator[bytes]:
        """Its bytes. They stop early where the image or the list of extents does."""
        if entry.layout == _EMBEDDED:
            yield entry.extents[: entry.size]
            return
        wanted = entry.size
        for length, address in self._extents(entry):
            length = min(length, wanted)
            wanted -= length
            for done in range(0, length, BLOCK):
                if address is None:
                    yield bytes(min(BLOCK, length - done))
                else:
                    self._stream.seek((self._starts[address.partition] + address.block) * self._block_size + done)
                    yield self._stream.read(min(BLOCK, length - done))

    def _extents(self, entry: _FileEntry) -> Iterator[tuple[int, _Address | None]]:
        """The length and the place of each. A hole has no place."""
        if entry.layout not in (_SHORT_EXTENTS, _LONG_EXTENTS):
            raise _unsupported(Message("udf-extended-extents", "extended extents"))
        width = 8 if entry.layout == _SHORT_EXTENTS else 16
        listed, followed = entry.extents, set()
        while len(listed) >= width:
            state, length = divmod(_u32(listed, 0), 1 << 30)
            address = _address(listed, 0) if width == 16 else _Address(_u32(listed, 4), entry.address.partition)
            if not length or (state == _CONTINUED and address in followed):
                return
            if state == _CONTINUED:
                followed.add(address)
                block = self._descriptor(address, _MORE_EXTENTS)
                listed = block[24 : 24 + _u32(block, 20)]
            else:
                yield length, address if state == _RECORDED else None
                listed = listed[width:]


def _damaged(detail: Message) -> UnreadableContainer:
    return UnreadableContainer(
        Message("udf-damaged", "has a UDF file system that is incomplete or damaged ({detail})", detail=detail)
    )


def _unsupported(kind: str) -> Unsupported:
    return Unsupported(
        Message("udf-unsupported", "has a UDF file system of a kind that Muniment cannot read ({kind})", kind=kind)
    )


def _is_sound(descriptor: bytes) -> bool:
    """Whether its tag and its body match their checksums."""
    if len(descriptor) < 16 or (sum(descriptor[:16]) - descriptor[4]) % 256 != descriptor[4]:
        return False
    return binascii.crc_hqx(descriptor[16 : 16 + _u16(descriptor, 10)], 0) == _u16(descriptor, 8)


def _u16(data: bytes, place: int) -> int:
    return int(struct.unpack_from("<H", data, place)[0])


def _u32(data: bytes, place: int) -> int:
    return int(struct.unpack_from("<I", data, place)[0])


def _address(data: bytes, place: int) -> _Address:
    """The address in a long allocation descriptor, which starts with a length."""
    return _Address(_u32(data, place + 4), _u16(data, place + 8))


def _name(raw: bytes) -> str:
    """Decode a name, whose first byte says how wide a character is."""
    return raw[1:].decode("utf-16-be", "surrogatepass") if raw[:1] == b"\x10" else raw[1:].decode("latin-1")


def _link_target(components: bytes) -> str:
    parts = []
    while len(components) >= 4:
        kind, end = components[0], 4 + components[1]
        parts.append({1: "", 2: "", 3: "..", 4: "."}.get(kind, _name(components[4:end])))
        components = components[end:]
    return "/".join(parts) or "/"


def _seconds(data: bytes, place: int) -> float | None:
    zone, *moment = struct.unpack_from("<Hh5B", data, place)
    minutes_east = (zone & 0x7FF) - (zone & 0x800)
    try:
        return calendar.timegm(tuple(moment)) - (0 if minutes_east == _NO_ZONE else 60 * minutes_east)
    except ValueError:
        return None
