"""PDF and PostScript, with Ghostscript."""

import shutil

from pipeline.message import Message
from pipeline.processing.media import MadeCopy, ToolFailed, join_clauses
from pipeline.processing.media.workspace import Workspace

_SAFE = ("-dSAFER", "-dBATCH", "-dNOPAUSE", "-dEPSCrop")
_PDF = ("-sDEVICE=pdfwrite", "-dAutoRotatePages=/None")
_PDFA = (
    *("-dPDFA=2", "-dPDFACompatibilityPolicy=1", "-sColorConversionStrategy=RGB"),
    *(f"-dAutoFilter{kind}Images=false" for kind in ("Color", "Gray")),
    *(f"-d{kind}ImageFilter=/FlateEncode" for kind in ("Color", "Gray")),
)
_OUTPUT_INTENT = """
[/_objdef {profile} /type /stream /OBJ pdfmark
[{profile} << /N 3 >> /PUT pdfmark
[{profile} <%s> /PUT pdfmark
[/_objdef {intent} /type /dict /OBJ pdfmark
[{intent} << /Type /OutputIntent /S /GTS_PDFA1 /DestOutputProfile {profile} /OutputConditionIdentifier (sRGB) >>
  /PUT pdfmark
[{Catalog} << /OutputIntents [{intent}] >> /PUT pdfmark
"""


def pdfa(work: Workspace, target: str, size: int | None) -> MadeCopy:
    pages = _source_pages(work)
    (work.folder / "intent.ps").write_text(_OUTPUT_INTENT % work.call("documents:srgb_profile"))
    finished = work.run("ghostscript", [*_SAFE, *_PDF, *_PDFA, "-o", target, "intent.ps", work.input])
    said = finished.output + finished.errors
    copy = work.call("documents:open_pdf", work.written(target))
    if not copy["pdfa"] or "reverting to normal" in said:
        raise ToolFailed(Message("pdf-copy-not-pdfa", "Ghostscript could not make it PDF/A"))
    made = _compared(pages, copy["pages"], said)
    work.pdfa = target, made
    return made._replace(checked=f"{made.checked}; it declares PDF/A, and that claim was not validated")


def pdf(work: Workspace, target: str, size: int | None) -> MadeCopy:
    if work.pdfa:  # The preservation copy is one already.
        name, earlier = work.pdfa
        shutil.copyfile(work.folder / name, work.folder / target)
        return earlier
    pages = _source_pages(work)
    finished = work.run("ghostscript", [*_SAFE, *_PDF, "-o", target, work.input])
    copy = work.call("documents:open_pdf", work.written(target))
    return _compared(pages, copy["pages"], finished.output + finished.errors)


def first_page(work: Workspace, name: str, size: int) -> str:
    """The path of a PNG of its first page, of about twice `size` so that it scales down smoothly."""
    dots = max(36, min(size // 4, 300))
    options = ["-sDEVICE=png16m", f"-r{dots}", "-dTextAlphaBits=4", "-dGraphicsAlphaBits=4", "-dUseCropBox"]
    work.run("ghostscript", [*_SAFE, *options, "-dFirstPage=1", "-dLastPage=1", "-o", "page.png", name])
    return work.written("page.png")


def _source_pages(work: Workspace) -> int | None:
    pages: int | None = work.call("documents:count_pages", work.source)
    return pages


def _compared(pages: int | None, copied: int, said: str) -> MadeCopy:
    if pages not in (None, copied):
        raise ToolFailed(
            Message(
                "pdf-copy-pages-differ",
                "the copy has {copied} pages, and the original {pages}",
                copied=copied,
                pages=pages,
            )
        )
    caveats: list[str] = []
    if "errors were encountered" in said or "**** Error" in said:
        caveats.append(Message("pdf-original-faulty", "Ghostscript met faults in the original, so compare the two"))
    if "will not be present" in said:
        caveats.append(
            Message("pdf-copy-lacks-annotations", "it lacks the links or annotations that PDF/A does not allow")
        )
    matching = "" if pages is None else "; it has as many pages as the original"
    return MadeCopy(f"opened with pypdf{matching}", join_clauses(caveats))
