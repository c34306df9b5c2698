"""Writing and reading the two forms of a pack, and its index. `FORMAT.txt` is their specification."""

import io
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

import msgpack
import pyorc

from pipeline.integrations.swh.objects import DamagedPack, Entries, PackRow, lookup_key, name_in, status_in

# In these names, build-seda reads the two files as the objects of one archive unit.
INDEX = "__TextContent_1__index.txt"
PACKS = {"orc": "__BinaryMaster_1__pack.orc", "msgpack": "__BinaryMaster_1__pack.msgpack"}
ENDINGS = (".orc", ".msgpack")
READ_ERRORS = (pyorc.errors.ParseError, RuntimeError, ValueError, TypeError, IndexError, msgpack.UnpackException)
SCHEMA = "struct<name:string,status:string,body:binary,key:binary,message:binary,checksum:string>"
_ROWS_A_GROUP = 500
_FIRST_BYTES = re.compile(rb"ORC|\x96\xd9.[a-z1_:]{5}", re.S)
"""ORC's own; or an array of six that begins with a name."""
# Protocol buffers: the footer's length, the compression, its block size, the version, the statistics' length, the rest.
_POSTSCRIPT = re.compile(
    rb"\x08(?P<footer>N)\x10N\x18N\x22\x02..\x28(?P<statistics>N).*".replace(b"N", rb"[\x80-\xff]*[\x00-\x7f]"), re.S
)


class PackWriter:
    def __init__(self, folder: Path, format: str) -> None:
        self._stream, self._index = (folder / PACKS[format]).open("x+b"), (folder / INDEX).open("x", encoding="ascii")
        self.entries: list[tuple[bytes, int]] = []
        self._encode, self._position = msgpack.Packer().pack, 0
        self._orc: Any = None
        if format == "orc":
            # Small stripes and groups, so that reading one object reads little else.
            sizes: dict[str, Any] = {"batch_size": 100, "stripe_size": 4 << 20, "row_index_stride": _ROWS_A_GROUP}
            self._orc = pyorc.Writer(self._stream, SCHEMA, compression=pyorc.CompressionKind.ZSTD, **sizes)

    def write(self, row: PackRow, key: bytes) -> None:
        self._index.write(f"{row.name}\t{self._position}\t{row.status}\n")
        self.entries.append((key, self._position))
        if self._orc is None:
            self._position += self._stream.write(self._encode(row))
        else:
            self._orc.write(row)
            self._position += 1

    def finish(self) -> None:
        if self._orc is not None:
            self._orc.close()
            _drop_stripe_statistics(self._stream)
        self.close()

    def close(self) -> None:
        self._stream.close()
        self._index.close()


def _drop_stripe_statistics(stream: BinaryIO) -> None:
    """Take the length of the optional stripe statistics out of an ORC file's postscript, which has 25 bytes with it.

    PRONOM knows an ORC file only if its postscript has 20 to 24 bytes, and VITAM refuses what PRONOM does not know.
    """
    stream.seek(-1, io.SEEK_END)
    start = stream.seek(-1 - stream.read(1)[0], io.SEEK_END)
    postscript = stream.read()[:-1]
    fields = _POSTSCRIPT.fullmatch(postscript)
    if fields is None:
        return
    footer_size, statistics_size = (
        sum((byte & 0x7F) << 7 * place for place, byte in enumerate(fields[name])) for name in ("footer", "statistics")
    )
    stream.seek(start - footer_size)
    shorter = postscript[: fields.start("statistics") - 1] + postscript[fields.end("statistics") :]
    tail = stream.read(footer_size) + shorter + bytes([len(shorter)])
    stream.seek(start - footer_size - statistics_size)
    stream.write(tail)
    stream.truncate()


def looks_like_pack(beginning: bytes) -> bool:
    return bool(_FIRST_BYTES.match(beginning))


def format_of(stream: BinaryIO) -> str:
    """`orc` or `msgpack`, by the pack's first bytes. It leaves the stream at its start."""
    stream.seek(0)
    is_orc = stream.read(3) == b"ORC"
    stream.seek(0)
    return "orc" if is_orc else "msgpack"


def write_index(file: Path, entries: Entries) -> None:
    with file.open("x", encoding="ascii") as stream:
        stream.writelines(f"{name_in(key)}\t{position}\t{status_in(key)}\n" for key, position in entries)


def read_index(lines: Iterable[bytes]) -> Entries:
    """Each object's lookup key and position."""
    fields = (line.decode("ascii").split() for line in lines)
    return [(lookup_key(name, status), int(position)) for name, position, status in fields]


def rows_from(stream: BinaryIO, name: str, position: int) -> Iterator[PackRow]:
    """The rows of the pack `name` from this position on. Raises DamagedPack."""
    try:
        if name.lower().endswith(".orc"):
            rows = _orc_rows(stream, position)
        else:
            stream.seek(position)
            rows = msgpack.Unpacker(stream, read_size=1 << 16, max_buffer_size=0)
        yield from map(PackRow._make, rows)
    except READ_ERRORS as error:
        raise DamagedPack(f"{name} cannot be read at {position}: {error}") from error


def _orc_rows(stream: BinaryIO, position: int) -> Iterator[Any]:
    """The rows of an ORC file from this position on.

    The library fails when it skips rows of a text column that is all null, so this seeks to a group's start only.
    """
    reader = pyorc.Reader(stream, batch_size=16)
    stripe = next(stripe for stripe in reader.iter_stripes() if position < stripe.row_offset + len(stripe))
    before = (position - stripe.row_offset) % reader.row_index_stride
    reader.seek(position - before)
    return islice(reader, before, None)


class Ranges(io.RawIOBase):
    """A file that is read by ranges, wherever it lies."""

    def __init__(self, read: Callable[[int, int], bytes], size: int) -> None:
        self._read, self._size, self._at = read, size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self._at = offset + (0, self._at, self._size)[whence]
        return self._at

    def readinto(self, buffer: Any) -> int:
        data = self._read(self._at, len(buffer))
        buffer[: len(data)] = data
        self._at += len(data)
        return len(data)
