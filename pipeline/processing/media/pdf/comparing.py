"""Comparing a PDF with its original: the size, look and text of every page, and all else that it holds."""

import ctypes
import unicodedata
from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from typing import NamedTuple, TypedDict

import numpy as np
import pikepdf
import pypdfium2
import pypdfium2.raw as pdfium
from PIL import Image, ImageDraw, ImageFilter

from pipeline.message import Message, some_of
from pipeline.processing.media import ToolFailed, Unfaithful
from pipeline.processing.media.pdf import features
from pipeline.processing.media.pdf.description import claimed_level
from pipeline.processing.media.pdf.objects import Box, open_pdf
from pipeline.processing.media.pdf.pages import PDFIUM, count_pages, draw, each_page, pixels_for

_SIDE, _PATCH = 600, 6
"""A page is drawn this many pixels long, and compared by the mean colours of squares of this many pixels a side."""
_SIZE_TOLERANCE = 1.5
_PLACE_TOLERANCE = 3
"""Both in points."""
_FEW_CHARACTERS, _SMALL_SHARE = 20, 0.05
"""A page that lacks more of its text than both of these is no copy of it."""


class _Tolerance(NamedTuple):
    levels: int
    """Two patches may differ by this many of 255 levels,"""
    share: float
    """and by this share of the darker one's ink."""
    blurred: bool


_CLOSE = _Tolerance(20, 0.2, blurred=False)
_LOOSE = _Tolerance(14, 0.5, blurred=True)
"""For letters that were drawn in other typefaces, or by another program."""
_STRAY_PATCHES = 3


class Comparison(TypedDict):
    compared: str
    losses: list[str]
    programs: list[tuple[str, str]]
    claim: str
    """The level of PDF/A that the copy claims, if any."""


def compare(original: str, copy: str, first_page_picture: str) -> Comparison:
    """Compare two PDFs, and keep the picture of the original's first page for its thumbnail."""
    pages = _require_same_count(count_pages(original), copy)
    held, places = _held_by(original)
    other_type = masked = reordered = 0
    missing: dict[int, int] = {}
    for index, (theirs, ours) in enumerate(zip(each_page(original), each_page(copy), strict=True)):
        _require_same_size(index, theirs.get_size(), ours.get_size(), _SIZE_TOLERANCE)
        size = pixels_for(theirs, _SIDE)
        wanted, found = draw(theirs, size), draw(ours, size)
        if index == 0:
            wanted.save(first_page_picture)
        if index in places:
            masked += 1
            _blank_out(places[index], theirs, wanted, found)
        if not _look_alike(wanted, found, _CLOSE):
            if not (_lacks_fonts(theirs) and _look_alike(wanted, found, _LOOSE)):
                raise _looks_different(index)
            other_type += 1
        if (count := _characters_missing(index, theirs, ours)) == 0:
            reordered += 1
        elif count:
            missing[index + 1] = count
    clauses = [
        f"{_all(pages)} of both, drawn by PDFium at {_SIDE} pixels, match in size and in look ({_within(_CLOSE)})",
        other_type and f"on {other_type}, which lack their fonts, other typefaces were allowed ({_within(_LOOSE)})",
        masked and f"on {masked}, comments or fields that have no picture of their own were left out of that",
        "the text that PDFium reads from each page was compared, leaving spaces aside",
        reordered and f"on {reordered} it is all there, but in another order or with additions",
        not (missing or reordered) and "it is the same",
    ]
    result = _with_features([clause for clause in clauses if clause], held, copy)
    if missing:
        result["losses"].append(
            Message(
                "pdf-text-differs",
                "{count:# character|# characters} of its searchable text, on {pages:page|pages} {numbers}, "
                "cannot be found in it",
                count=sum(missing.values()),
                pages=len(missing),
                numbers=some_of([str(number) for number in missing]),
            )
        )
    return result


def compare_with_print(pictures: Sequence[str], distilled: str, copy: str) -> Comparison:
    """Compare a PDF with Ghostscript's pictures of an original that PDFium cannot read."""
    pages = _require_same_count(len(pictures), copy)
    require_like_print(pictures, copy)
    clauses = [
        "only Ghostscript could read the original, so a fault in its reading would not show",
        f"{_all(pages)}, drawn straight from the original by Ghostscript and from the copy by PDFium, match in "
        f"proportions and in look at {_SIDE} pixels ({_within(_LOOSE)})",
        "the text was not compared",
    ]
    held, _ = _held_by(distilled)
    held.pop("description", None)  # Its date is today's.
    return _with_features(clauses, held, copy)


