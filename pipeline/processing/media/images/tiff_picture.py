"""Reading a TIFF file with tifffile, and with libtiff as the second decoder."""

import mmap
import weakref
from functools import cached_property
from typing import Any, NamedTuple

import imagecodecs
import numpy as np
import PIL.Image
import tifffile

from pipeline.message import Message
from pipeline.processing.media import ToolFailed
from pipeline.processing.media.images import decoders
from pipeline.processing.media.images.directories import Damaged, DirectoryReader
from pipeline.processing.media.images.embedded import damaged_metadata
from pipeline.processing.media.images.fields import STORAGE_TAGS, YCBCR_TAGS, Fields, Metadata, Tag, first_number
from pipeline.processing.media.images.pages import MOST_IN_MEMORY, Model, Page, Room, Samples, bands, let_go, upright
from pipeline.processing.media.images.picture import Picture
from pipeline.processing.media.images.tiff_damage import has_damaged_data

_TIFFFILE = ("tifffile", tifffile.__version__)
_MOST_DIRECTORIES = 100_000
_PREVIEW, _MASK = 1, 4
_OLD_JPEG, _JPEG = 6, (6, 7, 33007, 34892)
_READ_AT_ONCE = 8 << 20


class _Entry(NamedTuple):
    place: int
    chain_index: int | None
    """Its number in the file's main chain of directories, if it is in that."""
    kind: int
    is_compressed: bool
    pixels: float


