"""JPEG's interchange format: ITU-T T.81, annex B."""

import re
from dataclasses import dataclass, field
from struct import unpack_from

from pipeline.formats.validation.faults import Data, Invalid, Undecided, require

CHECKED = (
    "JPEG structure: markers, segment lengths, frame and scan headers, tables, the order of restart markers "
    "and the end marker. The picture data was not decoded."
)
_FRAMES = {0xC0, 0xC1, 0xC2, 0xC3, 0xC9, 0xCA, 0xCB}
_HIERARCHICAL_OR_LOSSLESS_LS = {0xDE, 0xF7}
_MARKER = re.compile(rb"\xff+([^\x00\xff])")
_IN_SCAN = re.compile(rb"\xff[^\x00\xff]")


@dataclass
class _Image:
    process: int = 0
    components: dict[int, int] = field(default_factory=dict)
    """The quantization table of each."""
    scanned: set[int] = field(default_factory=set)
    quantization: set[int] = field(default_factory=set)
    huffman: set[int] = field(default_factory=set)


def check(path: str, data: Data) -> None:
    require(data[:2] == b"\xff\xd8", "it does not begin with a start-of-image marker")
    image, at = _Image(), 2
    while True:
        require(at < len(data), "it ends before its end-of-image marker")
        if not (found := _MARKER.match(data, at)):
            raise Invalid(f"a marker was expected at byte {at}")
        marker, at = found[1][0], found.end()
        if marker == 0xD9:
            break
        if marker in _HIERARCHICAL_OR_LOSSLESS_LS:
            raise Undecided("it is a hierarchical JPEG or JPEG-LS")
        require(marker >= 0xC0 and not 0xD0 <= marker <= 0xD8, f"marker {marker:02X} at byte {at - 2} is not allowed")
        (length,) = unpack_from(">H", data, at)
        require(2 <= length <= len(data) - at, f"the segment at byte {at - 2} has an impossible length")
        body, at = data[at + 2 : at + length], at + length
        if marker in _FRAMES:
            _frame(image, marker, body)
        elif marker == 0xDB:
            _quantization_tables(image, body)
        elif marker == 0xC4:
            _huffman_tables(image, body)
        elif marker == 0xDA:
            _scan_header(image, body)
            at = _end_of_scan(data, at)
    require(image.components and image.scanned == set(image.components), "a colour component has no picture data")


def _frame(image: _Image, marker: int, body: bytes) -> None:
    require(not image.process, "it has two frame headers")
    precision, _, width, count = unpack_from(">BHHB", body)
    require(count and len(body) == 6 + 3 * count, "the frame header's length does not fit its components")
    allowed = range(2, 17) if marker & 3 == 3 else (8,) if marker == 0xC0 else (8, 12)
    require(width and precision in allowed, "the frame header gives an impossible width or precision")
    image.process = marker
    for name, sampling, table in zip(body[6::3], body[7::3], body[8::3], strict=True):
        require(1 <= sampling >> 4 <= 4 and 1 <= sampling & 15 <= 4, "a sampling factor is out of range")
        require(name not in image.components, "two colour components have the same number")
        image.components[name] = table


def _quantization_tables(image: _Image, body: bytes) -> None:
    at = 0
    while at < len(body):
        require(body[at] >> 4 <= 1 and body[at] & 15 <= 3, "a quantization table has an impossible number")
        image.quantization.add(body[at] & 15)
        at += 1 + (128 if body[at] >> 4 else 64)
    require(at == len(body), "a quantization table is incomplete")


def _huffman_tables(image: _Image, body: bytes) -> None:
    at = 0
    while at < len(body):
        counts = body[at + 1 : at + 17]
        require(body[at] >> 4 <= 1 and body[at] & 15 <= 3, "a Huffman table has an impossible number")
        room = sum(count << (15 - place) for place, count in enumerate(counts))
        require(room <= 1 << 16, "a Huffman table has more codes than can exist")
        image.huffman.add(body[at])
        at += 17 + sum(counts)
    require(at == len(body), "a Huffman table is incomplete")


def _scan_header(image: _Image, body: bytes) -> None:
    require(image.process, "picture data comes before the frame header")
    require(body and 1 <= body[0] <= 4 and len(body) == 4 + 2 * body[0], "a scan header has the wrong length")
    progressive, lossless, arithmetic = image.process & 3 == 2, image.process & 3 == 3, image.process & 8
    first, refining = body[-3], body[-1] >> 4
    for name, tables in zip(body[1:-3:2], body[2:-3:2], strict=True):
        require(name in image.components, "a scan names a colour component that the frame lacks")
        require(lossless or image.components[name] in image.quantization, "a quantization table is missing")
        needed = set()
        if not progressive or (first == 0 and not refining):
            needed.add(tables >> 4)
        if not lossless and (not progressive or first):
            needed.add(0x10 | tables & 15)
        require(arithmetic or needed <= image.huffman, "a Huffman table is missing")
        image.scanned.add(name)


def _end_of_scan(data: Data, start: int) -> int:
    expected = 0
    while found := _IN_SCAN.search(data, start):
        marker, start = found[0][1], found.end()
        if not 0xD0 <= marker <= 0xD7:
            return found.start()
        require(marker == 0xD0 + expected, f"the restart marker at byte {found.start()} is out of order")
        expected = (expected + 1) % 8
    raise Invalid("it ends before its end-of-image marker")
