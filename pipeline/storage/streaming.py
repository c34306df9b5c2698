"""Reading a stored AIP, or one file of it, as a stream of blocks that is checked on the way."""

import hashlib
import io
import struct
import zipfile
from collections.abc import Iterable, Iterator
from functools import lru_cache
from pathlib import Path
from typing import IO, Any

from pipeline import disk
from pipeline.formats.inventory import kind_of
from pipeline.formats.stored_zip import seek_data
from pipeline.storage.aip import TAG_MANIFEST, DamagedAip, open_aip


def blocks_of(stream: IO[bytes], size: int | None = None) -> Iterator[bytes]:
    """Closes the stream."""
    with stream:
        while block := stream.read(disk.BLOCK if size is None else min(disk.BLOCK, size)):
            size = None if size is None else size - len(block)
            yield block


def verified(blocks: Iterable[bytes], sha256: str | None, name: str) -> Iterator[bytes]:
    """The last block is held back until the digest is known, so that damaged bytes never arrive whole."""
    digest, held = hashlib.sha256(), b""
    for block in blocks:
        digest.update(block)
        if held:
            yield held
        held = block
    if digest.hexdigest() != sha256:
        raise DamagedAip(f"{name}: no longer has the checksum that it was stored with.")
    yield held


def member_blocks(aip: Path, name: str) -> Iterator[bytes]:
    """A file of an AIP, by its name from the bag's root."""
    if aip.is_dir():
        yield from blocks_of(disk.open_regular(aip / name))
        return
    try:
        offset, size = _places(aip, aip.stat().st_ctime_ns)[name]
        with open(aip, "rb") as stream:
            seek_data(stream, offset)
            yield from blocks_of(stream, size)
    except (zipfile.BadZipFile, KeyError, struct.error, UnicodeDecodeError, NotImplementedError) as error:
        raise DamagedAip(f"{aip.name}: {name} cannot be read from it: {error}") from error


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
                for block in verified(member_blocks(folder, path), digests.pop(path, None), path):
                    entry.write(block)
                    yield from spout.drain(disk.BLOCK)
        if digests:
            raise DamagedAip(*(f"{path}: is missing." for path in digests))
    yield from spout.drain()
