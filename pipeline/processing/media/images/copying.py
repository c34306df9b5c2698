"""Making the copies of a picture. It runs in the child process of `libraries`."""

import os

import pyvips
from PIL import Image

from pipeline.base.version import __version__
from pipeline.formats.validation import validate
from pipeline.message import Message
from pipeline.processing.media import NeedsNoCopy, Unsuited
from pipeline.processing.media.images.decoders import PILLOW, VIPS
from pipeline.processing.media.images.pages import MOST_IN_MEMORY, Library, Room
from pipeline.processing.media.images.screens import as_image
from pipeline.processing.media.images.sources import Source, source_at
from pipeline.processing.media.images.tiff_picture import TiffPicture
from pipeline.processing.media.images.tiff_writing import NeedsBigTiff, write_tiff

_JPEG_LIMIT, _QUALITY = 65500, 85
_FULL_COLOUR_UP_TO = 1_000_000
"""Pixels. A larger JPEG keeps its colour at half the size, as usual. In a small one that would show."""


def version() -> str:
    return f"{' '.join(VIPS)}, {' '.join(PILLOW)}"


def tiff(path: str, target: str, max_pixels: int, for_preservation: bool) -> Library:
    """Write an uncompressed TIFF, and return what made it."""
    picture = _source(path, target, max_pixels).picture
    if picture.is_animated:
        raise Unsuited(Message("image-animated", "it is animated, and a TIFF would lose that"))
    is_plain_tiff = isinstance(picture, TiffPicture) and not picture.is_compressed
    if for_preservation and is_plain_tiff and validate("tiff", path)["valid"]:
        raise NeedsNoCopy(Message("image-is-plain-tiff", "it is a valid uncompressed TIFF already"))
    first = picture.page(0)
    try:
        write_tiff(target, picture.pages(), first.metadata, big=False)
    except NeedsBigTiff:
        write_tiff(target, picture.pages(), first.metadata, big=True)
    return f"Muniment, from {' '.join(first.decoder)}", __version__


def jpeg(path: str, target: str, max_pixels: int, size: int | None) -> Library:
    """Write a JPEG of a picture that has one page, and return what made it."""
    if (pages := len(_source(path, target, max_pixels).picture.shown)) > 1:
        raise Unsuited(
            Message(
                "image-of-several-pages",
                "it has {pages} pages or frames, and a JPEG would show only one",
                pages=pages,
            )
        )
    return thumbnail(path, target, max_pixels, min(size or _JPEG_LIMIT, _JPEG_LIMIT))


def thumbnail(path: str, target: str, max_pixels: int, size: int) -> Library:
    """Write a JPEG of the first page, and return what made it. It has no metadata, since Exif may give an address."""
    screen = _source(path, target, max_pixels).screen
    scale = min(1, size / max(screen.width, screen.height))
    width, height = (max(1, round(side * scale)) for side in (screen.width, screen.height))
    pixels = screen.resized(width, height, Image.Resampling.BICUBIC)
    if pixels.nbytes > MOST_IN_MEMORY:  # Pillow would want all of it in memory.
        image = pyvips.Image.new_from_memory(pixels.data, width, height, pixels.shape[2], "uchar")
        image.copy(interpretation="b-w" if image.bands == 1 else "srgb").jpegsave(target, Q=_QUALITY, keep="none")
        return VIPS
    subsampling = "4:4:4" if width * height <= _FULL_COLOUR_UP_TO else "4:2:0"
    as_image(pixels).save(target, "JPEG", quality=_QUALITY, subsampling=subsampling)
    return PILLOW


def _source(path: str, target: str, max_pixels: int) -> Source:
    return source_at(path, Room(os.path.dirname(target), max_pixels))
