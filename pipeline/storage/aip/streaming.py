"""Reading an AIP in the store a block at a time."""

import hashlib
import io
import os
import zipfile
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any

from pipeline.base import disk
from pipeline.formats.stored_zip import seek_data
from pipeline.model.file import kind_of
from pipeline.storage.aip.bag import TAG_MANIFEST, DamagedAip, open_aip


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


class _Spout(io.RawIOBase):
    def __init__(self) -> None:
        self._written = bytearray()

    def write(self, data: Any) -> int:
        self._written += data
        return len(data)

    def drain(self, at_least: int = 1) -> Iterator[bytes]:
        if len(self._written) >= at_least:
            yield bytes(self._written)
            self._written.clear()


def zipped_blocks(folder: Path, sha256: str) -> Iterator[bytes]:
    """An AIP that is stored as a folder, as a zip that is never on disk. `sha256` is that of its tag manifest."""
    with open_aip(folder) as aip:
        digests = aip.manifest() | aip.manifest(TAG_MANIFEST) | {TAG_MANIFEST: sha256}
    spout = _Spout()
    with zipfile.ZipFile(spout, "w") as archive:
        for path, status in disk.walk(folder):
            member = zipfile.ZipInfo.from_file(folder / path, f"{folder.name}/{path}", strict_timestamps=False)
            if kind_of(status) == "folder":
                archive.writestr(member, b"")
                continue
            with archive.open(member, "w") as entry:
                for block in _verified_blocks(folder, path, digests.pop(path, None)):
                    entry.write(block)
                    yield from spout.drain(disk.BLOCK)
        if digests:
            raise DamagedAip(*(f"{path}: is missing." for path in digests))
    yield from spout.drain()


def _verified_blocks(folder: Path, name: str, sha256: str | None) -> Iterator[bytes]:
    """Raises DamagedAip after the last block of a file that is wrong, so that its entry in the zip is never ended."""
    digest = hashlib.sha256()
    with disk.open_regular(folder / name) as stream:
        while block := stream.read(disk.BLOCK):
            digest.update(block)
            yield block
    if digest.hexdigest() != sha256:
        raise DamagedAip(f"{name}: no longer has the checksum that it was stored with.")
