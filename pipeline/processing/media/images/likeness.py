"""Whether a copy looks like a picture. It runs in the child process of `libraries`."""

import os
from contextlib import suppress

import numpy as np

from pipeline.processing.media import Unfaithful
from pipeline.processing.media.images.glances import FINE, Glance, require_same_look
from pipeline.processing.media.images.pages import Room
from pipeline.processing.media.images.screens import BLACK, WHITE, Screen, Style
from pipeline.processing.media.images.sources import open_copy, source_at

_MAX_PIXELS = 1_000_000_000
_OTHER_STYLES = (Style(WHITE), Style(WHITE, plain=True), Style(BLACK), Style(BLACK, plain=True))


def require_alike(reference_path: str, copy_path: str) -> str:
    """Return what was compared, as a clause. Raises `Unfaithful` if the proportions or the look differ."""
    room = Room(os.path.dirname(copy_path), _MAX_PIXELS)
    with open_copy(copy_path, room) as copy:
        page = copy.page(copy.shown[0])
    return require_same_look(source_at(reference_path, room).screen.glance, Screen(page, room).glance)


def require_look_of(original: Screen, copy: Glance) -> str:
    """As `require_alike`, but the copy may show the original in the style of another program."""
    try:
        return _require_close_look(original.glance, copy)
    except Unfaithful:
        for style in _OTHER_STYLES:
            other = original.in_style(style).glance
            # Black lines on a black background are no way to show a picture.
            if _contrast(other) >= _contrast(original.glance) / 4:
                with suppress(Unfaithful):
                    return _require_close_look(other, copy)
        raise


def _require_close_look(original: Glance, copy: Glance) -> str:
    """The coarse grid finds a smooth picture moved, and the fine one a grainy picture."""
    finding = require_same_look(original, copy)
    return require_same_look(original, copy, FINE) if max(copy.small.size) > 3 * FINE else finding


def _contrast(glance: Glance) -> float:
    return float(np.asarray(glance.small.convert("L")).std())