def require_like_print(pictures: Sequence[str], pdf_path: str) -> None:
    """Raise `Unfaithful` unless the first pages look like these pictures."""
    with closing(each_page(pdf_path)) as pages:
        for index, (path, page) in enumerate(zip(pictures, pages, strict=False)):
            with Image.open(path, formats=["PNG"]) as printed:
                # A picture has the paper's own way up. A PDF of PostScript may ask the reader to turn it.
                turned = printed.convert("RGB").rotate(-page.get_rotation(), expand=True)
                candidates = [turned, printed.convert("RGB")] if page.get_rotation() else [turned]
            found = draw(page, pixels_for(page, 2 * _SIDE))
            found = found.resize(pixels_for(page, _SIDE), Image.Resampling.BOX)
            if not any(_is_print_of(candidate, found) for candidate in candidates):
                raise _looks_different(index)


def _is_print_of(printed: Image.Image, found: Image.Image) -> bool:
    scale = _SIDE / max(printed.size)
    if any(abs(side * scale - wanted) > 2 + 2 * scale for side, wanted in zip(printed.size, found.size, strict=True)):
        return False
    return _look_alike(printed.resize(found.size, Image.Resampling.BOX), found, _LOOSE)


def _held_by(path: str) -> tuple[features.Features | None, dict[int, list[Box]]]:
    try:
        with open_pdf(path) as pdf:
            return features.features_of(pdf), features.left_to_the_reader(pdf)
    except pikepdf.PdfError:
        return None, {}


def _with_features(clauses: list[str], held: features.Features | None, copy: str) -> Comparison:
    with open_pdf(copy) as pdf:
        kept, claim = features.features_of(pdf) if held else {}, claimed_level(pdf)
    losses: list[str] = []
    if held is None:
        losses.append(
            Message("pdf-features-unknown", "the original is too damaged to tell whether it has forms or attachments")
        )
    else:
        lost = {kind: (things - kept.get(kind, Counter())).total() for kind, things in held.items()}
        both = [
            features.named(kind, held[kind].total() - count)
            for kind, count in lost.items()
            if count < held[kind].total()
        ]
        clauses.append(
            "pikepdf looked for form fields, attachments, media, signatures, tags, links, comments, bookmarks, layers "
            f"and scripts, and {'found in both ' + ', '.join(both) if both else 'the copy has none of the original’s'}"
            if held
            else "pikepdf found no form fields, attachments, media, signatures, tags, links, comments, bookmarks, "
            "layers or scripts to keep"
        )
        if lacking := [features.named(kind, count) for kind, count in lost.items() if count]:
            losses.append(Message("pdf-copy-lacks", "it lacks the original's {things}", things=lacking))
    programs = [PDFIUM, ("pikepdf", pikepdf.__version__)]
    return Comparison(compared="; ".join(clauses), losses=losses, programs=programs, claim=claim)


def _all(pages: int) -> str:
    return "the only page" if pages == 1 else f"all {pages:,} pages"


def _within(tolerance: _Tolerance) -> str:
    patch = f"{_PATCH}-pixel squares{', blurred,' if tolerance.blurred else ''}"
    return f"all but {_STRAY_PATCHES} of its {patch} within {tolerance.levels} of 255 levels plus {tolerance.share:.0%} of their ink"


def _require_same_count(pages: int, copy: str) -> int:
    if not (copied := count_pages(copy)):
        raise ToolFailed(Message("pdf-copy-not-opened", "the copy cannot be opened as a PDF with pages"))
    if copied != pages:
        raise Unfaithful(
            Message(
                "pdf-copy-page-count",
                "the copy has {copied:# page|# pages}, and the original {pages}",
                copied=copied,
                pages=pages,
            )
        )
    return pages


def _require_same_size(index: int, wanted: Sequence[float], found: Sequence[float], tolerance: float) -> None:
    if any(abs(one - other) > tolerance for one, other in zip(wanted, found, strict=True)):
        raise Unfaithful(Message("pdf-page-size-differs", "page {number} has another size", number=index + 1))


def _looks_different(index: int) -> Unfaithful:
    return Unfaithful(
        Message("pdf-page-looks-different", "page {number} does not look like the original's", number=index + 1)
    )


def _look_alike(wanted: Image.Image, found: Image.Image, tolerance: _Tolerance) -> bool:
    patches = [picture.reduce(_PATCH) for picture in (wanted, found)]
    if tolerance.blurred:
        patches = [picture.filter(ImageFilter.BoxBlur(1)) for picture in patches]
    one, other = (255 - np.asarray(picture, dtype=np.int16) for picture in patches)
    if (one.max() > 8) != (other.max() > 8) and min(one.max(), other.max()) == 0:
        return False  # Only one of them is blank, however faint the other is.
    differing = np.abs(one - other) > tolerance.levels + tolerance.share * np.maximum(one, other)
    return np.count_nonzero(differing.any(axis=2)) <= _STRAY_PATCHES


