"""Making a copy in two calls, `lay_out` and `assemble`. Between them Ghostscript draws the sheets."""

from contextlib import ExitStack
from functools import partial
from typing import Any, Literal, NamedTuple

import pikepdf
from pikepdf import Array, Dictionary

from pipeline.message import Message
from pipeline.processing.media import ToolFailed
from pipeline.processing.media.pdf.annotations import mend_annotations
from pipeline.processing.media.pdf.catalog import mend_catalog, paper_of, require_allowed_sizes
from pipeline.processing.media.pdf.control_codes import leave_gaps_for_control_codes
from pipeline.processing.media.pdf.description import forget_making, write_description
from pipeline.processing.media.pdf.fonts import MustRedraw, use_common_glyph_names
from pipeline.processing.media.pdf.kept_pages import keep_pages
from pipeline.processing.media.pdf.objects import Box, open_pdf, remove, without_pictures
from pipeline.processing.media.pdf.pages import save_with_pictures
from pipeline.processing.media.pdf.sheets import DRAWING, Sheets, drawing_of

Layout = Literal["unreadable", "nothing to draw", "fonts", "pages"]
"""What the sheets hold beside the pictures of annotations, or why there are none."""


class _Unfinished(NamedTuple):
    sheets: Sheets
    keeps_pages: bool


_unfinished: list[_Unfinished] = []
"""What `lay_out` leaves for `assemble`."""


def lay_out(source: str, sheets_path: str, keeps_pages: bool, as_pdfa: bool) -> Layout:
    """Open and mend the original, and write the sheets for Ghostscript."""
    forget()
    try:
        original = open_pdf(source)
        if not original.pages:
            return "unreadable"
        if any(without_pictures(original)):
            original.close()
            save_with_pictures(source, completed := f"{sheets_path}.original")
            original = open_pdf(completed)
    except pikepdf.PdfError:
        return "unreadable"
    if as_pdfa:
        require_allowed_sizes(original)
    use_common_glyph_names(original)
    _unfinished.append(_Unfinished(sheets := Sheets(original), keeps_pages))
    if keeps_pages:
        try:
            keep_pages(sheets)
        except MustRedraw:
            return lay_out(source, sheets_path, False, as_pdfa)
    else:
        for page in original.pages:
            paper = paper_of(page.obj)
            sheets.add(paper, drawing_of(page.obj), partial(_take_page, sheets, page.obj, paper))
    mend_annotations(sheets, keeps_layers=keeps_pages)
    if not sheets:
        return "nothing to draw"
    sheets.save(sheets_path)
    return "fonts" if keeps_pages else "pages"


def assemble(drawn_path: str | None, target: str, as_pdfa: bool, made_today: bool) -> str | None:
    """Write the copy, and return pikepdf's version. None if the pages cannot be kept with the fonts that came back.

    `made_today` says that what was laid out is a PDF that Ghostscript has just made of the original.
    """
    sheets, keeps_pages = _unfinished.pop()
    with sheets.original as original, ExitStack() as closing:
        if drawn_path:
            try:
                sheets.take_back(closing.enter_context(pikepdf.open(drawn_path)))
            except MustRedraw:
                return None
            except pikepdf.PdfError:
                raise ToolFailed(Message("pdf-drawing-unreadable", "what Ghostscript wrote is no PDF")) from None
        if made_today:
            forget_making(original)
        leave_gaps_for_control_codes(original)
        mend_catalog(original, keeps_marks=keeps_pages)
        write_description(original, claims_pdfa=as_pdfa)
        original.save(
            closing.enter_context(open(target, "wb")),
            force_version="1.7",
            fix_metadata_version=False,
            stream_decode_level=pikepdf.StreamDecodeLevel.generalized,  # It turns LZW, which is forbidden, into Flate.
        )
    return pikepdf.__version__


def forget() -> None:
    """Close what was laid out and never assembled."""
    while _unfinished:
        _unfinished.pop().sheets.original.close()


def _take_page(sheets: Sheets, page: Any, paper: Box, drawn: Any) -> None:
    if paper[:2] != (0, 0):
        # Move the drawing back to where the page's links and comments expect it.
        form = sheets.as_form(drawn, paper)
        form.Matrix = Array([1, 0, 0, 1, *paper[:2]])
        drawn.Contents = sheets.original.make_stream(b"/Page Do")
        drawn.Resources = Dictionary(XObject=Dictionary(Page=form))
    remove(page, *DRAWING)
    for key, value in drawn.items():
        page[key] = value
