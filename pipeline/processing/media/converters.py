"""The converters that a rule can name, and a rule's own command."""

from collections.abc import Sequence

from pipeline.processing.media import MadeCopy, ffmpeg
from pipeline.processing.media.converter import Converter
from pipeline.processing.media.images import converters as images
from pipeline.processing.media.office import converters as office
from pipeline.processing.media.pdf import converters as pdf
from pipeline.processing.media.recordings import converters as recordings
from pipeline.processing.media.tools import LIBRARIES
from pipeline.processing.media.workspace import Workspace

CONVERTERS = images.CONVERTERS | recordings.CONVERTERS | pdf.CONVERTERS | office.CONVERTERS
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
            work.call("imaging:read_through", path, work.max_pixels)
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
