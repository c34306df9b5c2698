"""The converters for PDF and PostScript."""

from collections.abc import Callable
from contextlib import suppress

from pipeline.message import Message
from pipeline.processing.media import MadeCopy, Proof, ToolFailed
from pipeline.processing.media.converter import THUMBNAIL_SIZE, Converter, Maker, Prover
from pipeline.processing.media.pdf import ghostscript, proof
from pipeline.processing.media.tools import LIBRARIES
from pipeline.processing.media.workspace import Workspace

PdfFinder = Callable[[Workspace], str]
"""Returns the path of a PDF that shows the workspace's source, or its name in the workspace's folder."""
_SHEETS, _DRAWN = "sheets.pdf", "drawn.pdf"


def _pdfa(work: Workspace, target: str, size: int | None) -> MadeCopy:
    made = _rebuild(work, target, as_pdfa=True)
    work.remembered(_pdfa_copies)[target] = made
    return made


def _pdf(work: Workspace, target: str, size: int | None) -> MadeCopy:
    for name, made in work.remembered(_pdfa_copies).items():
        if name != target and (work.folder / name).exists():
            work.call("pdf.description:withdraw_claim", work.written(name), str(work.folder / target))
            return made
    return _rebuild(work, target, as_pdfa=False)


def _pdfa_copies(work: Workspace) -> dict[str, MadeCopy]:
    """The PDF/A copies that were made of the source, by name. One that was discarded is no longer in the folder."""
    return {}


def _rebuild(work: Workspace, target: str, as_pdfa: bool) -> MadeCopy:
    """Keep the pages as they are if PDF/A allows it, and otherwise have Ghostscript draw them again."""
    source = proof.as_pdf(work)
    try:
        return (
            _attempt(work, source, target, as_pdfa, keeps_pages=True)
            or _attempt(work, source, target, as_pdfa, keeps_pages=False)
            or _attempt(work, work.remembered(ghostscript.distil), target, as_pdfa, keeps_pages=False)
            or _unreadable()
        )
    except ToolFailed:
        with suppress(ToolFailed):
            work.call("pdf.rebuilding:forget")
        raise


def _attempt(work: Workspace, source: str, target: str, as_pdfa: bool, keeps_pages: bool) -> MadeCopy | None:
    layout = work.call("pdf.rebuilding:lay_out", source, str(work.folder / _SHEETS), keeps_pages, as_pdfa)
    if layout == "unreadable":
        return None
    drawn = None
    if layout != "nothing to draw":
        if not ghostscript.draw_sheets(work, _SHEETS, _DRAWN) and as_pdfa:
            if layout == "fonts":
                return None
            raise ToolFailed(Message("pdf-copy-not-pdfa", "Ghostscript could not make it PDF/A"))
        drawn = work.written(_DRAWN)
    made_today = source != work.source
    if not (pikepdf := work.call("pdf.rebuilding:assemble", drawn, str(work.folder / target), as_pdfa, made_today)):
        return None
    if drawn or made_today:
        return MadeCopy(library=("Ghostscript", f"{work.tools.version('ghostscript')}, with pikepdf {pikepdf}"))
    return MadeCopy(library=("pikepdf", pikepdf))


def _unreadable() -> MadeCopy:
    raise ToolFailed(Message("pdf-without-pages", "no page can be read from it"))


def page_thumbnail_maker(find_pdf: PdfFinder) -> Maker:
    """The maker of a thumbnail of the first page of a PDF."""

    def run(work: Workspace, target: str, size: int | None) -> MadeCopy:
        pdf = str(work.folder / find_pdf(work))
        drawn = str(work.folder / proof.FIRST_PAGE) if pdf == work.source else None
        pdfium = work.call("pdf.pages:thumbnail", pdf, str(work.folder / target), size or THUMBNAIL_SIZE, drawn)
        return MadeCopy(library=pdfium)

    return run


def page_thumbnail_prover(find_pdf: PdfFinder) -> Prover:
    """The prover of a thumbnail of the first page of a PDF."""

    def prove(work: Workspace, target: str) -> Proof:
        return proof.prove_first_page(work, str(work.folder / find_pdf(work)), target)

    return prove


_GHOSTSCRIPT = ("ghostscript", LIBRARIES)
CONVERTERS = {
    "pdfa": Converter("pdf", _GHOSTSCRIPT, _pdfa, proof.prove),
    "pdf": Converter("pdf", _GHOSTSCRIPT, _pdf, proof.prove),
    "page-thumbnail": Converter("jpg", _GHOSTSCRIPT, page_thumbnail_maker(proof.as_pdf), proof.prove_picture),
}
