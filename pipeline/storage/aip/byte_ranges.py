"""Reading a range of bytes from an AIP in the store, without opening it as a bag."""

import os
import zipfile
from functools import lru_cache
from pathlib import Path

from pipeline.base import disk
from pipeline.formats.stored_zip import seek_data
from pipeline.storage.aip.reading import DamagedAip


def read_part(path: Path, size: int, start: int, length: int) -> bytes:
    """Unverified bytes of a file that should have this size."""
    with open(path, "rb") as stream:
        _require_size(path.name, os.fstat(stream.fileno()).st_size, size)
        stream.seek(start)
        return stream.read(length)


def read_member(aip: Path, name: str, size: int, start: int, length: int) -> bytes:
    """Unverified bytes of a file of an AIP, named from the bag's root, that should have this size."""
    if aip.is_dir():
        with disk.open_regular(aip / name) as member:
            _require_size(name, os.fstat(member.fileno()).st_size, size)
            return os.pread(member.fileno(), length, start)
    offset, listed_size = _places(aip, aip.stat().st_ctime_ns)[name]
    _require_size(name, listed_size, size)
    with open(aip, "rb") as stream:
        seek_data(stream, offset, start)
        return stream.read(length)


def _require_size(name: str, found: int, size: int) -> None:
    if found != size:
        raise DamagedAip(f"{name}: no longer has the size that it was stored with.")


@lru_cache(4)
def _places(aip: Path, _changed: int) -> dict[str, tuple[int, int]]:
    """Where each file starts, and its size. A page of thumbnails would otherwise read a long index a hundred times."""
    with zipfile.ZipFile(aip) as archive:
        return {item.filename.partition("/")[2]: (item.header_offset, item.file_size) for item in archive.infolist()}
