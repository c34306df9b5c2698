"""The converters that a rule can name, and a rule's own command."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from pipeline.processing.media import ffmpeg, ghostscript, libreoffice
from pipeline.processing.media.job import Job, Made
from pipeline.processing.media.tools import LIBRARIES

THUMBNAIL_SIZE = 100


class Converter(NamedTuple):
    extension: str
    tools: tuple[str, ...]
    """All that it needs. The first does the converting."""
    run: Callable[[Job, str, int | None], Made]
    """Given the output's name in the job's folder, and the rule's size."""


def _max_pixels(job: Job) -> int:
    return job.tools.settings.max_megapixels * 1_000_000


def _imaging(job: Job, function: str, source: str, target: str, *options: object) -> Made:
    job.shared["decoded"] = True
    return Made(*job.call(f"imaging:{function}", source, str(job.folder / target), _max_pixels(job), *options))


def _tiff(job: Job, target: str, size: int | None) -> Made:
    return _imaging(job, "tiff", job.source, target)


def _jpeg(job: Job, target: str, size: int | None) -> Made:
    return _imaging(job, "jpeg", job.source, target, size)


def _image_thumbnail(job: Job, target: str, size: int | None) -> Made:
    return _imaging(job, "thumbnail", job.source, target, size or THUMBNAIL_SIZE)


def _thumbnail_of(picture: Callable[[Job, int], str]) -> Callable[[Job, str, int | None], Made]:
    def run(job: Job, target: str, size: int | None) -> Made:
        size = size or THUMBNAIL_SIZE
        return Made(_imaging(job, "thumbnail", picture(job, size), target, size).checked)

    return run


def _first_page(job: Job, size: int) -> str:
    return ghostscript.first_page(job, job.input, size)


def _first_office_page(job: Job, size: int) -> str:
    return ghostscript.first_page(job, libreoffice.as_pdf(job), size)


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
    """Its output is opened as what its extension says, where Muniment can read that."""
    kind = extension.lower()

    def run(job: Job, target: str, size: int | None) -> Made:
        job.run(command[0], [word.replace("{input}", job.input).replace("{output}", target) for word in command[1:]])
        path = job.written(target)
        if kind in _IMAGES:
            job.call("imaging:read_through", path, _max_pixels(job))
            return Made("decoded as an image")
        if kind in _RECORDINGS:
            ffmpeg.opened(job, target)
            return Made("opened with ffprobe; its first seconds decode")
        if kind == "pdf" or kind in _OPEN_DOCUMENTS:
            job.call("documents:open_pdf" if kind == "pdf" else "documents:open_odf", path)
            return Made("opened as a document")
        return Made(f"not opened, since Muniment cannot read .{kind} files; it is not empty")

    opener = (
        ("ffprobe",) if kind in _RECORDINGS else (LIBRARIES,) if kind in (*_IMAGES, "pdf", *_OPEN_DOCUMENTS) else ()
    )
    return Converter(extension, (command[0], *opener), run)
