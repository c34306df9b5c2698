"""Reading the metadata of JPEG, PNG, GIF and WebP files from their segments, chunks and blocks."""

import re
import struct
import zlib
from collections.abc import Iterator
from mmap import mmap

from pipeline.processing.media.images.embedded import add_exif, add_photoshop_resources, add_unread, damaged_metadata
from pipeline.processing.media.images.fields import CENTIMETRE, INCH, NO_UNIT, RATIONAL, Field, Metadata, Tag, as_text

_XMP, _MORE_XMP = b"http://ns.adobe.com/xap/1.0/\0", b"http://ns.adobe.com/xmp/extension/\0"
_PROFILE, _PHOTOSHOP = b"ICC_PROFILE\0", b"Photoshop 3.0\0"
_START_OF_SCAN, _COMMENT, _APPLICATION = 0xDA, 0xFE, range(0xE0, 0xF0)
_NEXT_MARKER = re.compile(rb"\xff[^\x00\xd0-\xd7]")
_PNG_PICTURE_CHUNKS = (b"IHDR", b"PLTE", b"tRNS", b"IDAT", b"acTL", b"fcTL", b"fdAT", b"iDOT")
MOST_UNPACKED = 64 << 20
"""The bytes that all of a PNG file's compressed texts and its profile may unpack to."""


def read_jpeg(data: mmap, metadata: Metadata) -> None:
    profile, resources, more_xmp, density = [], [], [], None
    for marker, body in _jpeg_segments(data):
        if marker == _COMMENT:
            metadata.add_text("Comment", as_text(body))
        elif body.startswith(b"JFIF\0") and len(body) >= 12:
            density = struct.unpack_from(">BHH", body, 7)
        elif body.startswith(b"Exif\0"):
            add_exif(metadata, body[6:])
        elif body.startswith(_XMP) and Tag.XMP not in metadata.fields:
            metadata.add_bytes(Tag.XMP, body.removeprefix(_XMP))
        elif body.startswith(_MORE_XMP):
            more_xmp.append(body[len(_MORE_XMP) + 36 :])
        elif body.startswith(_PROFILE):
            profile.append(body.removeprefix(_PROFILE))
        elif body.startswith(_PHOTOSHOP):
            resources.append(body.removeprefix(_PHOTOSHOP))
        elif not body.startswith((b"JFXX\0", b"Adobe", b"MPF\0")) and body.strip(b"\0"):
            add_unread(metadata, f"JPEG segment APP{marker - _APPLICATION.start}", body)
    # The parts of these begin with their numbers, so they sort into order.
    metadata.add_bytes(Tag.PROFILE, b"".join(part[2:] for part in sorted(profile)))
    metadata.add_text("Extended XMP", as_text(b"".join(part[4:] for part in sorted(more_xmp))))
    add_photoshop_resources(metadata, b"".join(resources))
    if density:
        metadata.state_resolution(density[1], density[2], {1: INCH, 2: CENTIMETRE}.get(density[0], NO_UNIT))


def _jpeg_segments(data: mmap) -> Iterator[tuple[int, bytes]]:
    """The comments and application segments, those between the scans too."""
    at = 2
    while (at := data.find(b"\xff", at)) >= 0 and at + 4 <= len(data) and (marker := data[at + 1]) != 0xD9:
        if marker in (0, 1, 0xFF) or 0xD0 <= marker <= 0xD8:
            at += 1
            continue
        end = at + 2 + int.from_bytes(data[at + 2 : at + 4])
        if marker == _COMMENT or marker in _APPLICATION:
            yield marker, data[at + 4 : end]
        at = end
        if marker == _START_OF_SCAN and (found := _NEXT_MARKER.search(data, at)):
            at = found.start()


def png_chunks(data: mmap) -> Iterator[tuple[bytes, slice]]:
    """The name of each chunk, and where its body lies."""
    at = 8
    while at + 12 <= len(data) and (name := data[at + 4 : at + 8]) != b"IEND":
        end = at + 8 + int.from_bytes(data[at : at + 4])
        yield name, slice(at + 8, end)
        at = end + 4


def read_png(data: mmap, metadata: Metadata) -> None:
    chunks = [(name, data[body]) for name, body in png_chunks(data) if name not in _PNG_PICTURE_CHUNKS]
    unpacker = _Unpacker()
    for name, body in sorted(chunks, key=lambda chunk: chunk[0] != b"eXIf"):
        try:
            _add_png_chunk(metadata, name, body, unpacker)
        except (ValueError, IndexError, struct.error, zlib.error):
            metadata.beyond_reach.append(damaged_metadata())


