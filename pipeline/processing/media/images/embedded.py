"""The kinds of metadata that many formats embed: Exif, and Photoshop's resources."""

import base64
import struct
from collections.abc import Iterator

from pipeline.message import Message
from pipeline.processing.media.images.directories import Damaged, DirectoryReader
from pipeline.processing.media.images.fields import STORAGE_TAGS, YCBCR_TAGS, Metadata, Tag

_IPTC_RESOURCE = 1028
# They would mark the page as a preview, or give limits for samples of another depth.
_UNTRUE_OF_A_COPY = STORAGE_TAGS | YCBCR_TAGS | {254, 255, 280, 281}


def add_exif(metadata: Metadata, block: bytes) -> None:
    """Take in the fields of an Exif block. Its preview is left out."""
    try:
        reader = DirectoryReader(block.removeprefix(b"Exif\0\0").ljust(16, b"\0"))
        directory = reader.read(reader.first)
    except Damaged:
        add_unread(metadata, "Damaged Exif data", block)
        return
    if directory.unreadable:
        add_unread(metadata, "Damaged Exif data", block)
    if Tag.EXIF not in metadata.fields:
        metadata.order = reader.layout.order
    metadata.fields = {
        tag: field for tag, field in directory.fields.items() if tag not in _UNTRUE_OF_A_COPY
    } | metadata.fields


def add_unread(metadata: Metadata, name: str, data: bytes) -> None:
    """Keep bytes that are not understood, for a reader who does."""
    metadata.details.append((f"{name}, in Base64", base64.b64encode(data).decode()))


def add_photoshop_resources(metadata: Metadata, block: bytes) -> None:
    metadata.add_bytes(Tag.PHOTOSHOP, block)
    metadata.add_bytes(Tag.IPTC, dict(photoshop_resources(block)).get(_IPTC_RESOURCE))


def photoshop_resources(block: bytes) -> Iterator[tuple[int, bytes]]:
    """Each resource with its number, as far as the block is sound."""
    at = 0
    while block[at : at + 4] == b"8BIM" and at + 12 <= len(block):
        number, name_size = struct.unpack_from(">HB", block, at + 4)
        at += 12 + name_size - name_size % 2
        size = int.from_bytes(block[at - 4 : at])
        yield number, block[at : at + size]
        at += size + size % 2


def damaged_metadata() -> Message:
    return Message(
        "image-metadata-damaged", "some of the original's metadata is damaged or too large, and could not be copied"
    )
