"""One decoded page of a picture. A large one lies in a file, and is worked through a band of rows at a time."""

import mmap
import os
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from pipeline.message import Message
from pipeline.processing.media import ToolFailed
from pipeline.processing.media.images.fields import Metadata

Samples = NDArray[Any]
"""By row, column and channel."""
Library = tuple[str, str]
"""A name and a version."""
MOST_IN_MEMORY = 64 << 20
_SAMPLES_A_BAND, _MOST_BYTES_A_PIXEL = 1 << 21, 16
PREMULTIPLIED_ALPHA, ALPHA = 1, 2


class Model(IntEnum):
    """What the channels mean, by TIFF's numbers."""

    WHITE_IS_ZERO = 0
    GREY = 1
    RGB = 2
    PALETTE = 3
    MASK = 4
    CMYK = 5
    YCBCR = 6
    LAB = 8
    ICC_LAB = 9


_COLOUR_CHANNELS = {Model.RGB: 3, Model.CMYK: 4, Model.YCBCR: 3, Model.LAB: 3, Model.ICC_LAB: 3}


@dataclass
class Page:
    samples: Samples
    bits: int
    model: Model
    decoder: Library
    extras: tuple[int, ...] = ()
    """What each channel after those of the colour is, by TIFF's numbers."""
    palette: NDArray[np.uint16] | None = None
    """Red, green and blue for each value of a sample."""
    lossy: bool = False
    """Whether it was coded in a way that lets decoders round differently."""
    faulty: bool = False
    """Whether the decoder met damage, and went on."""
    read_as: str = ""
    """A clause that says how the samples here differ in form from those in the file, if they do."""
    metadata: Metadata = field(default_factory=Metadata)

    def __post_init__(self) -> None:
        if self.samples.ndim == 2:
            self.samples = self.samples[..., np.newaxis]

    @property
    def colour_channels(self) -> int:
        return min(_COLOUR_CHANNELS.get(self.model, 1), int(self.samples.shape[2]))

    @property
    def alpha_channel(self) -> int | None:
        first = self.samples.shape[2] - len(self.extras)
        return next((first + n for n, kind in enumerate(self.extras) if kind in (ALPHA, PREMULTIPLIED_ALPHA)), None)

    @property
    def has_levels(self) -> bool:
        """Whether its samples run from none to full. Signed, 32-bit and floating-point samples have no such scale."""
        return self.samples.dtype.kind == "u" and self.bits <= 16


def plain_page(samples: Samples, decoder: Library, bits: int = 0, *, cmyk: bool = False) -> Page:
    """A page in grey, RGB or CMYK. A channel beyond those is alpha."""
    channels = samples.shape[2] if samples.ndim == 3 else 1
    model = Model.CMYK if cmyk else Model.GREY if channels < 3 else Model.RGB
    spare = channels - _COLOUR_CHANNELS.get(model, 1)
    return Page(samples, bits or 8 * samples.itemsize, model, decoder, (ALPHA,) * (spare == 1) or (0,) * spare)


class Room(NamedTuple):
    """What decoding may use."""

    folder: str
    max_pixels: int

    def admit(self, width: int, height: int, bytes_a_pixel: int = 1) -> None:
        """Raise `ToolFailed` if a page is too large. A pixel of very many channels counts as several."""
        pixels = width * height * max(1, bytes_a_pixel // _MOST_BYTES_A_PIXEL)
        if pixels > self.max_pixels:
            raise ToolFailed(
                Message(
                    "image-too-large",
                    "it has {megapixels:,.0f} megapixels, more than tools.max_megapixels allows",
                    megapixels=pixels / 1000000.0,
                )
            )

    def allocate(self, shape: tuple[int, ...], dtype: DTypeLike) -> Samples:
        """An array of zeros, in a nameless file if it is large."""
        size = int(np.prod(shape)) * np.dtype(dtype).itemsize
        if size <= MOST_IN_MEMORY:
            return np.zeros(shape, dtype)
        with tempfile.TemporaryFile(dir=self.folder) as stream:
            os.posix_fallocate(stream.fileno(), 0, size)  # A disk that filled later would crash the process.
            return np.ndarray(shape, dtype, mmap.mmap(stream.fileno(), size))


def bands(*arrays: Samples) -> Iterator[slice]:
    """The rows of arrays of one height, some at a time. What a band brought into memory is let go after it."""
    height = len(arrays[0])
    step = max(1, _SAMPLES_A_BAND // max(array[0].size for array in arrays))
    for top in range(0, height, step):
        yield slice(top, min(top + step, height))
        for array in arrays:
            let_go(array)


def let_go(array: Samples) -> None:
    """Give back the memory of an array that lies in a file. Its values stay."""
    base: object = array
    while isinstance(base, np.ndarray):
        base = base.base
    if isinstance(base, mmap.mmap):
        base.madvise(mmap.MADV_DONTNEED)


def upright(samples: Samples, orientation: int) -> Samples:
    """A view of the samples as TIFF's and Exif's orientation says that they are to be shown."""
    if orientation > 4:
        samples = samples.swapaxes(0, 1)
    return samples[:: -1 if orientation in (3, 4, 7, 8) else 1, :: -1 if orientation in (2, 3, 6, 7) else 1]


def rescaled(samples: Samples, bits: int, to_bits: int) -> Samples:
    """Unsigned samples of up to 16 bits, on the scale of 8 or 16."""
    if bits == to_bits:
        return samples
    full, new_full = (1 << bits) - 1, (1 << to_bits) - 1
    return ((samples.astype(np.uint32) * new_full + full // 2) // full).astype(f"u{to_bits // 8}")
