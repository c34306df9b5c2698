"""The converters for pictures."""

from collections.abc import Callable

from pipeline.processing.media import MadeCopy
from pipeline.processing.media.converter import THUMBNAIL_SIZE, Converter, Maker
from pipeline.processing.media.images.proof import call_on_picture, prove
from pipeline.processing.media.tools import LIBRARIES
from pipeline.processing.media.workspace import Workspace


def _copy(work: Workspace, function: str, source: str, target: str, option: object) -> MadeCopy:
    path = str(work.folder / target)
    return MadeCopy(library=call_on_picture(work, f"copying:{function}", source, path, work.max_pixels, option))


def _tiff(work: Workspace, target: str, size: int | None) -> MadeCopy:
    return _copy(work, "tiff", work.source, target, work.purpose == "preservation")


def _jpeg(work: Workspace, target: str, size: int | None) -> MadeCopy:
    return _copy(work, "jpeg", work.source, target, size)


def _image_thumbnail(work: Workspace, target: str, size: int | None) -> MadeCopy:
    return _copy(work, "thumbnail", work.source, target, size or THUMBNAIL_SIZE)


def thumbnail_of(picture: Callable[[Workspace, int], str]) -> Maker:
    """The maker of a thumbnail from the picture whose path `picture` returns, given the size that is wanted."""

    def run(work: Workspace, target: str, size: int | None) -> MadeCopy:
        size = size or THUMBNAIL_SIZE
        _copy(work, "thumbnail", picture(work, size), target, size)
        return MadeCopy()

    return run


CONVERTERS = {
    "tiff": Converter("tif", (LIBRARIES,), _tiff, prove),
    "jpeg": Converter("jpg", (LIBRARIES,), _jpeg, prove),
    "image-thumbnail": Converter("jpg", (LIBRARIES,), _image_thumbnail, prove),
}
