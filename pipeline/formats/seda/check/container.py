"""A SIP's zip or tar, as VITAM unpacks it: folders are passed over, and a repeated name overwrites."""

import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

from pipeline.formats.seda.check.report import SipReport
from pipeline.message import Message

DAMAGE = (zipfile.BadZipFile, tarfile.TarError, zlib.error, lzma.LZMAError, EOFError, UnicodeError, NotImplementedError)
"""What reading a damaged container raises, besides an OSError with no errno."""

_MANIFEST = re.compile(r"([a-zA-Z0-9_-]{0,56}[_-])?manifest.xml")
_SEGMENT = r"[a-zA-Z0-9_@-]++(?:\.[a-zA-Z0-9_@-]++)*+"
_SAFE_NAME = re.compile(f"{_SEGMENT}(?:/{_SEGMENT})*+")
_WHOLE_SIP = Message("preflight-place-sip", "the SIP")
_ENCRYPTED, _DESCRIPTOR = 0x1, 0x8
_ZIP_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2)


class NotAContainer(Exception):
    """The file is not one that VITAM unpacks."""


@dataclass
class Container:
    sizes: dict[str, int]
    """Of each file, in the order in which they lie."""
    open: Callable[[str], IO[bytes]]
    unstreamable: list[str] = field(default_factory=list)
    """Zip entries whose end cannot be found by a reader that goes from front to back."""
    manifest_name: str | None = field(init=False)

    def __post_init__(self) -> None:
        self.manifest_name = next(filter(_MANIFEST.fullmatch, self.sizes), None)

    def open_manifest(self) -> IO[bytes]:
        if self.manifest_name is None:
            raise NotAContainer(Message("preflight-no-manifest", "It has no manifest."))
        return self.open(self.manifest_name)


@contextmanager
def open_container(path: Path) -> Iterator[Container]:
    """Open a zip or a tar. Which it is, is told by the first bytes: a tar that holds an ODT file ends as a zip does."""
    with path.open("rb") as stream:
        start = stream.read(262)
        stream.seek(0)
        if start.startswith((b"PK\x03\x04", b"PK\x05\x06")) and start[257:] != b"ustar":
            with zipfile.ZipFile(stream) as zipped:
                yield _from_zip(zipped)
            return
        if start.startswith((b"\xfd7zXZ", b"\x5d\0\0", b"\x28\xb5\x2f\xfd")) or not tarfile.is_tarfile(stream):
            raise NotAContainer(
                Message(
                    "preflight-not-a-container", "Its first bytes are not those of a zip, tar, tar.gz or tar.bz2 file."
                )
            )
        with tarfile.open(fileobj=stream) as tar:
            members = {member.name: member for member in tar if not member.isdir()}

            def content(name: str) -> IO[bytes]:
                # A link is never followed. VITAM unpacks it as an empty file.
                return (members[name].isreg() and tar.extractfile(members[name])) or io.BytesIO()

            yield Container({name: member.size for name, member in members.items()}, content)


def _from_zip(zipped: zipfile.ZipFile) -> Container:
    entries = [entry for entry in zipped.infolist() if not entry.filename.endswith("/")]
    for entry in entries:
        if entry.flag_bits & _ENCRYPTED:
            raise NotAContainer(
                Message("preflight-entry-locked", "{filename} is locked with a password.", filename=entry.filename)
            )
        if entry.compress_type not in _ZIP_METHODS:
            raise NotAContainer(
                Message(
                    "preflight-entry-compression",
                    "{filename} is compressed with method {method}. Use deflate.",
                    filename=entry.filename,
                    method=entry.compress_type,
                )
            )
    stored = (entry for entry in entries if entry.compress_type == zipfile.ZIP_STORED)
    unstreamable = [entry.filename for entry in stored if entry.flag_bits & _DESCRIPTOR]
    return Container({entry.filename: entry.file_size for entry in entries}, zipped.open, unstreamable)


def check_entries(container: Container, report: SipReport) -> None:
    if container.manifest_name is None:
        if "mimetype" in container.sizes or "[Content_Types].xml" in container.sizes:
            report.refuse(
                "CHECK_CONTAINER", _WHOLE_SIP, Message("preflight-office-document", "It is an office document.")
            )
        near = next((name for name in container.sizes if "manifest" in name.lower()), None)
        if near:
            detail = Message("preflight-nearest-entry", "The nearest name is {name}.", name=near)
        else:
            detail = Message("preflight-no-such-entry", "No entry has such a name.")
        report.refuse("MANIFEST_FILE_NAME_CHECK", _WHOLE_SIP, detail)
    for name in container.unstreamable:
        detail = Message(
            "preflight-entry-unstreamable",
            "It is stored uncompressed with its size after its data. Write the zip to a file, not to a pipe.",
        )
        report.refuse("STP_UPLOAD_SIP", name, detail)
    for name in container.sizes:
        if not _SAFE_NAME.fullmatch(name):
            if odd := re.search(r"[^a-zA-Z0-9_@./-]", name):
                detail = Message("preflight-name-character", "Its name holds '{character}'.", character=odd[0])
            else:
                detail = Message("preflight-name-dots", "Its name has a leading, final or double dot or slash.")
            report.refuse("STP_UPLOAD_SIP", name, detail)
        top, slash, _ = name.partition("/")
        if slash and top.lower() != "content":
            report.refuse(
                "CHECK_SEDA.CONTAINER_FORMAT.DIRECTORY",
                name,
                Message("preflight-entry-in-folder", "It lies in {folder}/.", folder=top),
            )
        elif not slash and container.manifest_name not in (name, None):
            report.refuse(
                "CHECK_SEDA.CONTAINER_FORMAT.FILE",
                name,
                Message(
                    "preflight-entry-beside-manifest", "It lies beside {manifest}.", manifest=container.manifest_name
                ),
            )
