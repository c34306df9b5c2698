"""The converters for pictures."""

from collections.abc import Callable

from pipeline.processing.media import MadeCopy
from pipeline.processing.media.converter import THUMBNAIL_SIZE, Converter, Maker
from pipeline.processing.media.tools import LIBRARIES
from pipeline.processing.media.workspace import Workspace


def _imaging(work: Workspace, function: str, source: str, target: str, *options: object) -> MadeCopy:
    work.image_decoded = True
    return MadeCopy(*work.call(f"imaging:{function}", source, str(work.folder / target), work.max_pixels, *options))


def _tiff(work: Workspace, target: str, size: int | None) -> MadeCopy:
    return _imaging(work, "tiff", work.source, target)


def _jpeg(work: Workspace, target: str, size: int | None) -> MadeCopy:
    return _imaging(work, "jpeg", work.source, target, size)


def _image_thumbnail(work: Workspace, target: str, size: int | None) -> MadeCopy:
    return _imaging(work, "thumbnail", work.source, target, size or THUMBNAIL_SIZE)


def thumbnail_of(picture: Callable[[Workspace, int], str]) -> Maker:
    """The maker of a thumbnail from the picture whose path `picture` returns, given the size that is wanted."""

    def run(work: Workspace, target: str, size: int | None) -> MadeCopy:
        size = size or THUMBNAIL_SIZE
        return MadeCopy(_imaging(work, "thumbnail", picture(work, size), target, size).checked)

    return run


CONVERTERS = {
    "tiff": Converter("tif", (LIBRARIES,), _tiff),
    "jpeg": Converter("jpg", (LIBRARIES,), _jpeg),
    "image-thumbnail": Converter("jpg", (LIBRARIES,), _image_thumbnail),
}
