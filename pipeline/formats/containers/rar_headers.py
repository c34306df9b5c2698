"""What the headers of a RAR file state, as rarfile reads them."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import rarfile

from pipeline.formats.containers.contents import ContainerContents
from pipeline.formats.containers.faults import BreaksOff, PasswordProtected, incomplete_or_damaged
from pipeline.formats.containers.streams import note_data_after
from pipeline.message import Message

FIRST_WITH_END_MARK = 29
"""The version that RAR 3 and 4 state in their headers."""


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
class RarVolume:
    """The headers of one volume, in their order."""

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
        """Its place in the set, from 0. None if it states none."""
        for header in self.headers:
            if number := getattr(header, "main_volume_number", None) or getattr(header, "endarc_volnr", None):
                return int(number)
        return None

    @property
    def is_continued(self) -> bool:
        return self.has(rarfile.RAR_BLOCK_ENDARC, rarfile.RAR_ENDARC_NEXT_VOLUME) or self.has(
            rarfile.RAR_BLOCK_FILE, rarfile.RAR_FILE_SPLIT_AFTER
        )


def _parser(stream: IO[bytes], is_rar5: bool, on_header: Callable[[Any], None] | None = None) -> Any:
    return (_Rar5Parser if is_rar5 else _Rar4Parser)(
        stream, None, crc_check=True, charset="cp437", strict=False, info_cb=on_header, sfx_offset=0, part_only=True
    )


def read_headers(stream: IO[bytes], is_rar5: bool, contents: ContainerContents) -> RarVolume:
    """Read the headers of one volume, and check that it is whole and has no password."""
    volume = RarVolume()

    def collect(header: Any) -> None:
        volume.headers.append(header)
        contents.budget.check(len(volume.headers) // 4)  # An entry may have its owner, rights and a stream besides.

    parser = _parser(stream, is_rar5, collect)
    try:
        parser.parse()
        is_sound = not parser.strerror()
    except rarfile.Error:
        is_sound = False
    if parser.needs_password():
        raise PasswordProtected
    last = volume.headers[-1] if volume.headers else None
    end = last.data_offset + last.add_size if last else 0
    size = stream.seek(0, os.SEEK_END)
    if last is None or (end < size and not is_sound):
        raise incomplete_or_damaged(Message("container-header-unreadable", "a header cannot be read"))
    if end > size and last.filename:
        raise BreaksOff(
            Message("rar-breaks-off-in-entry", "is incomplete: it breaks off in '{entry}'", entry=last.filename)
        )
    if end > size:
        raise BreaksOff(Message("rar-breaks-off", "is incomplete: it breaks off early"))
    if last.type != rarfile.RAR_BLOCK_ENDARC:
        if is_rar5:
            raise BreaksOff(Message("rar-end-mark-missing", "is incomplete or damaged: it has no end mark"))
        if any(header.extract_version >= FIRST_WITH_END_MARK for header in volume.of_type(rarfile.RAR_BLOCK_FILE)):
            contents.left_inside.append(
                Message("rar-perhaps-cut-short", "has no end mark, so it may have been cut short")
            )
    note_data_after(stream, end, contents)
    return volume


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
