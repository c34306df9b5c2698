"""Reading the whole of a pack or an index that comes from outside, and trusting none of it."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import msgpack
import pyorc

from pipeline.integrations.swh.messages import RECORDS, is_intact
from pipeline.integrations.swh.objects import (
    INDEX_BYTES,
    MOST_OBJECTS,
    PACK_BYTES,
    TOMBSTONED,
    UNVERIFIED,
    DamagedPack,
    Entries,
    PackRow,
    lookup_key,
    name_in,
)
from pipeline.integrations.swh.packfile import READ_ERRORS, SCHEMA, format_of, read_index

_MAY_BE_UNVERIFIED = ("swh:1:rev", "swh:1:rel", *RECORDS)
_NAMED = 5


def entries_of(file: Path) -> Entries:
    """What the pack's index must say, once each object has been verified. Raises DamagedPack."""
    entries: Entries = []
    damaged = []
    try:
        with file.open("rb") as stream:
            for position, fields in (_orc_rows if format_of(stream) == "orc" else _msgpack_rows)(stream):
                row = PackRow._make(fields)
                entries.append((_key_of(row), position))
                if not _is_sound(row):
                    damaged.append(row.name)
                if len(entries) > MOST_OBJECTS:
                    raise DamagedPack(f"The pack is over the limit of {MOST_OBJECTS:,} objects.")
    except READ_ERRORS as error:
        cause = str(error).replace(str(file), "the file")  # Its path is that of a scratch copy.
        raise DamagedPack(f"The pack is damaged or cut after {len(entries):,} of its objects: {cause}.") from None
    if damaged:
        more = f" and {len(damaged) - _NAMED:,} more" if len(damaged) > _NAMED else ""
        raise DamagedPack(f"The pack is damaged: the bytes do not give the id of {', '.join(damaged[:_NAMED])}{more}.")
    if not entries:
        raise DamagedPack("The pack holds no object.")
    return entries


def read_index_file(file: Path) -> Entries:
    """Raises DamagedPack."""
    with file.open("rb") as stream:
        return parse_index(stream.read(INDEX_BYTES + 1))


def parse_index(data: bytes) -> Entries:
    """Raises DamagedPack. Line ends and a byte order mark that an editor has added do not matter."""
    if len(data) > INDEX_BYTES:
        raise DamagedPack(f"The index is over the limit of {INDEX_BYTES:,} bytes.")
    try:
        entries = read_index(filter(bytes.strip, data.removeprefix(b"\xef\xbb\xbf").splitlines()))
    except (ValueError, KeyError):
        raise DamagedPack("The index has a line that is not a known kind of name, a position and a status.") from None
    if not entries or not all(0 <= position < PACK_BYTES for _, position in entries):
        raise DamagedPack("The index is empty, or has a position that no pack has.")
    return entries


def _key_of(row: PackRow) -> bytes:
    try:
        if name_in(key := lookup_key(row.name, row.status)) == row.name:
            return key
    except (KeyError, ValueError, TypeError):
        pass
    raise DamagedPack(f"The pack is damaged, or of a later release: it has an object named {row.name!r:.80}.")


def _is_sound(row: PackRow) -> bool:
    if not isinstance(row.body, bytes) or not all(isinstance(part, bytes | None) for part in (row.key, row.message)):
        return False
    if row.status == TOMBSTONED:
        return not row.body
    return (row.status != UNVERIFIED or row.name[:-41] in _MAY_BE_UNVERIFIED) and is_intact(row)


def _orc_rows(stream: BinaryIO) -> Iterator[tuple[int, Any]]:
    reader = pyorc.Reader(stream, batch_size=16)
    if str(reader.schema) != SCHEMA:
        raise DamagedPack("It is an ORC file with other columns than a pack has.")
    return enumerate(reader)


def _msgpack_rows(stream: BinaryIO) -> Iterator[tuple[int, Any]]:
    rows = msgpack.Unpacker(stream, max_buffer_size=PACK_BYTES, max_array_len=len(PackRow._fields), max_map_len=0)
    position = 0
    for row in rows:
        yield position, row
        position = rows.tell()
    if position != stream.tell():
        raise ValueError("it ends in the middle of an object")
