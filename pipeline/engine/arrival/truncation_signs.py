"""The signs that a file's copy was cut off. They are only signs, so they give a warning."""

import os
import stat
from pathlib import Path

from pipeline.base import disk
from pipeline.message import Message, sentences

COMPARE_WITH_SOURCE = Message("compare-with-source", "Compare it with its source, and deposit it again if they differ.")
_DATED_1970 = Message("dated-1970", "is dated 1 January 1970, as rsync dates a file whose copy was cut off.")
_SMALLEST_HOLE = 4096


def sign_of_cut_copy(path: Path | str, status: os.stat_result) -> str:
    """A warning to show after the file's path. Empty if there is no such sign."""
    if not stat.S_ISREG(status.st_mode):
        return ""
    if 0 <= status.st_mtime < 1:
        return sentences(_DATED_1970, COMPARE_WITH_SOURCE)
    unallocated = status.st_size - status.st_blocks * 512
    # A server may allocate the whole length in advance, so a large file is asked in any case.
    if (unallocated >= _SMALLEST_HOLE or status.st_size >= disk.BLOCK) and (hole := _first_hole(path)) is not None:
        gap = Message(
            "has-a-gap",
            "is {size:size} long, but has a gap that was never written, from byte {start:,}. "
            "A copy that was cut off leaves that, though so does a sparse disk image.",
            size=status.st_size,
            start=hole,
        )
        return sentences(gap, COMPARE_WITH_SOURCE)
    return ""


def _first_hole(path: Path | str) -> int | None:
    """Where the file's first unwritten gap begins. Few blocks alone prove nothing: the file system may compress."""
    try:
        with disk.opened(path, disk.READ_REGULAR) as descriptor:
            hole = os.lseek(descriptor, 0, os.SEEK_HOLE)
            return hole if hole < os.fstat(descriptor).st_size else None
    except OSError:
        return None
