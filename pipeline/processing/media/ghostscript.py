"""PDF and PostScript, with Ghostscript."""

import shutil

from pipeline.processing.media import ToolFailed
from pipeline.processing.media.job import Job, Made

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


def pdfa(job: Job, target: str, size: int | None) -> Made:
    pages = _source_pages(job)
    (job.folder / "intent.ps").write_text(_OUTPUT_INTENT % job.call("documents:srgb_profile"))
    finished = job.run("ghostscript", [*_SAFE, *_PDF, *_PDFA, "-o", target, "intent.ps", job.input])
    said = finished.output + finished.errors
    copy = job.call("documents:open_pdf", job.written(target))
    if not copy["pdfa"] or "reverting to normal" in said:
        raise ToolFailed("Ghostscript could not make it PDF/A")
    made = _compared(pages, copy["pages"], said)
    job.shared["pdf"] = target, made
    return made._replace(checked=f"{made.checked}; it declares PDF/A, and that claim was not validated")


def pdf(job: Job, target: str, size: int | None) -> Made:
    if "pdf" in job.shared:  # The preservation copy is one already.
        name, earlier = job.shared["pdf"]
        shutil.copyfile(job.folder / name, job.folder / target)
        return Made(*earlier)
    pages = _source_pages(job)
    finished = job.run("ghostscript", [*_SAFE, *_PDF, "-o", target, job.input])
    copy = job.call("documents:open_pdf", job.written(target))
    return _compared(pages, copy["pages"], finished.output + finished.errors)


def first_page(job: Job, name: str, size: int) -> str:
    """A PNG of it, of about twice the size so that it scales down smoothly."""
    dots = max(36, min(size // 4, 300))
    options = ["-sDEVICE=png16m", f"-r{dots}", "-dTextAlphaBits=4", "-dGraphicsAlphaBits=4", "-dUseCropBox"]
    job.run("ghostscript", [*_SAFE, *options, "-dFirstPage=1", "-dLastPage=1", "-o", "page.png", name])
    return job.written("page.png")


def _source_pages(job: Job) -> int | None:
    pages: int | None = job.call("documents:count_pages", job.source)
    return pages


def _compared(pages: int | None, copied: int, said: str) -> Made:
    if pages not in (None, copied):
        raise ToolFailed(f"the copy has {copied} pages, and the original {pages}")
    caveats = []
    if "errors were encountered" in said or "**** Error" in said:
        caveats.append("Ghostscript met faults in the original, so compare the two")
    if "will not be present" in said:
        caveats.append("it lacks the links or annotations that PDF/A does not allow")
    matching = "" if pages is None else "; it has as many pages as the original"
    return Made(f"opened with pypdf{matching}", "; ".join(caveats))
