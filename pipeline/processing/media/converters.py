"""The converters that a rule can name, and a rule's own command."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from pipeline.processing.media import MadeCopy, ffmpeg, ghostscript, libreoffice
from pipeline.processing.media.tools import LIBRARIES
from pipeline.processing.media.workspace import Workspace

THUMBNAIL_SIZE = 100


class Converter(NamedTuple):
    extension: str
    tools: tuple[str, ...]
    """All that it needs. The first does the converting."""
    run: Callable[[Workspace, str, int | None], MadeCopy]
    """Makes the copy, given its name in the workspace's folder and the rule's size."""


def _max_pixels(work: Workspace) -> int:
    return work.tools.settings.max_megapixels * 1_000_000


def _imaging(work: Workspace, function: str, source: str, target: str, *options: object) -> MadeCopy:
    work.image_decoded = True
    return MadeCopy(*work.call(f"imaging:{function}", source, str(work.folder / target), _max_pixels(work), *options))


def _tiff(work: Workspace, target: str, size: int | None) -> MadeCopy:
    return _imaging(work, "tiff", work.source, target)


def _jpeg(work: Workspace, target: str, size: int | None) -> MadeCopy:
    return _imaging(work, "jpeg", work.source, target, size)


def _image_thumbnail(work: Workspace, target: str, size: int | None) -> MadeCopy:
    return _imaging(work, "thumbnail", work.source, target, size or THUMBNAIL_SIZE)


def _thumbnail_of(picture: Callable[[Workspace, int], str]) -> Callable[[Workspace, str, int | None], MadeCopy]:
    def run(work: Workspace, target: str, size: int | None) -> MadeCopy:
        size = size or THUMBNAIL_SIZE
        return MadeCopy(_imaging(work, "thumbnail", picture(work, size), target, size).checked)

    return run


def _first_page(work: Workspace, size: int) -> str:
    return ghostscript.first_page(work, work.input, size)


def _first_office_page(work: Workspace, size: int) -> str:
    return ghostscript.first_page(work, libreoffice.as_pdf(work), size)


_FFMPEG, _GHOSTSCRIPT, _OFFICE = ("ffmpeg", "ffprobe"), ("ghostscript", LIBRARIES), ("libreoffice", LIBRARIES)
CONVERTERS = {
    "tiff": Converter("tif", (LIBRARIES,), _tiff),
    "jpeg": Converter("jpg", (LIBRARIES,), _jpeg),
    "image-thumbnail": Converter("jpg", (LIBRARIES,), _image_thumbnail),
    "wav": Converter("wav", _FFMPEG, ffmpeg.wav),
    "mp3": Converter("mp3", _FFMPEG, ffmpeg.mp3),
    "ffv1": Converter("mkv", _FFMPEG, ffmpeg.ffv1),
    "mp4": Converter("mp4", _FFMPEG, ffmpeg.mp4),
    "video-thumbnail": Converter("jpg", (*_FFMPEG, LIBRARIES), _thumbnail_of(ffmpeg.still)),
    "pdfa": Converter("pdf", _GHOSTSCRIPT, ghostscript.pdfa),
    "pdf": Converter("pdf", _GHOSTSCRIPT, ghostscript.pdf),
    "page-thumbnail": Converter("jpg", _GHOSTSCRIPT, _thumbnail_of(_first_page)),
    "odt": Converter("odt", _OFFICE, libreoffice.open_document),
    "ods": Converter("ods", _OFFICE, libreoffice.open_document),
    "odp": Converter("odp", _OFFICE, libreoffice.open_document),
    "office-pdf": Converter("pdf", _OFFICE, libreoffice.pdf),
    "office-thumbnail": Converter("jpg", (*_OFFICE, "ghostscript"), _thumbnail_of(_first_office_page)),
}
_IMAGES = ("tif", "tiff", "jpg", "jpeg", "png", "gif", "webp", "jp2", "bmp", "svg")
_RECORDINGS = ("wav", "flac", "mp3", "ogg", "opus", "m4a", "aif", "aiff", "mkv", "mp4", "mov", "webm", "avi", "mxf")
_OPEN_DOCUMENTS = ("odt", "ods", "odp", "odg")


def command_converter(command: Sequence[str], extension: str) -> Converter:
    """The converter that runs a rule's command. Its output is opened as what its extension says, if possible."""
    kind = extension.lower()

    def run(work: Workspace, target: str, size: int | None) -> MadeCopy:
        work.run(command[0], [word.replace("{input}", work.input).replace("{output}", target) for word in command[1:]])
        path = work.written(target)
        if kind in _IMAGES:
            work.call("imaging:read_through", path, _max_pixels(work))
            return MadeCopy("decoded as an image")
        if kind in _RECORDINGS:
            ffmpeg.opened(work, target)
            return MadeCopy("opened with ffprobe; its first seconds decode")
        if kind == "pdf" or kind in _OPEN_DOCUMENTS:
            work.call("documents:open_pdf" if kind == "pdf" else "documents:open_odf", path)
            return MadeCopy("opened as a document")
        return MadeCopy(f"not opened, since Muniment cannot read .{kind} files; it is not empty")

    opened_by: tuple[str, ...] = ()
    if kind in _RECORDINGS:
        opened_by = ("ffprobe",)
    elif kind in (*_IMAGES, "pdf", *_OPEN_DOCUMENTS):
        opened_by = (LIBRARIES,)
    return Converter(extension, (command[0], *opened_by), run)
