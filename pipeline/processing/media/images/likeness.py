"""Whether a copy looks like a picture. It runs in the child process of `libraries`."""

from PIL import Image

from pipeline.formats.technical import PILLOW_FORMATS
from pipeline.processing.media.images.glances import Glance, require_same_look


def require_alike(reference_path: str, copy_path: str) -> str:
    """Return what was compared, as a clause. Raises `Unfaithful` if the proportions or the look differ."""
    return require_same_look(_glance(reference_path), _glance(copy_path))


def _glance(path: str) -> Glance:
    with Image.open(path, formats=PILLOW_FORMATS) as picture:
        opaque = Image.alpha_composite(Image.new("RGBA", picture.size, "white"), picture.convert("RGBA"))
    return Glance(opaque.convert("RGB"), *opaque.size)
