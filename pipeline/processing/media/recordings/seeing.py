"""Comparing the glimpses that `decoding` wrote, which are square RGB frames. It runs in the libraries' process."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

Floats = NDArray[np.float32]

_BRIGHTNESS = np.array([0.299, 0.587, 0.114], np.float32)
_SIDE, _COLOUR_SIDE = 24, 6
_FLAT = 2
"""The contrast, in levels of 255, below which a picture shows nothing."""


def first_telling(path: str, side: int) -> int:
    """The number of the first glimpse that has at least half the contrast of the best."""
    contrasts = _contrasts(path, side)
    return next(number for number, contrast in enumerate(contrasts) if contrast >= max(contrasts) / 2)


def unmatched(original: str, fields: str, copy: str, side: int, points: Sequence[dict[str, Any]]) -> list[int]:
    """The places in `points` at which the copy looks different.

    A point has the `number` of the original's glimpse, the `candidates` among the copy's, and the share of the width
    and height of those that the picture is to fill. A copy that is deinterlaced shows one of the glimpse's `fields`.
    """

    def matches(point: dict[str, Any]) -> bool:
        views = ((original, point["number"]), (fields, 2 * point["number"]), (fields, 2 * point["number"] + 1))
        references = [_small(_glimpse(path, side, number)) for path, number in views]
        candidates = (_small(_glimpse(copy, side, number), *point["filled"]) for number in point["candidates"])
        return any(_alike(reference, candidate) for candidate in candidates for reference in references)

    return [place for place, point in enumerate(points) if not matches(point)]


def find_still(still: str, glimpses: str, side: int) -> dict[str, Any]:
    """A still's `width` and `height`, the `number` of a glimpse that it looks like, and whether it is `blank`.

    It counts as blank only if most of the glimpses are not.
    """
    with Image.open(still) as image:
        width, height, seen = *image.size, _small(image.convert("RGB"))
    numbers = range(_count(glimpses, side))
    number = next((number for number in numbers if _alike(_small(_glimpse(glimpses, side, number)), seen)), None)
    blank = _contrast(seen) < _FLAT and np.median(_contrasts(glimpses, side)) > 4 * _FLAT
    return {"width": width, "height": height, "number": number, "blank": bool(blank)}


def _count(path: str, side: int) -> int:
    return os.path.getsize(path) // (side * side * 3)


def _glimpse(path: str, side: int, number: int) -> Image.Image:
    with open(path, "rb") as stream:
        stream.seek(number * side * side * 3)
        return Image.frombytes("RGB", (side, side), stream.read(side * side * 3))


def _small(image: Image.Image, width_filled: float = 1, height_filled: float = 1) -> Floats:
    """The middle of a picture, at the size at which it is compared."""
    left, top = image.width * (1 - width_filled) / 2, image.height * (1 - height_filled) / 2
    box = (left, top, image.width - left, image.height - top)
    return np.asarray(image.resize((_SIDE, _SIDE), Image.Resampling.BILINEAR, box), np.float32)


def _contrast(picture: Floats) -> float:
    return float((picture @ _BRIGHTNESS).std())


def _contrasts(path: str, side: int) -> list[float]:
    return [_contrast(_small(_glimpse(path, side, number))) for number in range(_count(path, side))]


def _alike(reference: Floats, other: Floats) -> bool:
    """Whether they have the same pattern of light and dark, and roughly the same colours."""
    difference = other - reference
    block = _SIDE // _COLOUR_SIDE
    colours = difference.reshape(_COLOUR_SIDE, block, _COLOUR_SIDE, block, 3).mean(axis=(1, 3))
    return _contrast(difference) <= 1.5 + 0.2 * _contrast(reference) and float(np.abs(colours).mean()) <= 12
