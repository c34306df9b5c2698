"""Reading a container's own bytes: across its volumes, and where no entry lies."""

import io
import os
from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate
from pathlib import Path
from typing import IO, Any

from pipeline.base.disk import BLOCK, open_regular
from pipeline.formats.containers.contents import ContainerContents
from pipeline.message import Message


class _Joined(io.RawIOBase):
    """Several files read as one. Only one is open at a time: a set can have more than a process may open."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self._paths = paths
        self._starts = [0, *accumulate(path.stat().st_size for path in paths)]
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        position = offset + {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._starts[-1]}[whence]
        if position < 0:
            raise OSError("a position lies before its start")
        self._position = position
        return position

    def readinto(self, buffer: Any) -> int:
        number = bisect_right(self._starts, self._position) - 1
        if number >= len(self._paths):
            return 0
        with open_regular(self._paths[number]) as volume:
            count = os.preadv(volume.fileno(), [buffer], self._position - self._starts[number])
        self._position += count
        return count


def open_joined(paths: Sequence[Path]) -> IO[bytes]:
    """The files as one stream, end to end."""
    return paths[0].open("rb") if len(paths) == 1 else io.BufferedReader(_Joined(paths), 1 << 16)


def holds_data(stream: IO[bytes], start: int, stop: int) -> bool:
    """Whether there is anything but zeros, which are padding, between two positions."""
    for position in range(start, stop, BLOCK):
        stream.seek(position)
        if stream.read(min(BLOCK, stop - position)).strip(b"\0"):
            return True
    return False


def note_data_after(stream: IO[bytes], end: int, contents: ContainerContents) -> None:
    size = stream.seek(0, os.SEEK_END)
    if holds_data(stream, end, size):
        contents.left_inside.append(
            Message("container-bytes-after-end", "has {size:# byte|# bytes} after its end", size=size - end)
        )