class TiffPicture(Picture):
    def __init__(self, path: str, data: mmap.mmap, room: Room) -> None:
        super().__init__(path, data, room)
        self._reader, self._is_cut = DirectoryReader(data), False
        first, *others = self._list_directories()
        # The first is kept even if it is a preview, since it then holds the metadata.
        largest = max(entry.pixels for entry in (first, *others))
        self._entries = [first, *(entry for entry in others if not entry.kind & _PREVIEW or entry.pixels == largest)]
        self.count, self.previews = len(self._entries), 1 + len(others) - len(self._entries)
        self.is_compressed = any(entry.is_compressed for entry in self._entries)

    @property
    def shown(self) -> list[int]:
        pages = [number for number, entry in enumerate(self._entries) if not entry.kind & _MASK] or [0]
        first = self._entries[0]
        is_preview = first.kind & _PREVIEW and any(self._entries[number].pixels > first.pixels for number in pages)
        return [number for number in pages if number or not is_preview]

    def _list_directories(self) -> list[_Entry]:
        entries: dict[int, _Entry] = {}
        waiting: list[tuple[int, int | None]] = [(self._reader.first, 0)]
        while waiting:
            place, index = waiting.pop()
            if place in entries:
                continue
            if len(entries) == _MOST_DIRECTORIES:
                raise ValueError(f"it has more than {_MOST_DIRECTORIES:,} pages")
            try:
                fields, following, _ = self._reader.read(place)
                if Tag.WIDTH not in fields:
                    raise Damaged("a directory describes no picture")
            except Damaged:
                if not entries:
                    raise
                self._is_cut = True
                continue
            kind, compression = first_number(fields, Tag.SUBFILE_TYPE), first_number(fields, Tag.COMPRESSION, 1)
            pixels = first_number(fields, Tag.WIDTH) * first_number(fields, Tag.LENGTH)
            entries[place] = _Entry(place, index, int(kind), compression != 1, pixels)
            if following:
                waiting.append((following, None if index is None else index + 1))
            if Tag.SUB_IMAGES in fields:
                waiting += [(int(below), None) for below in reversed(fields[Tag.SUB_IMAGES].numbers) if below]
        return list(entries.values())

    @cached_property
    def _file(self) -> Any:
        # Without these it would read on through the file, and mend the pages of some microscopes.
        file = tifffile.TiffFile(self.path, is_lsm=False, is_ndpi=False, is_scanimage=False)
        weakref.finalize(self, file.close)
        return file

    def _decode(self, number: int) -> Page:
        entry = self._entries[number]
        fields, _, unreadable = self._reader.read(entry.place)
        self._file.filehandle.seek(entry.place)
        stored = tifffile.TiffPage(self._file, index=number) if number else self._file.pages.first
        if stored.photometric not in tuple(Model) or stored.imagedepth > 1:
            raise ToolFailed(
                Message("image-tiff-kind-unknown", "it holds a camera's raw data or another rare kind of TIFF samples")
            )
        self.room.admit(stored.imagewidth, stored.imagelength, stored.nbytes // max(1, int(entry.pixels)))
        if entry.chain_index is not None and _is_beyond_tifffile(stored):
            page = self._by_pillow(entry.chain_index)
            _refuse_false_blank(page, sum(stored.databytecounts))
        else:
            page = self._by_tifffile(stored, fields)
        pieces = zip(stored.dataoffsets, stored.databytecounts, strict=False)
        page.faulty = has_damaged_data(fields, (self.data[place : place + size] for place, size in pieces))
        page.lossy = stored.compression in _JPEG
        was_ycbcr = page.model is not Model.YCBCR and (stored.photometric == Model.YCBCR or stored.is_subsampled)
        untrue = STORAGE_TAGS | YCBCR_TAGS if was_ycbcr else STORAGE_TAGS
        kept = {tag: field for tag, field in fields.items() if tag not in untrue}
        if was_ycbcr:
            page.read_as = Message("image-ycbcr-as-rgb", "the original's YCbCr coding was decoded to RGB")
        page.metadata = Metadata(kept, order=self._reader.layout.order)
        if unreadable:
            page.metadata.beyond_reach.append(damaged_metadata())
        if self._is_cut and not number:
            page.metadata.beyond_reach.append(
                Message("image-pages-cut", "the original's list of pages is damaged, so there may have been more")
            )
        return page

    def _by_tifffile(self, stored: Any, fields: Fields) -> Page:
        samples, model = self._samples(stored), Model(stored.photometric)
        if model is Model.YCBCR and stored.compression in _JPEG and stored.planarconfig == 1:
            model = Model.RGB
        is_widened = not isinstance(stored.bitspersample, int) or samples.dtype.kind != "u"
        bits = 8 * samples.itemsize if is_widened else stored.bitspersample
        page = Page(samples, bits, model, _TIFFFILE, tuple(map(int, stored.extrasamples)))
        if model is Model.PALETTE:
            page.palette = np.array(fields[Tag.COLOUR_MAP].numbers, np.uint16).reshape(3, 1 << bits).T
        return page

    def _samples(self, stored: Any) -> Samples:
        if stored.dtype is None or not stored.size:
            raise ValueError("its samples are of an unknown type, or there are none")
        if len(stored.dataoffsets) < np.prod(stored.chunked):
            raise ValueError("part of its picture is missing")
        planes, _, height, width, channels = stored.shaped
        dtype = np.dtype(np.uint8) if stored.dtype == bool else stored.dtype
        if stored.is_final and planes == 1 and stored.nbytes > MOST_IN_MEMORY and stored.bitspersample >= 8:
            order = self._reader.layout.order
            return np.ndarray((height, width, channels), dtype.newbyteorder(order), self.data, stored.dataoffsets[0])
        samples = self.room.allocate((height, width, planes * channels), dtype)
        for piece, (plane, _, top, left, _), shape in stored.segments(maxworkers=1, buffersize=_READ_AT_ONCE):
            area = samples[top : top + shape[1], left : left + shape[2], plane : plane + channels]
            area[:] = stored.nodata if piece is None else piece[0, : area.shape[0], : area.shape[1]]
            let_go(samples)
        return samples

    def _by_pillow(self, index: int) -> Page:
        with PIL.Image.open(self.path, formats=["TIFF"]) as picture:
            picture.seek(index)
            orientation = int(picture.getexif().get(Tag.ORIENTATION, 1))
            page = decoders.by_pillow(picture, self.room)
        page.samples = upright(page.samples, {6: 8, 8: 6}.get(orientation, orientation))  # Pillow has turned it.
        return page

    def _decode_again(self, number: int, page: Page) -> Page | None:
        index = self._entries[number].chain_index
        # libtiff would give YCbCr as RGB.
        if index is None or page.decoder != _TIFFFILE or page.model is Model.YCBCR:
            return None
        if page.lossy:  # imagecodecs has libtiff convert the colours of a JPEG.
            is_for_pillow = page.bits == 8 and not page.extras
            return self._by_pillow(index) if is_for_pillow else None
        samples = imagecodecs.tiff_decode(self.data, index=index)
        if first_number(self._reader.read(self._entries[number].place).fields, Tag.PLANAR) == 2 and samples.ndim == 3:
            samples = np.moveaxis(samples, 0, 2)
        if samples.size != page.samples.size:
            return None
        samples = (samples.astype(np.uint8) if samples.dtype == bool else samples).reshape(page.samples.shape)
        libtiff = decoders.codec("libtiff", "tiff_version")
        return Page(samples, page.bits, page.model, libtiff, page.extras, page.palette)


def _is_beyond_tifffile(stored: Any) -> bool:
    """Whether it has a coding that libtiff may read where tifffile cannot."""
    is_unknown = stored.compression != 1 and stored.compression not in tifffile.TIFF.DECOMPRESSORS
    is_subsampled = stored.photometric == Model.YCBCR and stored.subsampling != (1, 1) and stored.compression != 7
    return bool(stored.compression == _OLD_JPEG or is_unknown or is_subsampled)


def _refuse_false_blank(page: Page, coded_size: int) -> None:
    """libtiff can fail on a rare coding without a word. A page that is really blank takes next to no bytes."""
    holds_a_picture = 2000 + page.samples.size // 40 < coded_size < page.samples.size // 2
    if holds_a_picture and all((page.samples[rows] == page.samples[0, 0]).all() for rows in bands(page.samples)):
        raise ValueError("its picture data gives a blank page")
