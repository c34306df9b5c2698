"""Images of CDs and DVDs. One disc can carry several file systems, which need not show the same files."""

import os
import struct
from typing import IO

from pipeline.base.text import counted
from pipeline.formats.containers.disc_sides import merge_sides
from pipeline.formats.containers.harvest import Harvest, Unreadable, Unsupported, some_of
from pipeline.formats.containers.library import open_entries, take
from pipeline.formats.containers.rock_ridge import check_continuations, has_rock_ridge
from pipeline.formats.containers.streams import holds_data
from pipeline.formats.containers.udf import end_of_udf, read_udf

_SECTOR, _FIRST_DESCRIPTOR, _MOST_DESCRIPTORS = 2048, 16, 64
_ISO_9660, _UDF = b"CD001", {b"NSR02", b"NSR03"}


def read_disc(stream: IO[bytes], harvest: Harvest) -> str:
    """Take each file once from the UDF and ISO 9660 sides. The best names are Rock Ridge's, then UDF's."""
    stream.seek(_FIRST_DESCRIPTOR * _SECTOR)
    descriptors = [stream.read(_SECTOR) for _ in range(_MOST_DESCRIPTORS)]
    marks = {descriptor[1:6] for descriptor in descriptors}
    primary = descriptors[0]
    if primary[1:6] != _ISO_9660:
        read_udf(stream, harvest)
        end, library = end_of_udf(stream, 0), "muniment"
    elif marks & _UDF and _try_udf(stream, harvest):
        _add_iso_side(stream, primary, harvest)
        end, library = end_of_udf(stream, _checked_length(stream, primary, harvest)), "muniment"
    else:
        _read_iso(stream, primary, harvest)
        end, library = _checked_length(stream, primary, harvest), "libarchive"
    size = stream.seek(0, os.SEEK_END)
    if holds_data(stream, end, size):
        rest = counted(size - end, "byte")
        harvest.left_inside.append(f"has {rest} after its end, perhaps a later session, which was not extracted")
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


def _read_iso(stream: IO[bytes], descriptor: bytes, harvest: Harvest) -> None:
    check_continuations(stream, descriptor)
    with open_entries(stream, "iso9660") as entries:
        for entry in entries:
            take(entry, harvest)
    # A cut image is an error to libarchive. It is a file compressed with zisofs that it can give short.
    if faults := [fault for member in harvest.members if (fault := member.fault())]:
        raise Unsupported(f"has files that libarchive cannot give in full: {some_of(faults)}")


def _add_iso_side(stream: IO[bytes], descriptor: bytes, harvest: Harvest) -> None:
    side = Harvest(harvest.folder, harvest.budget)
    try:
        _read_iso(stream, descriptor, side)
    except Unreadable as cause:
        harvest.left_inside.append(f"has a UDF side, which was extracted, and an ISO 9660 side that {cause}")
    else:
        udf, iso = harvest.members, side.members
        harvest.members = merge_sides(iso, udf) if has_rock_ridge(stream, descriptor) else merge_sides(udf, iso)
        taken = set(harvest.members)
        side.members = [member for member in udf + iso if member not in taken]
        harvest.budget.size -= sum(member.size for member in side.members)
    finally:
        side.discard()


def _checked_length(stream: IO[bytes], descriptor: bytes, harvest: Harvest) -> int:
    """The length that the ISO 9660 side states. libarchive passes over the folders beyond the end of a cut image."""
    (blocks,), (block_size,) = struct.unpack_from("<I", descriptor, 80), struct.unpack_from("<H", descriptor, 128)
    stated, size = int(blocks * block_size), stream.seek(0, os.SEEK_END)
    if size < stated:
        harvest.left_inside.append(f"is {stated - size:,} bytes shorter than it states, so files may be missing")
    return stated


def _has_mac_side(stream: IO[bytes]) -> bool:
    stream.seek(0)
    start = stream.read(_FIRST_DESCRIPTOR * _SECTOR)
    return (start.startswith(b"ER") and b"Apple_HFS" in start) or start[1024:1026] in (b"BD", b"H+", b"HX")
