"""The converters for PDF and PostScript."""

from pipeline.processing.media import ghostscript
from pipeline.processing.media.converter import Converter
from pipeline.processing.media.images.converters import thumbnail_of
from pipeline.processing.media.tools import LIBRARIES
from pipeline.processing.media.workspace import Workspace


def _first_page(work: Workspace, size: int) -> str:
    return ghostscript.first_page(work, work.input, size)


_GHOSTSCRIPT = ("ghostscript", LIBRARIES)
CONVERTERS = {
    "pdfa": Converter("pdf", _GHOSTSCRIPT, ghostscript.pdfa),
    "pdf": Converter("pdf", _GHOSTSCRIPT, ghostscript.pdf),
    "page-thumbnail": Converter("jpg", _GHOSTSCRIPT, thumbnail_of(_first_page)),
}
