"""TIFF 6.0's file structure, and BigTIFF's."""

import re
from struct import calcsize, unpack_from
from typing import NamedTuple

from pipeline.formats.validation.faults import Data, require

CHECKED = (
    "TIFF structure: the header, the chain of directories, the order, type and place of fields, the fields that "
    "every image needs, and the number, place and size of strips or tiles. The picture data was not decoded."
)
_TYPE_SIZES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 8, 6: 1, 7: 1, 8: 2, 9: 4, 10: 8, 11: 4, 12: 8, 13: 4, 16: 8, 17: 8, 18: 8}
_WHOLE_NUMBERS = {1: "B", 3: "H", 4: "I", 16: "Q"}
_NAMES = {
    256: "ImageWidth",
    257: "ImageLength",
    258: "BitsPerSample",
    259: "Compression",
    262: "PhotometricInterpretation",
    273: "StripOffsets",
    274: "Orientation",
    277: "SamplesPerPixel",
    278: "RowsPerStrip",
    279: "StripByteCounts",
    284: "PlanarConfiguration",
    296: "ResolutionUnit",
    320: "ColorMap",
    322: "TileWidth",
    323: "TileLength",
    324: "TileOffsets",
    325: "TileByteCounts",
}
_RANGES = {"Orientation": 8, "PlanarConfiguration": 2, "ResolutionUnit": 3}
_DATE_TIME = 306
_RGB, _PALETTE, _YCBCR, _OLD_JPEG = 2, 3, 6, 6

Fields = dict[str, tuple[int, ...]]


class _Layout(NamedTuple):
    order: str
    entries: str
    offset: str


def check(path: str, data: Data) -> None:
    require(data[:4] in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), "it does not begin with a TIFF header")
    big = b"+" in data[:4]
    layout = _Layout("<" if data[:2] == b"II" else ">", "Q" if big else "H", "Q" if big else "I")
    (at,) = unpack_from(layout.order + layout.offset, data, 8 if big else 4)
    require(at, "it has no image directory")
    seen: set[int] = set()
    while at:
        require(8 <= at < len(data), f"a directory is said to be at byte {at}, outside the file")
        require(at not in seen, "its directories form a loop")
        require(at % 2 == 0, f"the directory at byte {at} does not begin on a word boundary")
        seen.add(at)
        fields, at = _directory(data, layout, at)
        _image(fields, len(data))


def _directory(data: Data, layout: _Layout, start: int) -> tuple[Fields, int]:
    order, word = layout.order, calcsize(layout.offset)
    (count,) = unpack_from(order + layout.entries, data, start)
    first, size = start + calcsize(layout.entries), 4 + 2 * word
    end = first + count * size
    require(count and end + word <= len(data), f"the directory at byte {start} is empty or runs past the end")
    fields: Fields = {}
    previous = -1
    for at in range(first, end, size):
        tag, kind, number, offset = unpack_from(f"{order}HH2{layout.offset}", data, at)
        require(tag > previous, f"field {tag} is repeated or out of order in the directory at byte {start}")
        previous, length = tag, number * _TYPE_SIZES.get(kind, 0)
        place = offset if length > word else at + 4 + word
        require(place + length <= len(data), f"the value of field {tag} lies outside the file")
        require(place % 2 == 0, f"the value of field {tag} does not begin on a word boundary")
        if tag in _NAMES:
            require(number and kind in _WHOLE_NUMBERS, f"{_NAMES[tag]} is empty or has the wrong type")
            fields[_NAMES[tag]] = unpack_from(f"{order}{number}{_WHOLE_NUMBERS[kind]}", data, place)
        elif tag == _DATE_TIME:
            written = data[place : place + length]
            require(re.fullmatch(rb"\d{4}:\d\d:\d\d \d\d:\d\d:\d\d\0", written), "DateTime is not YYYY:MM:DD HH:MM:SS")
    return fields, unpack_from(order + layout.offset, data, end)[0]


def _image(fields: Fields, file_size: int) -> None:
    def value(name: str, default: int = 1) -> int:
        return fields.get(name, (default,))[0]

    piece = "Tile" if "TileWidth" in fields or "TileOffsets" in fields else "Strip"
    needed = ["ImageWidth", "ImageLength", "PhotometricInterpretation"]
    if value("Compression") != _OLD_JPEG:
        needed += [f"{piece}Offsets", f"{piece}ByteCounts", *(("TileWidth", "TileLength") if piece == "Tile" else ())]
    for name in needed:
        require(name in fields, f"an image lacks the field {name}")
    for name in ("ImageWidth", "ImageLength", "SamplesPerPixel", "RowsPerStrip", "TileWidth", "TileLength", *_RANGES):
        require(1 <= value(name) <= _RANGES.get(name, 1 << 64), f"{name} cannot be {value(name)}")
    width, height, samples, bits = map(value, ("ImageWidth", "ImageLength", "SamplesPerPixel", "BitsPerSample"))
    colours = value("PhotometricInterpretation")
    require(colours != _RGB or samples >= 3, "an RGB image has fewer than three samples a pixel")
    require(colours != _PALETTE or len(fields.get("ColorMap", ())) == 3 << min(bits, 32), "ColorMap is missing or cut")
    if value("Compression") == _OLD_JPEG:
        return
    offsets, sizes = fields[f"{piece}Offsets"], fields[f"{piece}ByteCounts"]
    if piece == "Tile":
        expected = -(-width // value("TileWidth")) * -(-height // value("TileLength"))
    else:
        expected = -(-height // value("RowsPerStrip", height))
    expected *= samples if value("PlanarConfiguration") == 2 else 1
    require(len(offsets) == len(sizes) == expected, f"an image does not list the {expected} {piece.lower()}s it needs")
    require(all(a + b <= file_size for a, b in zip(offsets, sizes, strict=True)), "picture data lies outside the file")
    if value("Compression") == 1 and colours != _YCBCR:
        least = width * height * samples * min(fields.get("BitsPerSample", (1,)))
        require(sum(sizes) * 8 >= least, "there is less picture data than the image's size needs")
