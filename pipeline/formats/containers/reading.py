"""Reads a container of any kind into a harvest, with the reader that suits it."""

import ctypes
import errno
import locale
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from pipeline.disk import BLOCK
from pipeline.errors import MunimentError
from pipeline.formats.containers.harvest import Harvest, Unreadable, Unsupported, Writer
from pipeline.formats.containers.kinds import ContainerKind
from pipeline.formats.containers.tar_reader import read_tar
from pipeline.formats.containers.zip_reader import read_zip
from pipeline.formats.inventory import Kind

Reader = Callable[[IO[bytes], Harvest], None]
_LIBARCHIVE_FORMATS = {"zip": "zip", "7z": "7zip", "iso": "iso9660"}


def read_container(path: Path, kind: ContainerKind, harvest: Harvest) -> str:
    """Returns the name of the library that read it. After `Unreadable`, the harvest is empty."""
    readers: dict[str, tuple[str, Reader]] = {
        "zip": ("zipfile", read_zip),
        "tar": ("tarfile", read_tar),
        "7z": ("py7zr", _read_7z),
    }
    if kind in readers:
        with suppress(Unsupported):
            _attempt(readers[kind][1], path, harvest)
            return readers[kind][0]
    _attempt(lambda stream, into: _read_with_libarchive(stream, into, kind), path, harvest)
    return "libarchive"


def _attempt(reader: Reader, path: Path, harvest: Harvest) -> None:
    with path.open("rb") as stream:
        try:
            reader(stream, harvest)
        except MunimentError:
            raise
        except Exception as error:  # Each library has its own ways to trip over damaged bytes.
            harvest.discard()
            if isinstance(error, Unreadable) or (
                isinstance(error, OSError) and error.errno not in (None, errno.EINVAL)
            ):
                raise
            cause = str(getattr(error, "msg", None) or error)[:300] or type(error).__name__
            if "encrypt" in cause.lower() or "passphrase" in cause.lower():
                raise Unreadable("is protected by a password") from None
            raise Unreadable(f"is incomplete or damaged ({cause.rstrip('.')})") from None


def _read_7z(stream: IO[bytes], harvest: Harvest) -> None:
    import py7zr
    from py7zr.io import MemIO

    class Writers:
        def create(self, number: str) -> Writer:
            return Writer(harvest, harvest.members[int(number)])

    writers: Any = Writers()
    try:
        with py7zr.SevenZipFile(stream) as archive:
            if archive.needs_password():
                raise Unreadable("is protected by a password")
            harvest.expect(len(archive.files), sum(entry.uncompressed or 0 for entry in archive.files))
            # Entries are taken by number: extractall refuses some names, and changes repeated ones.
            for number, entry in enumerate(archive.files):
                kind: Kind = "folder" if entry.is_directory else "link" if entry.is_symlink else "file"
                written = entry.lastwritetime
                harvest.add(entry.filename, kind, written.totimestamp() if written else None)
                archive.worker.register_filelike(entry.id, None if kind == "folder" else MemIO(str(number), writers))
            archive.worker.extract(archive.fp, None, parallel=False)
    except py7zr.PasswordRequired:
        raise Unreadable("is protected by a password") from None
    except py7zr.UnsupportedCompressionMethodError:
        raise Unsupported("uses a rare compression method") from None
    if any(member.kind == "file" and member.sha256 is None for member in harvest.members):
        raise Unreadable("is incomplete or damaged: an entry has no data")


def _read_with_libarchive(stream: IO[bytes], harvest: Harvest, kind: ContainerKind) -> None:
    try:
        import libarchive
    except (ImportError, OSError, AttributeError, TypeError):
        raise Unreadable(
            "can only be unpacked with libarchive, which is not installed (Debian: libarchive13)"
        ) from None
    if locale.getencoding().upper() != "UTF-8":
        with suppress(locale.Error):  # libarchive loses every name that the locale cannot spell.
            locale.setlocale(locale.LC_CTYPE, "C.UTF-8")
    rar = "rar5" if stream.read(7) == b"Rar!\x1a\x07\x01" else "rar"
    stream.seek(0)
    buffer = ctypes.create_string_buffer(BLOCK)
    with libarchive.seekable_stream_reader(stream, _LIBARCHIVE_FORMATS.get(kind, rar), "none", BLOCK) as archive:
        for entry in archive:
            name = _text(entry.pathname)
            if not name:
                raise Unreadable("is damaged: an entry's name cannot be read")
            harvest.expect(1, entry.size or 0)
            if entry.isdir:
                harvest.add(name, "folder", entry.mtime)
            elif entry.issym:
                harvest.add(name, "link", entry.mtime, _text(entry.linkpath))
            elif entry.islnk:
                harvest.add_hard_link(name, entry.mtime, _text(entry.linkpath))
            elif entry.isreg:
                harvest.fill(harvest.add(name, "file", entry.mtime), _blocks(archive, name, buffer))
            else:
                harvest.add(name, "special", entry.mtime)


def _blocks(archive: Any, name: str, buffer: ctypes.Array[ctypes.c_char]) -> Iterator[bytes]:
    """Not `get_blocks`: to libarchive a wrong checksum is only a warning, and that method takes it for data."""
    from libarchive.ffi import read_data

    while count := read_data(archive._pointer, buffer, len(buffer)):
        if count < 0:
            raise Unreadable(f"is damaged: the entry '{name}' does not match its checksum or size")
        yield ctypes.string_at(buffer, count)


def _text(name: str | bytes | None) -> str:
    return name.decode("utf-8", "surrogateescape") if isinstance(name, bytes) else name or ""
