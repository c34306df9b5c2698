"""The converters for PDF and PostScript."""

from collections.abc import Callable

from pipeline.processing.media import Proof, ghostscript
from pipeline.processing.media.converter import Converter, Maker, Prover
from pipeline.processing.media.images.converters import thumbnail_of
from pipeline.processing.media.tools import LIBRARIES
from pipeline.processing.media.workspace import Workspace

PdfFinder = Callable[[Workspace], str]
"""Returns the path of a PDF that shows the workspace's source, or its name in the workspace's folder."""


def page_thumbnail_maker(find_pdf: PdfFinder) -> Maker:
    """The maker of a thumbnail of the first page of a PDF."""

    def first_page(work: Workspace, size: int) -> str:
        picture = str(work.folder / "page.png")
        work.call("pdf.pages:first_page", str(work.folder / find_pdf(work)), picture, 3 * size)
        return picture

    return thumbnail_of(first_page)


def page_thumbnail_prover(find_pdf: PdfFinder) -> Prover:
    """The prover of a thumbnail of the first page of a PDF."""

    def prove(work: Workspace, target: str) -> Proof:
        picture = str(work.folder / "reference.png")
        pdfium = work.call("pdf.pages:first_page", str(work.folder / find_pdf(work)), picture, 300)
        alike = work.call("images.likeness:require_alike", picture, work.written(target))
        return Proof(f"its first page was drawn by PDFium; {alike}", programs=[pdfium])

    return prove


def _first_page(work: Workspace, size: int) -> str:
    return ghostscript.first_page(work, work.input, size)


_GHOSTSCRIPT = ("ghostscript", LIBRARIES)
CONVERTERS = {
    "pdfa": Converter("pdf", _GHOSTSCRIPT, ghostscript.pdfa),
    "pdf": Converter("pdf", _GHOSTSCRIPT, ghostscript.pdf),
    "page-thumbnail": Converter("jpg", _GHOSTSCRIPT, thumbnail_of(_first_page)),
}