class _Unpacker:
    def __init__(self) -> None:
        self._left = MOST_UNPACKED

    def unpack(self, packed: bytes) -> bytes:
        stream = zlib.decompressobj()
        data = stream.decompress(packed, max(self._left, 1))
        self._left -= len(data)
        if not stream.eof:
            raise ValueError("It is cut short, or too large.")
        return data


def _add_png_chunk(metadata: Metadata, name: bytes, body: bytes, unpacker: _Unpacker) -> None:
    keyword, _, rest = body.partition(b"\0")
    if name == b"eXIf":
        add_exif(metadata, body)
    elif name == b"iCCP":
        metadata.add_bytes(Tag.PROFILE, unpacker.unpack(rest[1:]))
    elif name in (b"tEXt", b"zTXt", b"iTXt"):
        is_packed, language = name == b"zTXt", b""
        if name == b"iTXt":
            is_packed, (language, _, rest) = bool(rest[0]), rest[2:].split(b"\0", 2)
        text = unpacker.unpack(rest[name == b"zTXt" :]) if is_packed else rest
        if keyword == b"XML:com.adobe.xmp" and Tag.XMP not in metadata.fields:
            metadata.add_bytes(Tag.XMP, text)
        else:
            metadata.add_text(as_text(keyword + (b" (%b)" % language if language else b"")), as_text(text))
    elif name == b"pHYs":
        across, down, in_metres = struct.unpack(">IIB", body)
        scale = 100 if in_metres else 1
        metadata.state_resolution(across / scale, down / scale, CENTIMETRE if in_metres else NO_UNIT)
    elif name == b"tIME":
        date = "{:04}:{:02}:{:02} {:02}:{:02}:{:02}".format(*struct.unpack(">H5B", body))
        metadata.fields.setdefault(Tag.DATE_TIME, Field.of_text(date))
        metadata.details.append(("PNG time of last change, in UTC", date))
    elif name == b"cHRM":
        fractions = [part for value in struct.unpack(">8I", body) for part in (value, 100_000)]
        metadata.fields[Tag.WHITE_POINT] = Field.of(RATIONAL, *fractions[:4])
        metadata.fields[Tag.PRIMARIES] = Field.of(RATIONAL, *fractions[4:])
    elif name == b"gAMA":
        metadata.details.append(("PNG gamma", f"{int.from_bytes(body[:4]) / 100_000:g}"))
    elif name == b"sRGB":
        metadata.details.append(("PNG colour space", f"sRGB, with rendering intent {body[0]}"))
    else:
        add_unread(metadata, f"PNG chunk {as_text(name)}", body)


def read_gif(data: mmap, metadata: Metadata) -> None:
    if data[12]:
        metadata.state_resolution(64, data[12] + 15, NO_UNIT)
    at = 13 + _gif_palette_size(data[10])
    while (introducer := data[at : at + 1]) in (b"!", b","):
        label = data[at + 1] if introducer == b"!" else None
        start = at = at + (11 + _gif_palette_size(data[at + 9]) if label is None else 2)
        blocks = []
        while at < len(data) and (size := data[at]):
            if label is not None:
                blocks.append(data[at + 1 : at + 1 + size])
            at += 1 + size
        at += 1
        if label == _COMMENT:
            metadata.add_text("Comment", as_text(b"".join(blocks)))
        elif label == 1:
            metadata.add_text("Plain text", as_text(b"".join(blocks[1:])))
        elif blocks[:1] == [b"XMP DataXMP"]:
            metadata.add_bytes(Tag.XMP, data[start + 12 : at - 258])  # It is not cut into blocks, but has a trailer.
        elif blocks[:1] == [b"ICCRGBG1012"]:
            metadata.add_bytes(Tag.PROFILE, b"".join(blocks[1:]))
        elif label == 0xFF:
            add_unread(metadata, "GIF application block", b"".join(blocks))


def _gif_palette_size(flags: int) -> int:
    return 6 << (flags & 7) if flags & 0x80 else 0


def read_webp(data: mmap, metadata: Metadata) -> None:
    at = 12
    while at + 8 <= len(data):
        name, size = struct.unpack_from("<4sI", data, at)
        body = slice(at + 8, at + 8 + size)
        if name == b"EXIF":
            add_exif(metadata, data[body])
        elif name in (b"ICCP", b"XMP "):
            metadata.add_bytes(Tag.PROFILE if name == b"ICCP" else Tag.XMP, data[body])
        at = body.stop + size % 2
