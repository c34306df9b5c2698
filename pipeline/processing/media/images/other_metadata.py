"""Reading the metadata of JPEG 2000, BMP, Photoshop, PCX, TGA and Netpbm files."""

import re
import struct
from collections.abc import Iterator
from mmap import mmap

from pipeline.message import Message
from pipeline.processing.media.images.embedded import add_exif, add_photoshop_resources, add_unread, photoshop_resources
from pipeline.processing.media.images.fields import CENTIMETRE, INCH, NO_UNIT, Field, Metadata, Tag, as_text

CODESTREAM = b"\xff\x4f\xff\x51"
NETPBM_HEADER = re.compile(rb"P[14](?:(?:\s|#.*\n)++\d+){2}\s|P[2356](?:(?:\s|#.*\n)++\d+){3}\s")
_XMP_BOX, _IPTC_BOX = (
    bytes.fromhex("be7acfcb97a942e89c71999491e3afac"),
    bytes.fromhex("33c7a4d2b81d4723a0baf1a3e097ad38"),
)
_EXIF_BOXES = (
    b"JpgTiffExif->JP2",
    bytes.fromhex("0537cdab9d0c4431a72afa561f2a113e"),  # Adobe's
    bytes.fromhex("b14bf8bd083d4b43a5ae8cd7d5a6ce03"),  # GeoJP2, which is a GeoTIFF of one pixel
)
_RESOLUTION_RESOURCE, _PROFILE_RESOURCE, _EXIF_RESOURCE, _XMP_RESOURCE = 1005, 1039, 1058, 1060


def jp2_boxes(data: mmap, start: int = 0, end: int | None = None, depth: int = 0) -> Iterator[tuple[bytes, slice]]:
    """The name of each box, and where its body lies. A box of boxes gives those."""
    end = len(data) if end is None else min(end, len(data))
    if not depth and data[:4] == CODESTREAM:
        yield b"jp2c", slice(0, end)
        return
    while start + 8 <= end:
        (size, name), body = struct.unpack_from(">I4s", data, start), start + 8
        if size == 1:
            size, body = int.from_bytes(data[body : body + 8]), body + 8
        start = max(start + size, body) if size else end
        if name in (b"jp2h", b"res ", b"asoc", b"uinf") and depth < 8:
            yield from jp2_boxes(data, body, start, depth + 1)
        else:
            yield name, slice(body, start)


def read_jp2(data: mmap, metadata: Metadata) -> None:
    resolutions = {}
    for name, place in jp2_boxes(data):
        if name == b"jp2c":
            _add_codestream_comments(data, place.start + 2, metadata)
        elif name == b"colr" and data[place.start] in (2, 3):
            metadata.add_bytes(Tag.PROFILE, data[place][3:])
        elif name in (b"resc", b"resd"):
            resolutions[name] = struct.unpack(">4H2b", data[place])
        elif name in (b"xml ", b"lbl ", b"jp2i"):
            metadata.add_text(f"JPEG 2000 box {as_text(name).strip()}", as_text(data[place]))
        elif name == b"uuid":
            kind, body = data[place][:16], data[place][16:]
            if kind in _EXIF_BOXES:
                add_exif(metadata, body)
            elif kind in (_XMP_BOX, _IPTC_BOX):
                metadata.add_bytes(Tag.XMP if kind == _XMP_BOX else Tag.IPTC, body)
            else:
                add_unread(metadata, "JPEG 2000 box uuid", kind + body)
    for name in sorted(resolutions):  # That of the capture goes before that for display.
        down, down_below, across, across_below, down_power, across_power = resolutions[name]
        if down_below and across_below:
            across, down = across / across_below * 10**across_power, down / down_below * 10**down_power
            metadata.state_resolution(across / 100, down / 100, CENTIMETRE)


