"""Finding damage in a TIFF's fax or JPEG data, over which the decoders pass in silence and leave half a page blank."""

import io
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import pyvips

from pipeline.processing.media.images.directories import Layout
from pipeline.processing.media.images.fields import LONG, STORAGE_TAGS, Field, Fields, Tag, first_number
from pipeline.processing.media.images.tiff_writing import TiffWriter

_FAX, _JPEG = (2, 3, 4), 7
_JPEG_TABLES, _TILE_OFFSETS = 347, 324


def has_damaged_data(fields: Fields, pieces: Iterable[bytes]) -> bool:
    """Whether a page's strips or tiles decode with faults."""
    compression = first_number(fields, Tag.COMPRESSION)
    if compression in _FAX:
        return not _decodes(pyvips.Image.tiffload_buffer, _bare_tiff(fields, pieces), "warning")
    if compression != _JPEG:
        return False
    tables = fields[_JPEG_TABLES].data.rstrip(b"\0")[2:-2] if _JPEG_TABLES in fields else b""
    load, jpegs = pyvips.Image.jpegload_buffer, (piece[:2] + tables + piece[2:] for piece in pieces if piece)
    return any(not _decodes(load, jpeg, "warning") and _decodes(load, jpeg, "none") for jpeg in jpegs)


def _decodes(load: Any, data: bytes, fail_on: str) -> bool:
    with suppress(pyvips.Error):
        load(data, access="sequential", fail_on=fail_on).avg()
        return True
    return False


def _bare_tiff(fields: Fields, pieces: Iterable[bytes]) -> bytes:
    """The page with none of its metadata, since libtiff warns of harmless faults in that too."""
    writer = TiffWriter(stream := io.BytesIO(), Layout("<", big=True))
    bare = {tag: field for tag, field in fields.items() if tag in STORAGE_TAGS and tag != Tag.SUB_IMAGES}
    bare[_TILE_OFFSETS if _TILE_OFFSETS in bare else Tag.STRIP_OFFSETS] = Field.of(LONG, *map(writer.put, pieces))
    writer.add_directory(bare)
    return stream.getvalue()
