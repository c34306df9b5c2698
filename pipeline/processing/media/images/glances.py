"""Whether two pictures look alike, judged on a coarse grid so that size and compression do not count."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from pipeline.message import Message
from pipeline.processing.media import Unfaithful

COARSE, FINE = 32, 80
"""The most cells each way."""
_PIXELS_A_CELL = 3
# These are in levels of 255. They leave room for any usual scaler, and for JPEG down to a quality of about 30.
_BRIGHTNESS, _COLOUR, _USUAL_CELL, _WORST_CELL = 16, 12, 2, 6
_SHARE_OF_CONTRAST, _SHARE_OF_PEAK = 0.25, 0.5
_SHARE_OF_GRAIN = 0.06
_FLAT, _NOT_FLAT = 2, 12
_SMOOTH = Image.Resampling.BILINEAR
_MOVES = [(down, across) for down in range(-2, 3) for across in range(-2, 3) if down or across]

Grid = NDArray[np.float32]


class Glance(NamedTuple):
    """A picture as a screen shows it."""

    small: Image.Image
    """In RGB or grey, squeezed to a few hundred pixels each way at most."""
    width: float
    """That of the whole picture, in square pixels."""
    height: float


def require_same_look(original: Glance, copy: Glance, most_cells: int = COARSE) -> str:
    """Return what was compared, as a clause. Raises `Unfaithful` if the proportions or the look differ."""
    _require_same_proportions(original, copy)
    across, down = (
        max(1, min(most_cells, min(sides) // _PIXELS_A_CELL))
        for sides in zip(original.small.size, copy.small.size, strict=True)
    )
    wanted, found = _grid(original, across, down), _grid(copy, across, down)
    if _spread(copy.small) < _FLAT and _spread(original.small.resize(copy.small.size, _SMOOTH)) > _NOT_FLAT:
        raise Unfaithful(Message("picture-blank", "it is blank, and the original is not"))
    if not _is_as_bright(wanted[0], found[0]) and not _is_as_bright(wanted[0], found[0], _grain(original, wanted[0])):
        raise Unfaithful(Message("picture-unlike", "it does not look like the original"))
    if _is_shifted(wanted[0], found[0]):
        raise Unfaithful(Message("picture-shifted", "its picture is shifted"))
    if np.abs(wanted[1:] - found[1:]).mean() > min(_COLOUR, 3 + np.abs(wanted[1:] - 128).mean() / 2):
        raise Unfaithful(Message("picture-colours-differ", "its colours are not those of the original"))
    return Message(
        "pictures-alike",
        "the proportions are the same to a pixel or 1%, and on a grid of {across} by {down} cells the mean brightness "
        "agrees within {brightness} levels of 255, the colour within {colour}, and the pattern of light and dark "
        "within {usual} levels, a quarter of its contrast and 6% of any finer grain",
        across=across,
        down=down,
        brightness=_BRIGHTNESS,
        colour=_COLOUR,
        usual=_USUAL_CELL,
    )


def _require_same_proportions(original: Glance, copy: Glance) -> None:
    smaller, larger = sorted((original, copy), key=lambda glance: max(glance.width, glance.height))
    scale = max(smaller.width, smaller.height) / max(larger.width, larger.height)
    for side, full_side in ((smaller.width, larger.width), (smaller.height, larger.height)):
        if abs(side - full_side * scale) > 1 + side / 100:
            raise Unfaithful(
                Message(
                    "picture-proportions-differ",
                    "its proportions are {width} to {height}, and the original's {full_width} to {full_height}",
                    width=round(copy.width),
                    height=round(copy.height),
                    full_width=round(original.width),
                    full_height=round(original.height),
                )
            )


def _grid(glance: Glance, across: int, down: int) -> Grid:
    """The brightness and the two colour differences of each cell."""
    cells = glance.small.resize((across, down), _SMOOTH).convert("YCbCr")
    return np.asarray(cells).transpose(2, 0, 1).astype(np.float32, order="C")


def _spread(picture: Image.Image) -> int:
    return int(np.ptp(np.asarray(picture.convert("L"))))


def _grain(glance: Glance, cells: Grid) -> float:
    """How far detail that is finer than the cells, such as a printed screen, may show in them when it is scaled."""
    finer = np.asarray(glance.small.convert("L")).var() - cells.var()
    return _SHARE_OF_GRAIN * float(np.sqrt(max(finer, 0)))


def _is_as_bright(wanted: Grid, found: Grid, grain: float = 0) -> bool:
    """The allowances grow with the original's contrast, so that a few words on a white page still count."""
    difference = found - wanted
    offset, peak = difference.mean(), np.abs(wanted - wanted.mean()).max()
    return bool(
        abs(offset) <= _BRIGHTNESS
        and difference.std() <= _USUAL_CELL + _SHARE_OF_CONTRAST * wanted.std() + grain
        and np.abs(difference - offset).max() <= _WORST_CELL + _SHARE_OF_PEAK * peak + 3 * grain
    )


def _is_shifted(wanted: Grid, found: Grid) -> bool:
    """Whether the copy fits much better when it is moved by a cell or two. A smooth picture hides that otherwise."""
    if min(wanted.shape) < 8 or (error := (found - wanted)[2:-2, 2:-2].std()) < _USUAL_CELL:
        return False
    return any((np.roll(found, move, (0, 1)) - wanted)[2:-2, 2:-2].std() < error / 2 for move in _MOVES)
