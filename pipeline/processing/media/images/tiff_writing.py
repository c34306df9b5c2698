"""Writing pages as an uncompressed TIFF with all their fields. Neither libvips nor tifffile writes Exif to one."""

import struct
from collections.abc import Iterable
from typing import BinaryIO

import numpy as np

from pipeline.processing.media.images.directories import Layout
from pipeline.processing.media.images.fields import (
    IFD,
    IFD8,
    LONG,
    LONG8,
    SHORT,
    SIZES,
    ByteOrder,
    Field,
    Fields,
    Metadata,
    Tag,
    in_order,
)
from pipeline.processing.media.images.pages import Page, Samples, bands

CLASSIC_LIMIT = 4_000_000_000
_STRIP_SIZE = 1 << 16
_SAMPLE_FORMATS = {"i": 2, "f": 3, "c": 6}
_TAGS_FOR_TEXTS = {
    "Title": Tag.DOCUMENT_NAME,
    "Description": Tag.DESCRIPTION,
    "Comment": Tag.DESCRIPTION,
    "Software": Tag.SOFTWARE,
    "Author": Tag.ARTIST,
    "Copyright": Tag.COPYRIGHT,
}


class NeedsBigTiff(Exception):
    """The pages do not fit in a classic TIFF."""


def write_tiff(path: str, pages: Iterable[Page], first: Metadata, big: bool) -> None:
    """Write the pages. `first` is the metadata of the first, whose byte order the file takes."""
    with open(path, "wb") as stream:
        writer = TiffWriter(stream, Layout(first.order, big))
        exif = first.fields.get(Tag.EXIF)
        if exif and exif.directory and Tag.MAKER_NOTE in exif.directory:
            writer.pin(exif.directory[Tag.MAKER_NOTE])
        for page in pages:
            writer.add(page)


def _row_size(page: Page) -> int:
    return int(page.samples[0].size * page.bits + 7) // 8


class TiffWriter:
    def __init__(self, stream: BinaryIO, layout: Layout) -> None:
        self._stream, self._layout = stream, layout
        version = (43, 8, 0) if layout.big else (42,)
        stream.write(
            (b"II" if layout.order == "<" else b"MM") + struct.pack(f"{layout.order}{len(version)}H", *version)
        )
        self._link, self._end = layout.word, 2 * layout.word
        self._pinned = Field(LONG, b"")

    def pin(self, field: Field) -> None:
        """Put a value where it lay before. Many cameras' notes point into themselves from the start of the file."""
        if field.place >= self._end:
            self._pinned = field
            self._stream.seek(field.place)
            self._stream.write(in_order(field.kind, field.data, self._layout.order))

    def add(self, page: Page) -> None:
        height, width, channels = page.samples.shape
        row = _row_size(page)
        start = self._reserve(row * height)
        for rows in bands(page.samples):
            self._stream.write(_packed(page.samples[rows], page.bits, self._layout.order))
        step = min(height, max(1, _STRIP_SIZE // row))
        tops, wide = range(0, height, step), LONG8 if self._layout.big else LONG
        fields = _with_texts(page.metadata) | {
            Tag.WIDTH: Field.of(LONG, width),
            Tag.LENGTH: Field.of(LONG, height),
            Tag.BITS: Field.of(SHORT, *[page.bits] * channels),
            Tag.COMPRESSION: Field.of(SHORT, 1),
            Tag.PHOTOMETRIC: Field.of(SHORT, page.model),
            Tag.STRIP_OFFSETS: Field.of(wide, *(start + top * row for top in tops)),
            Tag.SAMPLES: Field.of(SHORT, channels),
            Tag.ROWS_PER_STRIP: Field.of(LONG, step),
            Tag.STRIP_SIZES: Field.of(wide, *(min(step, height - top) * row for top in tops)),
            Tag.PLANAR: Field.of(SHORT, 1),
        }
        if page.palette is not None:
            fields[Tag.COLOUR_MAP] = Field(SHORT, page.palette.T.astype("<u2").tobytes())
        if page.extras:
            fields[Tag.EXTRA_SAMPLES] = Field.of(SHORT, *page.extras)
        if sample_format := _SAMPLE_FORMATS.get(page.samples.dtype.kind):
            fields[Tag.SAMPLE_FORMAT] = Field.of(SHORT, *[sample_format] * channels)
        self.add_directory(fields)

    def add_directory(self, fields: Fields) -> None:
        """Write the directory of the next page."""
        place = self._directory(fields)
        link, self._link = self._link, self._end - self._layout.word
        self._stream.seek(link)
        self._stream.write(struct.pack(self._layout.offset, place))

    def _directory(self, fields: Fields) -> int:
        """Write the fields' values and then the directory, and return its place."""
        entries = [self._entry(tag, fields[tag]) for tag in sorted(fields) if fields[tag].directory != {}]
        return self.put(struct.pack(self._layout.entries, len(entries)) + b"".join(entries) + bytes(self._layout.word))

    def _entry(self, tag: int, field: Field) -> bytes:
        layout = self._layout
        if field.directory:
            plain, typed = (LONG8, IFD8) if layout.big else (LONG, IFD)
            field = Field.of(typed if field.kind in (IFD, IFD8) else plain, self._directory(field.directory))
        if field.kind >= LONG8 and not layout.big:
            raise NeedsBigTiff
        value = in_order(field.kind, field.data, layout.order)
        if len(value) > layout.word:
            is_in_place = field == self._pinned and field.place % 2 == 0
            value = struct.pack(layout.offset, field.place if is_in_place else self.put(value))
        return struct.pack(layout.entry, tag, field.kind, len(field.data) // SIZES[field.kind], value)

    def put(self, data: bytes) -> int:
        """Write some bytes, and return their place."""
        place = self._reserve(len(data))
        self._stream.write(data)
        return place

    def _reserve(self, size: int) -> int:
        """Go to the next free, even place with room for so many bytes, and return it."""
        place, after_pinned = self._end + self._end % 2, self._pinned.place + len(self._pinned.data)
        if place < after_pinned and place + size > self._pinned.place:
            place = after_pinned + after_pinned % 2
        self._end = place + size
        if self._end > CLASSIC_LIMIT and not self._layout.big:
            raise NeedsBigTiff
        return self._stream.seek(place)


def _packed(samples: Samples, bits: int, order: ByteOrder) -> bytes:
    if bits == 8 * samples.itemsize:
        return samples.astype(samples.dtype.newbyteorder(order), copy=False).tobytes()
    rows = samples.reshape(len(samples), -1)
    if bits > 1:
        octets = rows.astype(rows.dtype.newbyteorder(">"), order="C")[..., np.newaxis].view(np.uint8)
        rows = np.unpackbits(octets, axis=2)[..., -bits:].reshape(len(samples), -1)
    return np.packbits(rows, axis=1).tobytes()


def _with_texts(metadata: Metadata) -> Fields:
    """The fields, with each text in the one that TIFF has for it. The rest become lines in a field of notes."""
    fields, notes = dict(metadata.fields), []
    for keyword, text in sorted(metadata.texts, key=lambda entry: entry[0] == "Comment"):
        tag = _TAGS_FOR_TEXTS.get(keyword)
        if tag is None or tag in fields:
            notes.append((keyword, text))
        else:
            fields[tag] = Field.of_text(text)
    if notes := notes + metadata.details:
        free = next(number for number in range(Tag.NOTES, 1 << 16) if number not in fields)
        fields[free] = Field.of_text("\n".join(f"{keyword}: {text}" for keyword, text in notes))
    return fields
