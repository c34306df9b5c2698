"""Showing a page as a screen does: upright, opaque, in 8-bit grey or sRGB, with square pixels."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import pyvips
from PIL import Image

from pipeline.processing.media.images.fields import Tag
from pipeline.processing.media.images.glances import Glance
from pipeline.processing.media.images.pages import (
    PREMULTIPLIED_ALPHA,
    Model,
    Page,
    Room,
    Samples,
    bands,
    rescaled,
    upright,
)

WHITE, _GREY, BLACK = 255, 128, 0
_GLANCE_SIZE, _MOST_STRETCH, _SURVEYED = 256, 8, 512
_PROFILE_SPACES = {1: b"GRAY", 3: b"RGB ", 4: b"CMYK"}


class Style(NamedTuple):
    """The choices in which programs differ when they show a picture. The defaults are Muniment's."""

    background: int | None = None
    """What shows through. By default white, or grey if the picture itself is all white."""
    plain: bool = False
    """Whether to take the samples at face value: with no profile, and no stretching of their range."""


class Screen:
    def __init__(self, page: Page, room: Room, style: Style | None = None) -> None:
        self._page, self._room, self._style = page, room, style or Style()
        self._orientation = page.metadata.orientation
        height, width = page.samples.shape[:2]
        across, down, _ = page.metadata.resolution or (1, 1, False)
        shape = down / across if 1 / _MOST_STRETCH <= down / across <= _MOST_STRETCH else 1
        shape = 1 if abs(shape - 1) < 0.005 else shape
        sides = width * max(shape, 1), height / min(shape, 1)
        self.width, self.height = sides[::-1] if self._orientation > 4 else sides
        """In square pixels."""

    def in_style(self, style: Style) -> "Screen":
        return Screen(self._page, self._room, style)

    @cached_property
    def _pixels(self) -> Samples:
        """One for each of the page's, and not yet turned: it is quicker to turn them when they are fewer."""
        page = self._page
        samples = shown = page.samples
        is_plain = (page.model, samples.shape[2]) in ((Model.GREY, 1), (Model.RGB, 3))
        if not (is_plain and page.has_levels and page.bits == 8) or self._profile:
            shown = self._room.allocate((*samples.shape[:2], self._shown(samples[:1, :1]).shape[2]), np.uint8)
            for rows in bands(samples, shown):
                shown[rows] = self._shown(samples[rows])
        return shown

    @cached_property
    def glance(self) -> Glance:
        height, width = (min(side, _GLANCE_SIZE) for side in upright(self._pixels, self._orientation).shape[:2])
        return Glance(as_image(self.resized(width, height, Image.Resampling.BILINEAR)), self.width, self.height)

    def resized(self, width: int, height: int, method: Image.Resampling) -> Samples:
        """The pixels at this size, upright, with their rows one after another in memory."""
        across, down = (height, width) if self._orientation > 4 else (width, height)
        pixels = self._pixels
        if pixels.shape[1] != across:
            pixels = self._with_width(pixels, across, method)
        if len(pixels) != down:
            pixels = self._with_width(pixels.swapaxes(0, 1), down, method).swapaxes(0, 1)
        pixels = upright(pixels, self._orientation)
        return pixels if pixels.flags.c_contiguous else self._with_width(pixels, width, method)

    def _with_width(self, pixels: Samples, width: int, method: Image.Resampling) -> Samples:
        result = self._room.allocate((len(pixels), width, pixels.shape[2]), np.uint8)
        for rows in bands(pixels, result):
            band = pixels[rows]
            if band.shape[1] != width:
                band = np.asarray(as_image(band).resize((width, len(band)), method)).reshape(len(band), width, -1)
            result[rows] = band
        return result

    def _shown(self, samples: Samples) -> Samples:
        colour = self._in_srgb(samples[..., : self._page.colour_channels])
        if (channel := self._page.alpha_channel) is None:
            return colour
        alpha = self._opacity(samples[..., channel : channel + 1])
        covered = colour if PREMULTIPLIED_ALPHA in self._page.extras else colour * alpha
        return np.asarray((covered + self._background * (1 - alpha) + 0.5).clip(0, 255), np.uint8)

    def _opacity(self, alpha: Samples) -> Samples:
        full = 1 if alpha.dtype.kind in "fc" else (1 << (self._page.bits - (alpha.dtype.kind == "i"))) - 1
        return np.asarray(np.nan_to_num(alpha.real.astype(np.float32) / full).clip(0, 1))

    @cached_property
    def _background(self) -> int:
        if self._style.background is not None:
            return self._style.background
        colour = self._in_srgb(self._survey[..., : self._page.colour_channels])
        visible = self._opacity(self._survey[..., self._page.alpha_channel]) > 0.5
        is_all_white = visible.any() and colour[visible].min() > 235 and PREMULTIPLIED_ALPHA not in self._page.extras
        return _GREY if is_all_white else WHITE

    @cached_property
    def _survey(self) -> Samples:
        """Enough of the samples to judge their range."""
        samples = self._page.samples
        down, across = (side // _SURVEYED + 1 for side in samples.shape[:2])
        return np.concatenate([samples[rows][::down, ::across].copy() for rows in bands(samples)])

    def _in_srgb(self, colour: Samples) -> Samples:
        page = self._page
        if page.model in (Model.LAB, Model.ICC_LAB):
            return _from_lab(colour, page)
        levels = self._levels(colour)
        if page.model is Model.YCBCR and levels.shape[2] == 3:
            levels = _from_ycbcr(rescaled(levels, 8 * levels.itemsize, 8))
        if self._profile and self._profile[16:20] == _PROFILE_SPACES.get(levels.shape[2]):
            with suppress(pyvips.Error):  # Viewers too pass over a damaged profile.
                return _by_profile(levels, self._profile)
        levels = rescaled(levels, 8 * levels.itemsize, 8)
        if levels.shape[2] != 4:
            return levels if levels.shape[2] == 3 else levels[..., :1]
        if self._style.plain:
            return np.asarray((255 - levels[..., :3]) * (1 - levels[..., 3:] / 255), np.uint8)
        return _through_vips(levels, lambda image: image.colourspace("srgb"))

    @cached_property
    def _profile(self) -> bytes:
        """The page's profile, if that makes a difference."""
        field = self._page.metadata.fields.get(Tag.PROFILE)
        return b"" if field is None or self._style.plain or _is_like_srgb(field.data) else field.data

    def _levels(self, colour: Samples) -> Samples:
        """The colour channels on a scale of 8 or 16 bits, on which 0 is no light or no ink."""
        page = self._page
        if page.palette is not None:
            # Some old programs wrote colours of 8 bits, and every viewer allows for that.
            table = (page.palette if page.palette.max() < 256 else page.palette >> 8).astype(np.uint8)
            return np.asarray(table[colour[..., 0]])
        if self._range is None:
            levels = rescaled(colour, page.bits, 16 if page.bits > 8 else 8)
        else:
            low, high = self._range
            values = (np.abs(colour) if colour.dtype.kind == "c" else colour).astype(np.float64)
            levels = (np.nan_to_num((values - low) / (high - low)).clip(0, 1) * 65535 + 0.5).astype(np.uint16)
        return ~levels if page.model is Model.WHITE_IS_ZERO else levels

    @cached_property
    def _range(self) -> tuple[float, float] | None:
        """The values to show as black and white, where the samples' own scale would show little or nothing."""
        page, kind = self._page, self._page.samples.dtype.kind
        if page.has_levels:
            if page.bits <= 8 or self._style.plain or page.model not in (Model.GREY, Model.RGB):
                return None
            colour = page.samples[..., : page.colour_channels]
            highest = max(int(colour[rows].max()) for rows in bands(colour))
            is_shallow = highest < 1 << (page.bits - 4) and np.ptp(self._survey[..., 0])  # As with 12 bits kept in 16.
            return (0, max(255, (1 << highest.bit_length()) - 1)) if is_shallow else None
        nominal = (0, 1) if kind in "fc" else (0, (1 << (page.bits - (kind == "i"))) - 1)
        values = self._survey[..., : page.colour_channels]
        values = np.abs(values) if kind == "c" else values
        values = values[np.isfinite(values) & (values != self._no_data)].astype(np.float64)
        if self._style.plain or not values.size:
            return nominal
        low, high = map(float, np.percentile(values, (0.1, 99.9)))
        if low == high:
            low, high = float(values.min()), float(values.max())
        fills_nominal = low >= -nominal[1] / 20 and nominal[1] / 16 <= high <= 1.5 * nominal[1]
        return nominal if low == high or fills_nominal else (low, high)

    @property
    def _no_data(self) -> float:
        """The value with which a map marks where nothing was measured."""
        with suppress(KeyError, ValueError):
            return float(self._page.metadata.fields[Tag.NO_DATA].text)
        return np.nan


def as_image(pixels: Samples) -> Image.Image:
    return Image.fromarray(np.ascontiguousarray(pixels[..., 0] if pixels.shape[2] == 1 else pixels))


def _through_vips(values: Samples, convert: Callable[[Any], Any], space: str = "") -> Samples:
    spaces = {1: "b-w", 3: "srgb", 4: "cmyk"} if values.itemsize == 1 else {1: "grey16", 3: "rgb16", 4: "cmyk"}
    native = np.ascontiguousarray(values, values.dtype.newbyteorder("="))
    image = pyvips.Image.new_from_array(native).copy(interpretation=space or spaces[values.shape[2]])
    return np.frombuffer(convert(image).write_to_memory(), np.uint8).reshape(*values.shape[:2], -1)


def _by_profile(levels: Samples, profile: bytes) -> Samples:
    def convert(image: Any) -> Any:
        image.set_type(pyvips.GValue.blob_type, "icc-profile-data", profile)
        return image.icc_transform("srgb", embedded=True, depth=8)

    return _through_vips(levels, convert)


@lru_cache(maxsize=4)
def _is_like_srgb(profile: bytes) -> bool:
    """Whether it leaves a spread of colours as they are. Its name is no guide."""
    colours = (np.indices((6, 6, 6)) * 51).astype(np.uint8).reshape(3, 1, -1).transpose(1, 2, 0)
    with suppress(pyvips.Error):
        return profile[16:20] == b"RGB " and bool(
            np.abs(_by_profile(colours, profile) - colours.astype(int)).max() <= 4
        )
    return False


def _from_lab(colour: Samples, page: Page) -> Samples:
    lab = np.zeros((*colour.shape[:2], 3), np.float32)
    lab[..., : colour.shape[2]] = colour
    if page.has_levels:
        full = 1 << page.bits
        lab[..., 0] *= 100 / (full - 1)
        centred = lab[..., 1 : colour.shape[2]]
        centred -= full // 2 if page.model is Model.ICC_LAB else np.where(centred >= full // 2, full, 0)
        centred *= 256 / full
    return _through_vips(lab, lambda image: image.colourspace("srgb"), "lab")


def _from_ycbcr(levels: Samples) -> Samples:
    return np.asarray(Image.frombytes("YCbCr", levels.shape[1::-1], levels.tobytes()).convert("RGB"))
