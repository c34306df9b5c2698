"""TIFF's fields. The metadata of every kind of picture is held as these, since that is where it is going."""

import re
import struct
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Literal, NamedTuple, Self

import numpy as np


class Tag(IntEnum):
    SUBFILE_TYPE = 254
    WIDTH = 256
    LENGTH = 257
    BITS = 258
    COMPRESSION = 259
    PHOTOMETRIC = 262
    DOCUMENT_NAME = 269
    DESCRIPTION = 270
    STRIP_OFFSETS = 273
    ORIENTATION = 274
    SAMPLES = 277
    ROWS_PER_STRIP = 278
    STRIP_SIZES = 279
    X_RESOLUTION = 282
    Y_RESOLUTION = 283
    PLANAR = 284
    RESOLUTION_UNIT = 296
    SOFTWARE = 305
    DATE_TIME = 306
    ARTIST = 315
    WHITE_POINT = 318
    PRIMARIES = 319
    COLOUR_MAP = 320
    SUB_IMAGES = 330
    EXTRA_SAMPLES = 338
    SAMPLE_FORMAT = 339
    YCBCR_SUBSAMPLING = 530
    XMP = 700
    COPYRIGHT = 33432
    IPTC = 33723
    PHOTOSHOP = 34377
    EXIF = 34665
    PROFILE = 34675
    GPS = 34853
    MAKER_NOTE = 37500
    NO_DATA = 42113
    NOTES = 65000
    """The first of the numbers that TIFF leaves free for anyone's use."""


BYTE, ASCII, SHORT, LONG, RATIONAL, UNDEFINED, SIGNED_RATIONAL, IFD, LONG8, IFD8 = 1, 2, 3, 4, 5, 7, 10, 13, 16, 18
NO_UNIT, INCH, CENTIMETRE = 1, 2, 3
_NUMBER_TYPES = {1: "u1", 2: "u1", 3: "u2", 4: "u4", 5: "u4", 6: "i1", 7: "u1", 8: "i2", 9: "i4", 10: "i4"}
_NUMBER_TYPES |= {11: "f4", 12: "f8", 13: "u4", 16: "u8", 17: "i8", 18: "u8"}
SIZES = {kind: int(code[1]) * (2 if kind in (RATIONAL, SIGNED_RATIONAL) else 1) for kind, code in _NUMBER_TYPES.items()}
"""The bytes in one value of each type."""
STORAGE_TAGS = frozenset(
    (256, 257, 258, 259, 262, 266, 273, 277, 278, 279, 284, 288, 289, 292, 293, 317, 320, 322, 323, 324, 325, 330)
) | {338, 339, 347, *range(512, 522), 32997, 32998, 50674}
"""These say how the samples are stored, so each file has its own."""
YCBCR_TAGS = frozenset((529, 530, 532))
"""These are untrue of samples that have been decoded to RGB."""


class Field(NamedTuple):
    kind: int
    data: bytes
    """Its values, in little-endian order."""
    directory: "dict[int, Field] | None" = None
    """What it points to, if it is one such as Exif's."""
    place: int = 0
    """Where its values lay."""

    @classmethod
    def of(cls, kind: int, *numbers: int) -> Self:
        """A field of whole numbers. A fraction takes two."""
        return cls(kind, np.array(numbers, f"<{_NUMBER_TYPES[kind]}").tobytes())

    @classmethod
    def of_text(cls, text: str) -> Self:
        return cls(ASCII, text.encode() + b"\0")

    @property
    def text(self) -> str:
        return as_text(self.data)

    @property
    def numbers(self) -> list[float]:
        values = np.frombuffer(self.data, f"<{_NUMBER_TYPES[self.kind]}").tolist()
        if self.kind in (RATIONAL, SIGNED_RATIONAL):
            return [above / below if below else 0 for above, below in zip(values[::2], values[1::2], strict=True)]
        return list(values)


Fields = dict[int, Field]
ByteOrder = Literal["<", ">"]


def in_order(kind: int, data: bytes, order: ByteOrder) -> bytes:
    """Values turned from little-endian order to `order`, or back."""
    return data if order == "<" else np.frombuffer(data, _NUMBER_TYPES[kind]).byteswap().tobytes()


def first_number(fields: Fields, tag: int, default: float = 0) -> float:
    return next(iter(fields[tag].numbers), default) if tag in fields else default


