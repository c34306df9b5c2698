"""Reading the directories of a TIFF file or an Exif block, with every field as it is stored.

The libraries give values as they understand them, and leave out or change those that they do not.
"""

import struct
from mmap import mmap
from typing import NamedTuple

from pipeline.processing.media.images.fields import (
    IFD,
    IFD8,
    LONG,
    LONG8,
    SIZES,
    ByteOrder,
    Field,
    Fields,
    Tag,
    in_order,
)

_GLOBAL_PARAMETERS, _INTEROPERABILITY = 400, 40965
_POINTERS = (Tag.EXIF, Tag.GPS, _GLOBAL_PARAMETERS, _INTEROPERABILITY)
_DEEPEST, _MOST_FIELDS = 3, 20_000


class Damaged(ValueError):
    """A directory cannot be read."""


class Layout(NamedTuple):
    """The `struct` codes of one kind of TIFF."""

    order: ByteOrder
    big: bool

    @property
    def entries(self) -> str:
        return self.order + ("Q" if self.big else "H")

    @property
    def offset(self) -> str:
        return self.order + ("Q" if self.big else "I")

    @property
    def entry(self) -> str:
        return self.order + ("HHQ8s" if self.big else "HHI4s")

    @property
    def word(self) -> int:
        return 8 if self.big else 4


class Directory(NamedTuple):
    fields: Fields
    following: int
    """The place of the next one, or 0."""
    unreadable: list[int]
    """The tags of its damaged fields."""


class DirectoryReader:
    def __init__(self, data: bytes | mmap) -> None:
        if len(data) < 16 or data[:4] not in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"):
            raise Damaged("there is no TIFF header")
        self._data = data
        self.layout = Layout("<" if data[:2] == b"II" else ">", b"+" in data[:4])
        self.first: int = struct.unpack_from(self.layout.offset, data, self.layout.word)[0]
        self._bytes_left = self._fields_left = 0
        self._unreadable: list[int] = []

    def read(self, place: int) -> Directory:
        """The directory at this place, with those that its fields point to. Raises `Damaged`."""
        # Fields may overlap, so that a small file could otherwise fill the memory.
        self._bytes_left, self._fields_left = 2 * len(self._data), _MOST_FIELDS
        self._unreadable = []
        return self._directory(place, 0)

    def _directory(self, place: int, depth: int) -> Directory:
        data, layout = self._data, self.layout
        start = place + struct.calcsize(layout.entries)
        if place < 8 or start > len(data) or depth > _DEEPEST:
            raise Damaged("a directory lies outside the file")
        (count,) = struct.unpack_from(layout.entries, data, place)
        end = start + count * struct.calcsize(layout.entry)
        if end > len(data) or count > self._fields_left:
            raise Damaged("a directory runs past the end of the file")
        self._fields_left -= count
        fields: Fields = {}
        for tag, kind, number, value in struct.iter_unpack(layout.entry, data[start:end]):
            try:
                if number:
                    fields.setdefault(tag, self._field(tag, kind, number, value, depth))
            except Damaged:
                self._unreadable.append(tag)
        (following,) = struct.unpack(layout.offset, data[end : end + layout.word].ljust(layout.word, b"\0"))
        return Directory(fields, following, self._unreadable)

    def _field(self, tag: int, kind: int, number: int, value: bytes, depth: int) -> Field:
        if kind not in SIZES:
            raise Damaged("a field has an unknown type")
        size, place = number * SIZES[kind], 0
        if size > self.layout.word:
            (place,) = struct.unpack(self.layout.offset, value)
            if place + size > len(self._data) or size > self._bytes_left:
                raise Damaged("a field lies outside the file")
            self._bytes_left -= size
            value = self._data[place : place + size]
        field = Field(kind, in_order(kind, value[:size], self.layout.order), place=place)
        points = kind in (IFD, IFD8) or (tag in _POINTERS and kind in (LONG, LONG8))
        if not points or tag == Tag.SUB_IMAGES:
            return field
        target = int(field.numbers[0])
        return Field(kind, b"", self._directory(target, depth + 1).fields if target else {})
