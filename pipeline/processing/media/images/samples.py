"""Comparing every sample of two pages, which may store the same colours in different ways."""

from dataclasses import replace

import numpy as np

from pipeline.message import Message
from pipeline.processing.media import Unfaithful
from pipeline.processing.media.images.pages import Model, Page, Samples, bands, rescaled, upright

_LEVEL = 257
"""One level of 8 bits, on the scale of 16."""
ROUNDING_LEVELS = 3
"""How far the decoders of a lossy coding may differ, in levels of 255."""
_LIGHT = (Model.WHITE_IS_ZERO, Model.GREY, Model.RGB, Model.PALETTE)
_MODEL_NAMES = {Model.WHITE_IS_ZERO: "grey", Model.GREY: "grey", Model.PALETTE: "a palette", Model.MASK: "a mask"}
_MODEL_NAMES |= {Model.YCBCR: "YCbCr", Model.LAB: "Lab", Model.ICC_LAB: "Lab"}


def are_identical(one: Page, other: Page) -> bool:
    """Whether they have the same size, depth, colour model, palette and channels, and every sample is equal."""
    if _form(one) != _form(other):
        return False
    return all(
        np.array_equal(one.samples[rows], other.samples[rows], equal_nan=one.samples.dtype.kind in "fc")
        for rows in bands(one.samples, other.samples)
    )


def agree(page: Page, again: Page) -> bool:
    """Whether two decoders read the same. The colour of a pixel that cannot be seen does not count."""
    return _have_same_colours(page, again, unseen_counts=False)


def require_same_colours(original: Page, copy: Page) -> list[str]:
    """Raise `Unfaithful` unless each pixel has the original's colour. Returns clauses for what is stored otherwise."""
    if not _have_same_colours(original, copy):
        shown, copy_shown = [
            replace(page, samples=upright(page.samples, page.metadata.orientation)) for page in (original, copy)
        ]
        if original.metadata.orientation == copy.metadata.orientation or not _have_same_colours(shown, copy_shown):
            raise Unfaithful(_difference(original, copy))
        changes: list[str] = [Message("image-turned", "its samples are stored turned the way that they are shown")]
    elif original.metadata.orientation != copy.metadata.orientation:
        changes = [Message("image-orientation-lost", "it lacks the original's orientation, and shows turned")]
    else:
        changes = []
    if _described(original) != _described(copy):
        changes.append(_other_form(original, copy))
    return changes


def _form(page: Page) -> tuple[object, ...]:
    palette = None if page.palette is None else page.palette.tobytes()
    return page.samples.shape, page.samples.dtype.kind, page.bits, page.model, page.extras, palette


def _described(page: Page) -> Message:
    return Message(
        "image-form",
        "{model} in {channels:# channel|# channels} of {bits:# bit|# bits}",
        model=_MODEL_NAMES.get(page.model, page.model.name),
        channels=page.samples.shape[2],
        bits=page.bits,
    )


def _other_form(original: Page, copy: Page) -> Message:
    return Message(
        "image-form-differs",
        "it holds {copy}, and the original {original}",
        copy=_described(copy),
        original=_described(original),
    )


def _difference(original: Page, copy: Page) -> Message:
    if original.samples.shape[:2] != copy.samples.shape[:2]:
        return Message("image-copy-size-differs", "the copy has another size")
    differs = Message("image-samples-differ", "its samples are not those of the original")
    if _described(original) == _described(copy):
        return differs
    return Message("clause-with-cause", "{clause}: {cause}", clause=differs, cause=_other_form(original, copy))


def _have_same_colours(original: Page, other: Page, unseen_counts: bool = True) -> bool:
    if original.samples.shape[:2] != other.samples.shape[:2]:
        return False
    if original.model != other.model and not (original.model in _LIGHT and other.model in _LIGHT):
        return False
    if not (original.has_levels and other.has_levels):
        return original.model == other.model and all(
            np.array_equal(original.samples[rows], other.samples[rows], equal_nan=True)
            for rows in bands(original.samples, other.samples)
        )
    # Widening may round either way, but never by a whole step of the original's.
    allowed = min(_LEVEL, 65535 // ((1 << (8 if original.palette is not None else original.bits)) - 1)) - 1
    allowed = ROUNDING_LEVELS * _LEVEL if original.lossy else allowed
    for rows in bands(original.samples, other.samples):
        (colour, rest), (other_colour, other_rest) = _levels(original, rows), _levels(other, rows)
        if rest.shape[2] != other_rest.shape[2] and max(rest.shape[2], other_rest.shape[2]) > 1:
            return False
        wrong = np.abs(colour - other_colour) > allowed
        if not unseen_counts:
            wrong &= rest[..., :1] > 0
        if wrong.any() or (np.abs(rest - other_rest) > allowed).any():
            return False
    return True


def _levels(page: Page, rows: slice) -> tuple[Samples, Samples]:
    """The colour channels and the others, on the scale of 16 bits. A page with no others has an opaque alpha."""
    levels = rescaled(page.samples[rows], page.bits, 16).astype(np.int32)
    colour, rest = levels[..., : page.colour_channels], levels[..., page.colour_channels :]
    if page.palette is not None:
        colour = page.palette.astype(np.int32)[page.samples[rows][..., 0]]
    elif page.model is Model.WHITE_IS_ZERO:
        colour = 65535 - colour
    return colour, rest if rest.size else np.full((1, 1, 1), 65535)