def as_text(data: bytes) -> str:
    """Text whose encoding is not stated."""
    try:
        return data.rstrip(b"\0").decode()
    except UnicodeDecodeError:
        return data.rstrip(b"\0").decode("latin-1")


@dataclass
class Metadata:
    """All that a file says of one page, beside its samples."""

    fields: Fields = field(default_factory=dict)
    texts: list[tuple[str, str]] = field(default_factory=list)
    """Comments and the like, each with its keyword."""
    details: list[tuple[str, str]] = field(default_factory=list)
    """Technical values that mean something only in the original's format, each with its name."""
    order: ByteOrder = "<"
    """The byte order of its fields. A camera's own notes cannot be read in the other."""
    beyond_reach: list[str] = field(default_factory=list)
    """Clauses that name what the file holds and cannot be read or copied."""

    @property
    def orientation(self) -> int:
        return int(first_number(self.fields, Tag.ORIENTATION, 1))

    @property
    def resolution(self) -> tuple[float, float, bool] | None:
        """Pixels across and down, and whether those are to the inch. If not, they give only a pixel's shape."""
        across = first_number(self.fields, Tag.X_RESOLUTION)
        down = first_number(self.fields, Tag.Y_RESOLUTION, across)
        unit = first_number(self.fields, Tag.RESOLUTION_UNIT, INCH)
        if not (across > 0 and down > 0) or (unit == NO_UNIT and across == down):
            return None
        scale = 2.54 if unit == CENTIMETRE else 1
        return across * scale, down * scale, unit != NO_UNIT

    def state_resolution(self, across: float, down: float, unit: int) -> None:
        """Take a resolution from the file's header. One in its Exif data goes first, and this is then a detail."""
        if not (0 < across < 1 << 32 and 0 < down < 1 << 32) or (unit == NO_UNIT and across == down):
            return
        if self.resolution:
            per = {NO_UNIT: "no unit", INCH: "per inch", CENTIMETRE: "per centimetre"}[unit]
            self.details.append(("Resolution in the header", f"{across:g} by {down:g}, {per}"))
            return
        for tag, value in ((Tag.X_RESOLUTION, across), (Tag.Y_RESOLUTION, down)):
            below = 1 if value % 1 == 0 or value > 400_000 else 10_000
            self.fields[tag] = Field(RATIONAL, struct.pack("<2I", round(value * below), below))
        self.fields[Tag.RESOLUTION_UNIT] = Field.of(SHORT, unit)

    def add_bytes(self, tag: Tag, data: bytes | None) -> None:
        if data:
            self.fields[tag] = Field(BYTE if tag in (Tag.XMP, Tag.PHOTOSHOP) else UNDEFINED, data)

    def add_text(self, keyword: str, text: str) -> None:
        if text.strip():
            self.texts.append((keyword, text))

    def set_aside_invalid_fields(self) -> None:
        """Turn into details the values that would make a TIFF invalid. A date is rewritten if its figures are plain."""
        for tag, name, highest in ((Tag.ORIENTATION, "Orientation", 8), (Tag.RESOLUTION_UNIT, "ResolutionUnit", 3)):
            if tag in self.fields:
                value = first_number(self.fields, tag)
                self.fields[tag] = Field.of(SHORT, int(value) if 1 <= value <= highest else NO_UNIT)
                if not 1 <= value <= highest:
                    self.details.append((name, f"{value:g}"))
        for tag in (Tag.X_RESOLUTION, Tag.Y_RESOLUTION):
            if tag in self.fields and self.fields[tag].kind in (ASCII, UNDEFINED):
                self.details.append((f"Tag {tag}, in hexadecimal", self.fields.pop(tag).data.hex()))
        if (date := self.fields.get(Tag.DATE_TIME)) is not None:
            figures = re.match(r"(\d{4})\D(\d\d)\D(\d\d)\D(\d\d)\D(\d\d)\D(\d\d)", date.text, re.ASCII)
            proper = "{}:{}:{} {}:{}:{}".format(*figures.groups()) if figures else ""
            if proper:
                self.fields[Tag.DATE_TIME] = Field.of_text(proper)
            else:
                del self.fields[Tag.DATE_TIME]
            if proper != date.text:
                self.add_text("DateTime", date.text)
