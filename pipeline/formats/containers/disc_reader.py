"""Images of CDs and DVDs. One disc can carry several file systems, which need not show the same files."""

import os
import struct
from typing import IO

from pipeline.formats.containers.harvest import Harvest, Member, Unreadable, Unsupported, some_of
from pipeline.formats.containers.library import open_entries, take
from pipeline.formats.containers.streams import note_data_after
from pipeline.formats.containers.udf import read_udf

_SECTOR, _FIRST_DESCRIPTOR, _MOST_DESCRIPTORS = 2048, 16, 64
_ISO_9660, _UDF = b"CD001", {b"NSR02", b"NSR03"}


def read_disc(stream: IO[bytes], harvest: Harvest) -> str:
    """Take the UDF side, which has the whole names, and from the ISO 9660 side any file that UDF does not show."""
    stream.seek(_FIRST_DESCRIPTOR * _SECTOR)
    descriptors = [stream.read(_SECTOR) for _ in range(_MOST_DESCRIPTORS)]
    marks = {descriptor[1:6] for descriptor in descriptors}
    has_iso = descriptors[0][1:6] == _ISO_9660
    if not has_iso:
        read_udf(stream, harvest)
        library = "muniment"
    elif marks & _UDF and _try_udf(stream, harvest):
        _add_the_rest_of_iso(stream, harvest)
        library = "muniment"
    else:
        _read_iso(stream, harvest)
        _check_length(stream, descriptors[0], harvest)
        library = "libarchive"
    if _has_mac_side(stream):
        harvest.left_inside.append("also has a Macintosh (HFS) file system, whose files and forks were not extracted")
    return library


def _try_udf(stream: IO[bytes], harvest: Harvest) -> bool:
    try:
        read_udf(stream, harvest)
        harvest.prove()
    except Unreadable as cause:
        harvest.discard()
        harvest.left_inside.append(f"{cause}. Only its ISO 9660 side was extracted, which may lack files")
        return False
    return True


def _read_iso(stream: IO[bytes], harvest: Harvest) -> None:
    with open_entries(stream, "iso9660") as entries:
        for entry in entries:
            take(entry, harvest)
    # A cut image is an error to libarchive. It is a file compressed with zisofs that it can give short.
    if faults := [fault for member in harvest.members if (fault := member.fault())]:
        raise Unsupported(f"has files that libarchive cannot give in full: {some_of(faults)}")


def _add_the_rest_of_iso(stream: IO[bytes], harvest: Harvest) -> None:
    known = {member.sha256 for member in harvest.members}
    names = {member.name for member in harvest.members}

    def is_new(member: Member) -> bool:
        return member.sha256 not in known if member.data else member.kind != "folder" and member.name not in names

    side = Harvest(harvest.folder, harvest.budget)
    try:
        _read_iso(stream, side)
    except Unreadable as cause:
        harvest.left_inside.append(f"has a UDF side, which was extracted, and an ISO 9660 side that {cause}")
    else:
        harvest.members += [member for member in side.members if is_new(member)]
        side.members = [member for member in side.members if not is_new(member)]
        harvest.budget.size -= sum(member.size for member in side.members)
    finally:
        side.discard()


def _check_length(stream: IO[bytes], descriptor: bytes, harvest: Harvest) -> None:
    """libarchive passes over the folders that lie beyond the end of a cut image, and over later sessions."""
    (blocks,), (block_size,) = struct.unpack_from("<I", descriptor, 80), struct.unpack_from("<H", descriptor, 128)
    stated, size = blocks * block_size, stream.seek(0, os.SEEK_END)
    if size < stated:
        harvest.left_inside.append(f"is {stated - size:,} bytes shorter than it states, so files may be missing")
    note_data_after(stream, stated, harvest)


def _has_mac_side(stream: IO[bytes]) -> bool:
    stream.seek(0)
    start = stream.read(_FIRST_DESCRIPTOR * _SECTOR)
    return (start.startswith(b"ER") and b"Apple_HFS" in start) or start[1024:1026] in (b"BD", b"H+", b"HX")
