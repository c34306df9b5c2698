"""Taking tabs, line ends and other codes that have no glyph out of the text, as clause 6.2.11.8 of ISO 19005-2 asks."""

from contextlib import suppress
from decimal import Decimal
from typing import Any

import pikepdf
from pikepdf import Array, Dictionary, Name, Stream

from pipeline.processing.media.pdf.fonts import Moves, rewrite_text
from pipeline.processing.media.pdf.objects import entry, listed, numbers, word

_FIRST_PRINTABLE = 32
_NOT_SYMBOLIC = 32
"""The flag of a font whose codes are those of a Latin encoding."""


def leave_gaps_for_control_codes(pdf: pikepdf.Pdf) -> None:
    """Put a gap of the same width in the place of each. Every font that shows text must be one of Ghostscript's."""
    gaps = {font.objgen: found for font in pdf.objects if (found := _gaps(font))}
    if gaps:
        forms = [item for item in pdf.objects if isinstance(item, Stream) and "/Resources" in item]
        for holder in [*(page.obj for page in pdf.pages), *forms]:
            # All that the copy draws was parsed before. A damaged form is one that it no longer uses.
            with suppress(pikepdf.PdfError, LookupError, TypeError, ValueError, AttributeError):
                rewrite_text(pdf, holder, gaps, keeps_codes=False)


def _gaps(font: Any) -> Moves:
    if not isinstance(font, Dictionary) or "/FirstChar" not in font or not _has_latin_encoding(font):
        return {}
    first, named = int(next(iter(numbers(font.FirstChar)), 0)), _named_codes(entry(font, "/Encoding", "/Differences"))
    widths = zip(range(max(first, 0), _FIRST_PRINTABLE), numbers(font.get("/Widths")), strict=False)
    return {bytes([code]): -Decimal(f"{width:.2f}") for code, width in widths if code not in named}


def _has_latin_encoding(font: Any) -> bool:
    is_named = word(font, "/Encoding") or word(font, "/Encoding", "/BaseEncoding")
    is_latin = any(int(flags) & _NOT_SYMBOLIC for flags in numbers(entry(font, "/FontDescriptor", "/Flags")))
    if word(font, "/Subtype") == "/TrueType":
        return bool(is_named and is_latin)
    return word(font, "/Subtype") == "/Type1" and bool(is_named or is_latin)


def _named_codes(differences: Array | None) -> set[int]:
    named, code = set(), 0
    for item in listed(differences):
        if isinstance(item, int):
            code = item
            continue
        if item != Name("/.notdef"):
            named.add(code)
        code += 1
    return named
