"""Rock Ridge, which gives the ISO 9660 side of a disc whole names and links."""

import re
import struct
from typing import IO

from pipeline.base.disk import BLOCK
from pipeline.formats.containers.faults import damaged
from pipeline.message import Message

_MARK, _CONTINUATION, _CONTINUATION_SIZE = b"SP\7\1\xbe\xef", b"CE\x1c\1", 28


def has_rock_ridge(stream: IO[bytes], descriptor: bytes) -> bool:
    """Whether the root folder's first record has Rock Ridge's mark. `descriptor` is the primary volume descriptor."""
    (root,) = struct.unpack_from("<I", descriptor, 158)
    stream.seek(root * _block_size(descriptor))
    return _MARK in stream.read(64)


def check_continuations(stream: IO[bytes], descriptor: bytes) -> None:
    """Refuse continuation records that lead in a circle or branch: libarchive would never return, even on a signal.

    It only reads forward, so such records point into the block that they lie in.
    """
    block_size = _block_size(descriptor) or 2048
    stream.seek(start := 0)
    while blocks := stream.read(BLOCK - BLOCK % block_size):
        for record in re.finditer(_CONTINUATION, blocks):
            fields = blocks[record.start() : record.start() + _CONTINUATION_SIZE].ljust(_CONTINUATION_SIZE, b"\0")
            block, offset, length = struct.unpack("<4xI4xI4xI4x", fields)
            if block != (start + record.start()) // block_size:
                continue
            area = block * block_size + offset - start
            if area <= record.start() or blocks.count(_CONTINUATION, area, area + min(length, block_size)) > 1:
                raise damaged(
                    Message(
                        "disc-rock-ridge-circle",
                        "the Rock Ridge records in block {block:,} lead in a circle",
                        block=block,
                    )
                )
        start += len(blocks)


def _block_size(descriptor: bytes) -> int:
    return int.from_bytes(descriptor[128:130], "little")
