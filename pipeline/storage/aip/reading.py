"""Reading a stored AIP, a BagIt bag in a zip or a folder, and checking it against its manifests."""

import errno
import hashlib
import shutil
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from pipeline.base import disk
from pipeline.base.digests import digest_stream
from pipeline.base.parallel import Progress, spread
from pipeline.errors import UsageError
from pipeline.formats.inventory import FORMAT_VERSION, INVENTORY_FILE, read_inventory
from pipeline.formats.stored_zip import seek_data
from pipeline.model.file import File, kind_of

MANIFEST, TAG_MANIFEST = "manifest-sha256.txt", "tagmanifest-sha256.txt"


class DamagedAip(Exception):
    """An AIP that is not a valid bag. `args` has a line for each fault."""

    def __str__(self) -> str:
        more = [f"And {len(self.args) - 3:,} more."] if len(self.args) > 3 else []
        return " ".join([*self.args[:3], *more])


class Aip:
    """A stored AIP, read with nothing but the standard library. Names are from the bag's root."""

    def __init__(self, path: Path, archive: zipfile.ZipFile | None) -> None:
        self.path, self._archive = path, archive
        self._top = archive.infolist()[0].filename.partition("/")[0] + "/" if archive and archive.infolist() else ""

    @property
    def top(self) -> str:
        """The name of the bag's folder."""
        return self._top.removesuffix("/") if self._archive else self.path.name

    def names(self) -> set[str]:
        if self._archive:
            return {name.removeprefix(self._top) for name in self._archive.namelist() if not name.endswith("/")}
        return {path for path, status in disk.walk(self.path) if kind_of(status) != "folder"}

    def open(self, name: str) -> IO[bytes]:
        return self._archive.open(self._top + name) if self._archive else open(self.path / name, "rb")

    def read(self, name: str, start: int, length: int) -> bytes:
        """A range of one file, unverified, without reading what lies before it."""
        if self._archive is None or self._archive.fp is None:
            with self.open(name) as stream:
                stream.seek(start)
                return stream.read(length)
        member, raw = self._archive.getinfo(self._top + name), self._archive.fp
        seek_data(raw, member.header_offset, start)
        return raw.read(max(0, min(length, member.file_size - start)))

    def inventory(self) -> tuple[dict[str, Any], list[File], dict[str, str]]:
        """Its header, its entries and the payload's manifest, each checked against the manifest above it."""
        if self._digest(MANIFEST) != self.manifest(TAG_MANIFEST)[MANIFEST]:
            raise DamagedAip(f"{MANIFEST}: is damaged.")
        manifest, name = self.manifest(), f"data/{INVENTORY_FILE}"
        if self._digest(name) != manifest[name]:
            raise DamagedAip(f"{name}: is damaged.")
        with self.open(name) as stream:
            header, entries = read_inventory(stream)
            if header["format"] > FORMAT_VERSION:
                raise UsageError(f"{self.path.name} was written by a newer Muniment. Upgrade this installation.")
            return header, list(entries), manifest

    def unpack(self, target: Path) -> None:
        """Write a zip's contents as a new folder, synced but unverified."""
        assert self._archive is not None
        written = {target}
        for member in self._archive.infolist():
            path = target / inside(member.filename.removeprefix(self._top).removesuffix("/"))
            (path if member.is_dir() else path.parent).mkdir(parents=True, exist_ok=True)
            if not member.is_dir():
                with self._archive.open(member) as stream, open(path, "xb") as copy:
                    shutil.copyfileobj(stream, copy, disk.BLOCK)
            written |= {path, *(folder for folder in path.parents if folder.is_relative_to(target))}
        disk.sync_many(written)
        for path in written:
            disk.forget_cached(path)

    def manifest(self, name: str = MANIFEST) -> dict[str, str]:
        """SHA-256 by name."""
        with self.open(name) as stream:
            return {row[66:].rstrip(b"\n").decode(): row[:64].decode() for row in stream}

    def validate(self, progress: Progress | None = None) -> str:
        """Read every byte against the manifests. Returns the SHA-256 that stands for the whole AIP."""
        expected = self.manifest() | self.manifest(TAG_MANIFEST)
        present = self.names() - {TAG_MANIFEST}
        faults = [f"{name}: is missing." for name in expected.keys() - present]
        faults += [f"{name}: is in no manifest." for name in present - expected.keys()]
        names = [name for name in expected if name in present]
        whole, *found = spread(lambda name: self._digest(name) if name else self.sha256(), ["", *names], progress)
        faults += [
            f"{name}: is damaged." for name, digest in zip(names, found, strict=True) if digest != expected[name]
        ]
        if faults:
            raise DamagedAip(*sorted(faults))
        return str(whole)

    def sha256(self) -> str:
        with open(self.path if self._archive else self.path / TAG_MANIFEST, "rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()

    def holds(self, name: str, sha256: str | None) -> bool:
        """Whether this one file is there, and has this SHA-256."""
        return sha256 is not None and name in self.names() and self._digest(name) == sha256

    def _digest(self, name: str) -> str | None:
        try:
            with self.open(name) as stream:
                return digest_stream(stream)["sha256"]
        except (zipfile.BadZipFile, EOFError):
            return None


def inside(path: str) -> str:
    """A path that an AIP states, which must not lead out of the folder that it is written to."""
    if any(part in ("", ".", "..") for part in path.split("/")) or "\0" in path:
        raise DamagedAip(f"{path}: is not a plain path inside the AIP.")
    return path


@contextmanager
def read_errors_as_damage(name: str) -> Iterator[None]:
    """Raise DamagedAip for all the ways in which `zipfile` and a manifest's reader meet damage."""
    try:
        yield
    except (zipfile.BadZipFile, KeyError, ValueError, EOFError, RuntimeError, struct.error, zlib.error) as error:
        raise DamagedAip(f"{name}: cannot be read as a bag: {error}") from error
    except OSError as error:
        if error.errno not in (None, errno.EINVAL):  # A damaged offset, or a damaged method that now says bzip2.
            raise
        raise DamagedAip(f"{name}: cannot be read as a bag: {error}") from error


@contextmanager
def open_aip(path: Path, stream: IO[bytes] | None = None) -> Iterator[Aip]:
    """Raises DamagedAip, also from inside the block, where the zip or its manifests cannot be read.

    With `stream`, that is the zip, and `path` only names it.
    """
    with read_errors_as_damage(path.name):
        if stream is None and path.is_dir():
            yield Aip(path, None)
        else:
            # Given a stream, ZipFile does not count its readers, which it does unsafely across threads.
            with stream or open(path, "rb") as opened, zipfile.ZipFile(opened) as archive:
                yield Aip(path, archive)
