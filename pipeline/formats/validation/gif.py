"""The grammar of GIF87a and GIF89a."""

from struct import unpack_from

from pipeline.formats.validation.faults import Data, require

CHECKED = (
    "GIF structure: the header, colour tables, the place and length of every block, and the trailer. "
    "The picture data was not decoded."
)
_EXTENSION, _IMAGE, _TRAILER = 0x21, 0x2C, 0x3B
_FIRST_BLOCK_SIZES = {0xF9: 4, 0x01: 12, 0xFF: 11}


def check(path: str, data: Data) -> None:
    require(data[:6] in (b"GIF87a", b"GIF89a"), "it does not begin with a GIF header")
    width, height, flags = unpack_from("<HHB", data, 6)
    at = 13 + _colour_table(flags)
    while True:
        require(at < len(data), "it ends before its trailer")
        if data[at] == _TRAILER:
            return
        require(data[at] in (_EXTENSION, _IMAGE), f"there is no known block at byte {at}")
        if data[at] == _EXTENSION:
            label, size = unpack_from("BB", data, at + 1)
            require(size == _FIRST_BLOCK_SIZES.get(label, size), f"the extension at byte {at} has the wrong size")
            at = _after_sub_blocks(data, at + 2)
            continue
        left, top, wide, high, flags = unpack_from("<HHHHB", data, at + 1)
        require(left + wide <= width and top + high <= height, f"the image at byte {at} lies outside the screen")
        at += 10 + _colour_table(flags)
        require(2 <= unpack_from("B", data, at)[0] <= 8, f"the code size at byte {at} is out of range")
        at = _after_sub_blocks(data, at + 1)


def _colour_table(flags: int) -> int:
    return 6 << (flags & 7) if flags & 0x80 else 0


def _after_sub_blocks(data: Data, at: int) -> int:
    end = len(data)
    while at < end and data[at]:
        at += data[at] + 1
    require(at < end, "it ends in the middle of a block")
    return at + 1
