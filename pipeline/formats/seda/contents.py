"""What a SIP's manifest declares, read back from the SIP itself: the measure of VITAM's reply."""

import re
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, NamedTuple

from lxml import etree

from pipeline.base.digests import digest_stream
from pipeline.errors import Failure
from pipeline.formats.seda.streaming import ended, token
from pipeline.message import Message

_MANIFEST = re.compile(r"([a-zA-Z0-9_-]{0,56}[_-])?manifest.xml")


class DeclaredObject(NamedTuple):
    group: str
    version: str
    """Such as BinaryMaster_1."""
    name: str
    uri: str
    """Empty for a physical object."""
    algorithm: str
    digest: str


@dataclass
class Contents:
    message_id: str = ""
    units: dict[str, str] = field(default_factory=dict)
    """The title of each unit to be created, by its id. References and stand-ins for archived units are left out."""
    objects: dict[str, DeclaredObject] = field(default_factory=dict)
    holders: dict[str, str] = field(default_factory=dict)
    """The unit that refers to each group."""
    references: set[str] = field(default_factory=set)
    """The ids of the ArchiveUnit elements that create no unit."""


@contextmanager
def open_manifest(sip: Path) -> Iterator[IO[bytes]]:
    try:
        with sip.open("rb") as head:
            is_zip = head.read(2) == b"PK"
        if is_zip:
            with zipfile.ZipFile(sip) as archive:
                with archive.open(next(filter(_MANIFEST.fullmatch, archive.namelist()))) as stream:
                    yield stream
        else:
            with tarfile.open(sip) as tar:
                found = (tar.extractfile(member) for member in tar if _MANIFEST.fullmatch(member.name))
                yield next(filter(None, found))
    except (StopIteration, EOFError, zipfile.BadZipFile, tarfile.TarError, zlib.error, etree.XMLSyntaxError) as error:
        cause = str(error) or Message("sip-no-manifest", "there is no manifest.xml at its root")
        said = Message(
            "sip-manifest-unreadable", "The manifest of {sip} cannot be read: {cause}.", sip=sip.name, cause=cause
        )
        raise Failure("sip-unreadable", said) from None


def contract_of(sip: Path) -> str:
    """The ingest contract that the SIP names, or nothing."""
    with open_manifest(sip) as stream:
        return next((token(element) for _, _, element in ended(stream, ("ArchivalAgreement",))), "")


def manifest_digest(sip: Path) -> str:
    """The SHA-256 of a SIP's manifest. It tells one SIP from another, since that has the digest of every file."""
    with open_manifest(sip) as stream:
        return digest_stream(stream)["sha256"]


def read_contents(manifest: IO[bytes]) -> Contents:
    contents = Contents()
    names = ("MessageIdentifier", "BinaryDataObject", "PhysicalDataObject", "DataObjectGroup", "ArchiveUnit")
    for name, parent, element in ended(manifest, names):
        own = element.get("id", "")
        if name == "MessageIdentifier" and parent == "ArchiveTransfer":
            contents.message_id = token(element)
        elif name.endswith("DataObject"):
            contents.objects[own] = _declared(element, name, parent == "DataObjectGroup")
        elif name == "ArchiveUnit":
            if element.find("{*}Content") is None or element.find("{*}Management/{*}UpdateOperation") is not None:
                contents.references.add(own)
            else:
                contents.units[own] = token(element, "Content", "Title")
            for reference in element.iterfind("{*}DataObjectReference/*"):
                contents.holders.setdefault(token(reference), own)
    return contents


def _declared(item: etree._Element, kind: str, in_group: bool) -> DeclaredObject:
    holder, digest = item.getparent(), item.find("{*}MessageDigest")
    named = token(item, "DataObjectGroupId") or token(item, "DataObjectGroupReferenceId") or item.get("id", "")
    version = token(item, "DataObjectVersion") or kind.replace("DataObject", "Master")
    return DeclaredObject(
        holder.get("id", "") if in_group and holder is not None else named,
        version if "_" in version else f"{version}_1",
        item.findtext("{*}FileInfo/{*}Filename") or "",
        token(item, "Uri"),
        "" if digest is None else digest.get("algorithm", ""),
        token(item, "MessageDigest"),
    )
