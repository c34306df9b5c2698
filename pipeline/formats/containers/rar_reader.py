"""RAR files, in one volume or several. rarfile reads what the headers state, and libarchive unpacks the data."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import rarfile

from pipeline.formats.containers.harvest import (
    BreaksOff,
    Harvest,
    Locked,
    PartOfASet,
    Stated,
    Unreadable,
    Unsupported,
    some_of,
)
from pipeline.formats.containers.library import Entry, check_pairs, open_entries, take
from pipeline.formats.containers.streams import note_data_after
from pipeline.formats.containers.volumes import LATER_VOLUME

_COPIES = (rarfile.RAR5_XREDIR_FILE_COPY, rarfile.RAR5_XREDIR_HARD_LINK)
_ATTACHMENTS = {"CMT": "a comment", "STM": "an NTFS stream", "EA2": "attributes", "EABE": "attributes"}
_FIRST_WITH_END_MARK = 29
_RAR5_ALGORITHM, _LARGEST_DICTIONARY = 0x3F, 64 << 20


class _HeadersOnly:
    """Keeps rarfile from unpacking comments, for which it runs a program, and from tripping over far dates."""

    def process_entry(self, stream: object, header: object) -> None:
        pass

    def _parse_subblocks(self, header: object, data: bytes, position: int) -> int:
        return len(data)

    def _parse_file_xtime(self, header: object, data: bytes, position: int) -> None:
        pass


class _Rar4Parser(_HeadersOnly, rarfile.RAR3Parser):  # type: ignore[misc]
    pass


class _Rar5Parser(_HeadersOnly, rarfile.RAR5Parser):  # type: ignore[misc]
    pass


@dataclass
class _Volume:
    headers: list[Any] = field(default_factory=list)

    def of_type(self, block_type: int) -> list[Any]:
        return [header for header in self.headers if header.type == block_type]

    def has(self, block_type: int, flag: int) -> bool:
        return any(header.flags & flag for header in self.of_type(block_type))

    @property
    def is_first(self) -> bool:
        if any(header.flags & rarfile.RAR_FILE_SPLIT_BEFORE for header in self.of_type(rarfile.RAR_BLOCK_FILE)[:1]):
            return False
        if self.number:
            return False
        numbered = self.has(rarfile.RAR_BLOCK_MAIN, rarfile.RAR_MAIN_NEWNUMBERING)  # RAR 2 marks no volume as first.
        in_volumes = self.has(rarfile.RAR_BLOCK_MAIN, rarfile.RAR_MAIN_VOLUME)
        return not (numbered and in_volumes) or self.has(rarfile.RAR_BLOCK_MAIN, rarfile.RAR_MAIN_FIRSTVOLUME)

    @property
    def number(self) -> int | None:
        """From 0, where it is stated."""
        for header in self.headers:
            if number := getattr(header, "main_volume_number", None) or getattr(header, "endarc_volnr", None):
                return int(number)
        return None

    @property
    def is_continued(self) -> bool:
        return self.has(rarfile.RAR_BLOCK_ENDARC, rarfile.RAR_ENDARC_NEXT_VOLUME) or self.has(
            rarfile.RAR_BLOCK_FILE, rarfile.RAR_FILE_SPLIT_AFTER
        )


def read_rar(stream: IO[bytes], harvest: Harvest, paths: Sequence[Path]) -> str:
    """`stream` is the `paths` end to end. They are volumes, or the pieces of one archive that was cut up."""
    is_rar5 = stream.read(len(rarfile.RAR5_ID)) == rarfile.RAR5_ID
    volumes = []
    if all(_starts_as_rar(path) for path in paths):
        for path in paths:
            with path.open("rb") as volume:
                volumes.append(_read_headers(volume, is_rar5, harvest))
    else:
        volumes.append(_read_headers(stream, is_rar5, harvest))
    _check_set(volumes)
    # A file that spans volumes has a header in each. Only the last has the checksum of the whole.
    parts = [header for volume in volumes for header in volume.of_type(rarfile.RAR_BLOCK_FILE)]
    files = [header for header in parts if not header.flags & rarfile.RAR_FILE_SPLIT_AFTER]
    harvest.expect(len(files), sum(header.file_size for header in files))
    try:
        with open_entries(stream, "rar5" if is_rar5 else "rar") as entries:
            for header, entry in check_pairs(files, entries):
                _take(header, entry, harvest)
        harvest.prove()
    except Unreadable as error:
        raise _true_cause(error, volumes, is_rar5) from None
    _note_attachments(volumes, harvest)
    return "libarchive"


def _starts_as_rar(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(6) == b"Rar!\x1a\x07"


def _parser(stream: IO[bytes], is_rar5: bool, on_header: Callable[[Any], None] | None = None) -> Any:
    return (_Rar5Parser if is_rar5 else _Rar4Parser)(
        stream, None, crc_check=True, charset="cp437", strict=False, info_cb=on_header, sfx_offset=0, part_only=True
    )


def _read_headers(stream: IO[bytes], is_rar5: bool, harvest: Harvest) -> _Volume:
    volume = _Volume()

    def collect(header: Any) -> None:
        volume.headers.append(header)
        harvest.budget.check(len(volume.headers) // 4)  # An entry may have its owner, rights and a stream besides.

    parser = _parser(stream, is_rar5, collect)
    try:
        parser.parse()
        is_sound = not parser.strerror()
    except rarfile.Error:
        is_sound = False
    if parser.needs_password():
        raise Locked
    last = volume.headers[-1] if volume.headers else None
    end = last.data_offset + last.add_size if last else 0
    size = stream.seek(0, os.SEEK_END)
    if last is None or (end < size and not is_sound):
        raise Unreadable("is incomplete or damaged: a header cannot be read")
    if end > size:
        raise BreaksOff("is incomplete: it breaks off" + (f" in '{last.filename}'" if last.filename else " early"))
    if last.type != rarfile.RAR_BLOCK_ENDARC:
        if is_rar5:
            raise BreaksOff("is incomplete or damaged: it has no end mark")
        if any(header.extract_version >= _FIRST_WITH_END_MARK for header in volume.of_type(rarfile.RAR_BLOCK_FILE)):
            harvest.left_inside.append("has no end mark, so it may have been cut short")
    note_data_after(stream, end, harvest)
    return volume


def _check_set(volumes: list[_Volume]) -> None:
    if not volumes[0].is_first:
        raise PartOfASet(LATER_VOLUME)
    if volumes[-1].is_continued:
        raise PartOfASet(f"is the first volume of a set, and volume {len(volumes) + 1} is not with it")
    for place, volume in enumerate(volumes[1:], 1):
        if volume.number not in (None, place) or not volumes[place - 1].is_continued:
            raise PartOfASet(f"is the first volume of a set, and the file named as volume {place + 1} is not that one")


def is_volume(path: Path) -> bool:
    """Whether a RAR file says that it is a volume of a set. A name such as `minutes.part1.rar` does not prove it."""
    with path.open("rb") as stream:
        is_rar5 = stream.read(len(rarfile.RAR5_ID)) == rarfile.RAR5_ID
        stream.seek(len(rarfile.RAR5_ID if is_rar5 else rarfile.RAR_ID))
        try:
            first = _parser(stream, is_rar5)._parse_header(stream)
        except (rarfile.Error, ValueError, OverflowError):
            return False
    return bool(first and first.type == rarfile.RAR_BLOCK_MAIN and first.flags & rarfile.RAR_MAIN_VOLUME)


def _take(header: Any, entry: Entry, harvest: Harvest) -> None:
    if header.blake2sp_hash:
        stated = Stated(header.file_size, header.blake2sp_hash, rarfile.Blake2SP)
    else:
        stated = Stated.with_crc(header.file_size, header.CRC)
    if header.file_redir and header.file_redir[0] in _COPIES:
        # libarchive gives a copy no bytes. Its header states the size, and the checksum of nothing.
        size = Stated(header.file_size) if header.file_redir[0] == rarfile.RAR5_XREDIR_FILE_COPY else None
        harvest.add_hard_link(entry.name, entry.mtime, header.file_redir[2], size)
    elif header.file_redir:
        harvest.add(entry.name, "link", entry.mtime, header.file_redir[2])
    else:
        if entry.kind != "link" and header.file_size and not header.is_dir():
            entry.kind = "file"  # Whatever its attributes say, its bytes are wanted.
        take(entry, harvest, stated)


def _true_cause(error: Unreadable, volumes: list[_Volume], is_rar5: bool) -> Unreadable:
    """Why an archive with sound headers did not come out. libarchive reports as damage much that it only lacks."""
    files = [header for volume in volumes for header in volume.of_type(rarfile.RAR_BLOCK_FILE)]
    packed = [header for header in files if header.compress_type != rarfile.RAR_M0]
    if is_rar5:
        gaps = {
            "the compression of RAR 7": any(header.file_compress_flags & _RAR5_ALGORITHM for header in packed),
            "a dictionary of over 64 MB": any(_dictionary(header) > _LARGEST_DICTIONARY for header in packed),
        }
    else:
        gaps = {
            "the compression of RAR 1 or 2": any(header.extract_version < _FIRST_WITH_END_MARK for header in packed),
            "the solid compression of RAR 4": volumes[0].has(rarfile.RAR_BLOCK_MAIN, rarfile.RAR_MAIN_SOLID),
            "the comments of RAR 1 or 2": volumes[0].has(rarfile.RAR_BLOCK_MAIN, rarfile.RAR_MAIN_COMMENT)
            or volumes[0].has(rarfile.RAR_BLOCK_FILE, rarfile.RAR_FILE_COMMENT),
        }
    if gap := next((name for name, used in gaps.items() if used), None):
        return Unsupported(f"uses {gap}, which Muniment cannot unpack")
    if packed and not is_rar5 and not isinstance(error, Unsupported):
        detail = str(error).removeprefix("is ").removeprefix("incomplete or ").removeprefix("damaged").strip(": ()")
        return Unreadable(
            f"did not come out as its headers state ({detail}). libarchive also fails so on some sound RAR 4 files: "
            "test this one with RAR itself"
        )
    return error


def _dictionary(header: Any) -> int:
    return int(128 << 10 << (header.file_compress_flags >> 10 & 0x1F))


def _note_attachments(volumes: list[_Volume], harvest: Harvest) -> None:
    """Note what RAR keeps beside the files, and libarchive passes over."""
    found, owner = [], ""
    for header in (header for volume in volumes for header in volume.headers):
        if header.type == rarfile.RAR_BLOCK_FILE:
            owner = f" of '{header.filename}'"
        elif header.type == rarfile.RAR_BLOCK_SUB and header.filename in _ATTACHMENTS:
            found.append(_ATTACHMENTS[header.filename] + ("" if header.filename == "CMT" else owner))
    if found:
        harvest.left_inside.append(f"holds {some_of(list(dict.fromkeys(found)))}, which Muniment cannot unpack")
