"""Making a zip of an AIP that is stored as a folder."""

import hashlib
import io
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pipeline.base import disk
from pipeline.formats.stored_zip import ZipMember, write_zip
from pipeline.model.file import kind_of
from pipeline.storage.aip.reading import TAG_MANIFEST, DamagedAip, open_aip


def zip_folder(folder: Path, target: Path) -> None:
    """Zip an AIP that is stored as a folder, verifying it. No date goes in, so the same AIP gives the same bytes."""
    with open_aip(folder) as aip:
        digests = aip.manifest() | aip.manifest(TAG_MANIFEST) | {TAG_MANIFEST: aip.sha256()}
    members = []
    for path, status in disk.walk(folder):
        if kind_of(status) == "folder":
            members.append(ZipMember(f"{folder.name}/{path}/"))
        else:
            members.append(
                ZipMember(f"{folder.name}/{path}", f"{folder}/{path}", status.st_size, digests.pop(path, None))
            )
    faults = [f"{path}: is missing." for path in digests]
    if faults := faults or [f"{member.name.partition('/')[2]}: is damaged." for member in write_zip(target, members)]:
        raise DamagedAip(*faults)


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