def _blank_out(places: list[Box], page: pypdfium2.PdfPage, *pictures: Image.Image) -> None:
    margin = 20  # A reader draws the sign for a note at a size of its own.
    for left, bottom, right, top in places:
        corners = (
            (left - 2, min(bottom, top - margin) - 2),
            (max(right, left + margin) + 2, max(top, bottom + margin) + 2),
        )
        across, down = zip(*(_pixel_at(page, pictures[0].size, *corner) for corner in corners), strict=True)
        for picture in pictures:
            ImageDraw.Draw(picture).rectangle((min(across), min(down), max(across), max(down)), "white")


def _pixel_at(page: pypdfium2.PdfPage, size: tuple[int, int], x: float, y: float) -> tuple[int, int]:
    across, down = ctypes.c_int(), ctypes.c_int()
    pdfium.FPDF_PageToDevice(page, 0, 0, *size, 0, x, y, across, down)
    return across.value, down.value


def _lacks_fonts(page: pypdfium2.PdfPage) -> bool:
    """Whether the page has text in a font that is not embedded, for which each program picks its own stand-in."""
    texts = page.get_objects(filter=[pdfium.FPDF_PAGEOBJ_TEXT])
    in_fields = page.formenv is not None and pdfium.FPDFPage_GetAnnotCount(page) > 0
    return in_fields or any(pdfium.FPDFFont_GetIsEmbedded(pdfium.FPDFTextObj_GetFont(text)) == 0 for text in texts)


def _characters_missing(index: int, theirs: pypdfium2.PdfPage, ours: pypdfium2.PdfPage) -> int | None:
    """None if the two pages have the same text, and otherwise how many characters of the original the copy lacks."""
    with closing(theirs.get_textpage()) as original, closing(ours.get_textpage()) as copy:
        wanted, found = _plain(original.get_text_range()), _plain(copy.get_text_range())
        if wanted == found:
            if wanted and _has_moved(theirs, original, ours, copy):
                raise Unfaithful(Message("pdf-text-moved", "the text of page {number} has moved", number=index + 1))
            return None
        readable = _readable_characters(theirs, original)
    count = (readable - Counter(found)).total()
    if count > max(_FEW_CHARACTERS, _SMALL_SHARE * readable.total()) or (count and not found):
        raise Unfaithful(
            Message(
                "pdf-text-lost",
                "page {number} lacks {count:,} of the {total:,} characters of its text",
                number=index + 1,
                count=count,
                total=readable.total(),
            )
        )
    return count


def _plain(text: str) -> str:
    """The text without spaces, and with one spelling for a ligature or a hyphen."""
    spelt = unicodedata.normalize("NFKD", text).replace("\ufffe", "-").replace("\x02", "-").replace("\xad", "-")
    return "".join(spelt.split())


def _readable_characters(page: pypdfium2.PdfPage, text: pypdfium2.PdfTextPage) -> Counter[str]:
    """The characters that lie on the page and have a meaning. No one could have searched for the others."""
    left, bottom, right, top = page.get_bbox()
    found = []
    for index in range(text.count_chars()):
        x, y = _origin(text, index)
        code = pdfium.FPDFText_GetUnicode(text, index)
        if left <= x <= right and bottom <= y <= top and pdfium.FPDFText_HasUnicodeMapError(text, index) != 1:
            found.append(chr(min(code, 0x10FFFF)))
    return Counter(letter for letter in _plain("".join(found)) if unicodedata.category(letter)[0] != "C")


def _origin(text: pypdfium2.PdfTextPage, index: int) -> tuple[float, float]:
    x, y = ctypes.c_double(), ctypes.c_double()
    pdfium.FPDFText_GetCharOrigin(text, index, x, y)
    return x.value, y.value


def _has_moved(
    theirs: pypdfium2.PdfPage, original: pypdfium2.PdfTextPage, ours: pypdfium2.PdfPage, copy: pypdfium2.PdfTextPage
) -> bool:
    """Whether the first letter is in another place. The look of a page would not show that for very faint text."""
    size = (round(theirs.get_width()), round(theirs.get_height()))
    places = []
    for page, text in ((theirs, original), (ours, copy)):
        indexes = range(text.count_chars())
        first = next((at for at in indexes if chr(pdfium.FPDFText_GetUnicode(text, at) & 0xFFFF).isalnum()), None)
        places.append(_pixel_at(page, size, *_origin(text, first)) if first is not None else (0, 0))
    return any(abs(one - other) > _PLACE_TOLERANCE for one, other in zip(*places, strict=True))
