"""Fonts for the pages that are kept as they are.

Ghostscript sets a specimen of the characters that each font shows. The font that it embeds for the specimen meets
PDF/A and has the same codes, so it can take the place of the original's.
"""

from collections.abc import Collection
from typing import Any

import pikepdf
from pikepdf import Dictionary

from pipeline.processing.media.pdf.objects import dictionaries, entry, keep_only, listed, numbers, remove, word
from pipeline.processing.media.pdf.sheets import Sheets

_ROW = 256
_WIDTH_TOLERANCE = 10
"""In thousandths of the type's size. With other widths, the letters of a line would not stay in their places."""


class MustRedraw(Exception):
    """The pages hold something that is not known to meet PDF/A as it is."""


def code_length(font: Any) -> int:
    """How many bytes stand for one character."""
    if word(font, "/Subtype") in ("/Type1", "/MMType1", "/TrueType"):
        return 1
    if word(font, "/Subtype") == "/Type0" and word(font, "/Encoding") == "/Identity-H":
        return 2
    raise MustRedraw


def shown_by(operands: Any) -> bytes:
    """The codes that an operator for showing text is given."""
    return b"".join(bytes(part) for part in listed(operands[-1]) if isinstance(part, pikepdf.String))


def add_specimen(sheets: Sheets, font: Any, used: Collection[bytes]) -> None:
    codes = sorted(used)
    rows = (b"".join(codes[start : start + _ROW]).hex() for start in range(0, len(codes), _ROW))
    content = "BT /F 4 Tf 50 1950 Td " + " ".join(f"<{row}> Tj 0 -6 Td" for row in rows) + " ET"
    page = Dictionary(
        Contents=sheets.original.make_stream(content.encode()), Resources=Dictionary(Font=Dictionary(F=font))
    )
    sheets.add((0, 0, 2000, 2000), page, lambda drawn: _replace(font, codes, drawn))


def _replace(font: Any, codes: list[bytes], drawn: Any) -> None:
    fonts = entry(drawn, "/Resources", "/Font")
    if fonts is None or len(fonts) != 1:
        raise MustRedraw
    (embedded,) = fonts.values()
    shown = b"".join(shown_by(step.operands) for step in pikepdf.parse_content_stream(drawn.Contents, "Tj TJ ' \""))
    if shown != b"".join(codes) or code_length(embedded) != code_length(font):
        raise MustRedraw
    wanted = [int.from_bytes(code) for code in codes]
    for before, after in zip(_widths(font, wanted), _widths(embedded, wanted), strict=True):
        if before is not None and abs(before - (after or 0)) > _WIDTH_TOLERANCE:
            raise MustRedraw
    keep_only(font, ["/ToUnicode"])
    for key, value in embedded.items():
        if key not in font:
            font[key] = value


def drop_glyph_lists(descriptor: Any) -> None:
    """PDF/A-2 does not ask for these lists, and faults a font if they are not exact. Ghostscript's are not always."""
    remove(descriptor, "/CIDSet", "/CharSet")


def _widths(font: Any, codes: list[int]) -> list[float | None]:
    """The width that the font states for each code, if it does."""
    if code_length(font) == 1:
        first = int(next(iter(numbers(font.get("/FirstChar"))), 0))
        stated = dict(enumerate(numbers(font.get("/Widths")), first))
        return [stated.get(code) for code in codes]
    (glyphs,) = dictionaries(font.get("/DescendantFonts"))
    stated, rest = {}, iter(listed(glyphs.get("/W")))
    for first, following in zip(rest, rest, strict=False):
        if isinstance(following, pikepdf.Array):
            stated.update(enumerate(numbers(following), int(first)))
        else:
            stated.update(dict.fromkeys(range(max(int(first), 0), min(int(following), 0xFFFF) + 1), float(next(rest))))
    return [stated.get(code, float(glyphs.get("/DW", 1000))) for code in codes]
