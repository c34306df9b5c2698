"""The converters for office files."""

from pipeline.processing.media import ghostscript, libreoffice
from pipeline.processing.media.converter import Converter
from pipeline.processing.media.images.converters import thumbnail_of
from pipeline.processing.media.tools import LIBRARIES
from pipeline.processing.media.workspace import Workspace


def _first_page(work: Workspace, size: int) -> str:
    return ghostscript.first_page(work, libreoffice.as_pdf(work), size)


_OFFICE = ("libreoffice", LIBRARIES)
CONVERTERS = {
    "odt": Converter("odt", _OFFICE, libreoffice.open_document),
    "ods": Converter("ods", _OFFICE, libreoffice.open_document),
    "odp": Converter("odp", _OFFICE, libreoffice.open_document),
    "office-pdf": Converter("pdf", _OFFICE, libreoffice.pdf),
    "office-thumbnail": Converter("jpg", (*_OFFICE, "ghostscript"), thumbnail_of(_first_page)),
}
