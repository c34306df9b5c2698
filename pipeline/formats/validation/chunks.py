"""The chunks that RIFF and IFF files are made of."""

import re
from collections.abc import Collection, Mapping
from struct import unpack_from
from typing import NamedTuple

from pipeline.formats.validation.faults import Data, require


class Chunk(NamedTuple):
    start: int
    size: int


def read_chunks(
    data: Data, order: str, form_size: int, single: Collection[str], long_sizes: Mapping[str, int] | None = None
) -> dict[str, Chunk]:
    """The first chunk of each name. Those named in `single` may occur only once."""
    at, end = 12, 8 + form_size
    require(end <= len(data), f"its header promises {end:,} bytes, but it has {len(data):,}")
    found: dict[str, Chunk] = {}
    while at < end:
        require(at + 8 <= end, f"the chunk header at byte {at} is incomplete")
        raw, size = unpack_from(f"{order}4sI", data, at)
        require(re.fullmatch(rb"[!-~][ -~]{3}", raw), f"the name of the chunk at byte {at} is not printable ASCII")
        name = raw.decode()
        if size == 0xFFFFFFFF and long_sizes:
            size = long_sizes.get(name, size)
        require(at + 8 + size <= end, f"the '{name}' chunk at byte {at} runs past the end")
        require(name not in single or name not in found, f"it has two '{name}' chunks")
        found.setdefault(name, Chunk(at + 8, size))
        at += 8 + size + size % 2
    return found