def _add_codestream_comments(data: mmap, at: int, metadata: Metadata) -> None:
    while at + 4 <= len(data) and data[at] == 0xFF and data[at + 1] != 0x90:
        end = at + 2 + int.from_bytes(data[at + 2 : at + 4])
        if data[at + 1] == 0x64:
            metadata.add_text("JPEG 2000 comment", as_text(data[at + 6 : end]))
        at = end


def read_bmp(data: mmap, metadata: Metadata) -> None:
    (header_size,) = struct.unpack_from("<I", data, 14)
    if header_size >= 40:
        across, down = struct.unpack_from("<2i", data, 38)
        metadata.state_resolution(across / 100, down / 100, CENTIMETRE)
    if header_size >= 124 and data[70:74] == b"DEBM":
        place, size = struct.unpack_from("<2I", data, 126)
        metadata.add_bytes(Tag.PROFILE, data[14 + place : 14 + place + size])


def read_psd(data: mmap, metadata: Metadata) -> None:
    start = 34 + int.from_bytes(data[26:30])
    end = start + int.from_bytes(data[start - 4 : start])
    resources = dict(photoshop_resources(block := data[start:end]))
    if _EXIF_RESOURCE in resources:
        add_exif(metadata, resources[_EXIF_RESOURCE])
    add_photoshop_resources(metadata, block)
    metadata.add_bytes(Tag.PROFILE, resources.get(_PROFILE_RESOURCE))
    metadata.add_bytes(Tag.XMP, resources.get(_XMP_RESOURCE))
    if _RESOLUTION_RESOURCE in resources:
        across, down = struct.unpack_from(">I4xI", resources[_RESOLUTION_RESOURCE])
        metadata.state_resolution(across / 65536, down / 65536, INCH)
    has_layers = int.from_bytes(data[end : end + 4]) and int.from_bytes(data[end + 4 : end + 8])
    layers = abs(int.from_bytes(data[end + 8 : end + 10], signed=True)) if has_layers else 0
    if layers > 1:
        metadata.beyond_reach.append(
            Message("image-layers-flattened", "the original's {layers} layers are merged into one", layers=layers)
        )
    channels, mode = struct.unpack_from(">H10xH", data, 12)
    if channels > {3: 3 + (channels == 4), 4: 4, 9: 3}.get(mode, 1):
        metadata.beyond_reach.append(Message("image-channels-lost", "it lacks the original's alpha and spot channels"))


def read_pcx(data: mmap, metadata: Metadata) -> None:
    left, top, right, bottom, across, down = struct.unpack_from("<6H", data, 4)
    # Many programs wrote the size of the picture or of the screen there.
    if across != down and ((across, down) == (right - left + 1, bottom - top + 1) or across >= 320):
        metadata.details.append(("PCX device resolution", f"{across} by {down}"))
    else:
        metadata.state_resolution(across, down, INCH)


def read_tga(data: mmap, metadata: Metadata) -> None:
    metadata.add_text("Comment", as_text(data[18 : 18 + data[0]]))
    if data[-18:] != b"TRUEVISION-XFILE.\0" or not (at := int.from_bytes(data[-26:-22], "little")):
        return
    author, comments, *date, job, software, width, height = struct.unpack_from("<2x41s324s6H41s6x41s7x2H", data, at)
    for keyword, text in (("Author", author), ("Description", comments), ("Job", job), ("Software", software)):
        metadata.add_text(keyword, re.sub("\0+", "\n", as_text(text)).strip())
    if any(date):
        metadata.fields[Tag.DATE_TIME] = Field.of_text("{2:04}:{0:02}:{1:02} {3:02}:{4:02}:{5:02}".format(*date))
    metadata.state_resolution(height, width, NO_UNIT)


def read_netpbm(data: mmap, metadata: Metadata) -> None:
    if header := NETPBM_HEADER.match(data):
        metadata.add_text("Comment", as_text(b"\n".join(re.findall(rb"#[ \t]*([^\r\n]*)", header[0]))))
