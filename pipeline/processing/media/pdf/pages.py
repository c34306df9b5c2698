"""Drawing and reading the pages of a PDF with PDFium. This module runs in the child process of `libraries`."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

import pypdfium2
import pypdfium2.raw as pdfium
from PIL import Image

from pipeline.message import Message
from pipeline.processing.media import ToolFailed, as_clause

PDFIUM = ("PDFium", pypdfium2.PDFIUM_INFO.tag)
_LONGEST_SIDE = 4000
"""The most pixels that a page is drawn with, whatever size it claims."""
_PAGES_AT_A_TIME = 50
"""PDFium keeps what it has read until the document is closed, so a long one is opened again this often."""


@contextmanager
def open_document(pdf_path: str) -> Iterator[pypdfium2.PdfDocument]:
    """The document, with its form fields ready to be drawn. No script of it is run."""
    try:
        document = pypdfium2.PdfDocument(pdf_path)
    except pypdfium2.PdfiumError as error:
        if error.err_code == pdfium.FPDF_ERR_PASSWORD:
            raise ToolFailed(Message("pdf-needs-password", "it needs a password")) from None
        cause = as_clause(str(error))
        raise ToolFailed(Message("pdf-unreadable", "PDFium cannot open it: {cause}", cause=cause)) from None
    with closing(document):
        if document.get_formtype() != pdfium.FORMTYPE_NONE:
            document.init_forms()
            pdfium.FPDF_RemoveFormFieldHighlight(document.formenv)
        yield document


def each_page(pdf_path: str) -> Iterator[pypdfium2.PdfPage]:
    """Each page in turn. It is closed when the next is asked for."""
    start, count = 0, 1
    while start < count:
        with open_document(pdf_path) as document:
            count = len(document)
            for index in range(start, min(start + _PAGES_AT_A_TIME, count)):
                with closing(document[index]) as page:
                    yield page
        start += _PAGES_AT_A_TIME


def pixels_for(page: pypdfium2.PdfPage, longest_side: int) -> tuple[int, int]:
    """The width and height of a picture of the page."""
    width, height = page.get_size()
    scale = min(longest_side, _LONGEST_SIDE) / max(width, height)
    return max(1, round(width * scale)), max(1, round(height * scale))


def draw(page: pypdfium2.PdfPage, size: tuple[int, int]) -> Image.Image:
    """The page as a reader sees it, with its comments and form fields, on white paper of exactly this size."""
    bitmap = pypdfium2.PdfBitmap.new_native(*size, pdfium.FPDFBitmap_BGR, rev_byteorder=True)
    bitmap.fill_rect((255, 255, 255, 255), 0, 0, *size)
    how = (bitmap, page, 0, 0, *size, 0, pdfium.FPDF_ANNOT | pdfium.FPDF_REVERSE_BYTE_ORDER)
    pdfium.FPDF_RenderPageBitmap(*how)
    if page.formenv:
        pdfium.FPDF_FFLDraw(page.formenv, *how)
    picture: Image.Image = bitmap.to_pil()
    return picture


def text_of(page: pypdfium2.PdfPage) -> str:
    with closing(page.get_textpage()) as text:
        # PDFium gives a hyphen at the end of a line as U+FFFE.
        return str(text.get_text_range()).replace("\ufffe", "-").replace("\r\n", "\n")


def first_page(pdf_path: str, png_path: str, size: int) -> tuple[str, str]:
    """Draw the first page into a picture whose longest side is `size`. Returns PDFium's name and version."""
    with open_document(pdf_path) as document:
        page = document[0]
        draw(page, pixels_for(page, size)).save(png_path, compress_level=0)
    return PDFIUM


def page_texts(pdf_path: str) -> Iterator[str]:
    """The text of each page in turn."""
    return map(text_of, each_page(pdf_path))
