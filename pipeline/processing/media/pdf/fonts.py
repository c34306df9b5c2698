"""Fonts for the pages that are kept as they are.

Ghostscript sets a specimen of the characters that each font shows. The font that it embeds for the specimen meets
PDF/A and has the same codes, so it can take the place of the original's.
"""

from collections.abc import Iterator
from decimal import Decimal
from functools import partial
from typing import Any

import pikepdf
from pikepdf import Array, Dictionary, Name, Operator

from pipeline.processing.media.pdf.objects import dictionaries, entry, keep_only, listed, numbers, word
from pipeline.processing.media.pdf.sheets import Sheets

SHOWING = ("Tj", "TJ", "'", '"')
"""The operators that show text."""
_ROW = 256
_ASCII = range(0x20, 0x7F)
_WIDTH_TOLERANCE = 1
"""In thousandths of the type's size, as all widths are."""
_LOOKALIKES = {
    **dict.fromkeys(("/softhyphen", "/sfthyphen"), Name.hyphen),
    **dict.fromkeys(("/nbspace", "/nonbreakingspace"), Name.space),
}

Moves = dict[bytes, Decimal]
"""By a code, how far to the left the text that follows it is to move."""


class MustRedraw(Exception):
    """The pages hold something that is not known to meet PDF/A as it is."""


class Fonts:
    """The fonts of a document, each known by its object number."""

    def __init__(self, sheets: Sheets) -> None:
        self._sheets = sheets
        self._used: dict[tuple[int, int], tuple[Any, int, set[int]]] = {}
        """Each font that shows something, the length of its codes, and those that it shows."""
        self._too_wide: dict[tuple[int, int], Moves] = {}
        """By how much the new glyph for a code is wider than the original's, where a stand-in typeface has others."""

    def note(self, font: Any, shown: bytes) -> None:
        if font.objgen not in self._used:
            self._used[font.objgen] = font, _code_length(font), set()
        _, length, used = self._used[font.objgen]
        used.update(shown if length == 1 else map(int.from_bytes, _codes(shown, length)))

    def add_specimens(self) -> None:
        for font, length, used in self._used.values():
            if _is_standard(font):
                used.update(_ASCII)  # Then many files have the same specimen, which is drawn once for a batch.
            codes = [code.to_bytes(length) for code in sorted(used)]
            rows = (b"".join(codes[start : start + _ROW]).hex() for start in range(0, len(codes), _ROW))
            content = "BT /F 4 Tf 50 1950 Td " + " ".join(f"<{row}> Tj 0 -6 Td" for row in rows) + " ET"
            page = Dictionary(
                Contents=self._sheets.original.make_stream(content.encode()),
                Resources=Dictionary(Font=Dictionary(F=font)),
            )
            self._sheets.add((0, 0, 2000, 2000), page, partial(self._replace, font, codes))

    def respace(self, holder: Any) -> None:
        """Keep each letter of a page or a form in its place, though the new fonts have other widths."""
        rewrite_text(self._sheets.original, holder, self._too_wide, keeps_codes=True)

    def _replace(self, font: Any, codes: list[bytes], drawn: Any) -> None:
        fonts = entry(drawn, "/Resources", "/Font")
        if fonts is None or len(fonts) != 1:
            raise MustRedraw
        (embedded,) = fonts.values()
        steps = pikepdf.parse_content_stream(drawn.Contents, " ".join(SHOWING))
        shown = b"".join(shown_by(step.operands) for step in steps)
        if shown != b"".join(codes) or _code_length(embedded) != _code_length(font):
            raise MustRedraw
        for code, before, after in zip(codes, _widths(font, codes), _widths(embedded, codes), strict=True):
            if before is not None and abs(excess := (after or 0) - before) > _WIDTH_TOLERANCE:
                self._too_wide.setdefault(font.objgen, {})[code] = Decimal(f"{excess:.2f}")
        keep_only(font, ["/ToUnicode"])
        for key, value in embedded.items():
            if key not in font:
                font[key] = value


def rewrite_text(pdf: pikepdf.Pdf, holder: Any, moves: dict[tuple[int, int], Moves], keeps_codes: bool) -> None:
    """Move the text of a page or a form after some codes, or in their place. `moves` is by a font's object number."""
    fonts = entry(holder, "/Resources", "/Font")
    if fonts is None or not any(font.objgen in moves for font in fonts.values() if isinstance(font, Dictionary)):
        return
    is_page = not isinstance(holder, pikepdf.Stream)
    current: Moves = {}
    saved, steps = [], list[Any]()
    for step in pikepdf.parse_content_stream(pikepdf.Page(holder) if is_page else holder):
        operator = str(step.operator)
        if operator == "Tf":
            current = moves.get(fonts[step.operands[0]].objgen, {})
        elif operator == "q":
            saved.append(current)
        elif operator == "Q":
            current = saved.pop()
        steps.extend(_respaced(step, current, keeps_codes) if current and operator in SHOWING else [step])
    content = pikepdf.unparse_content_stream(steps)
    if is_page:
        holder.Contents = pdf.make_stream(content)
    else:
        holder.write(content)


def shown_by(operands: Any) -> bytes:
    """The codes that an operator for showing text is given."""
    if isinstance(shown := operands[-1], pikepdf.String):
        return bytes(shown)
    return b"".join(bytes(part) for part in listed(shown) if isinstance(part, pikepdf.String))


def use_common_glyph_names(pdf: pikepdf.Pdf) -> None:
    """Have the fonts that are not embedded ask for hyphens and spaces by names that every stand-in typeface knows."""
    for font in pdf.objects:
        if isinstance(names := entry(font, "/Encoding", "/Differences"), Array) and not _has_own_glyphs(font):
            font.Encoding.Differences = Array([_LOOKALIKES.get(word(name), name) for name in listed(names)])


def _is_standard(font: Any) -> bool:
    """Whether it is one of the Latin fonts that every reader has, named and no more."""
    is_plain = "/FontDescriptor" not in font and not isinstance(font.get("/Encoding"), Dictionary)
    return is_plain and word(font, "/BaseFont").startswith(("/Courier", "/Helvetica", "/Times-"))


def _has_own_glyphs(font: Any) -> bool:
    files = (entry(font, "/FontDescriptor", key) for key in ("/FontFile", "/FontFile2", "/FontFile3"))
    return "/CharProcs" in font or any(file is not None for file in files)


def _respaced(step: Any, excess: Moves, keeps_codes: bool) -> Iterator[tuple[list[Any], Operator]]:
    *spacings, shown = step.operands
    for spacing, operator in zip(spacings, ("Tw", "Tc"), strict=False):
        yield [spacing], Operator(operator)
    if str(step.operator) in ("'", '"'):
        yield [], Operator("T*")
    length, parts = len(next(iter(excess))), list[Any]()
    for part in listed(shown):
        if not isinstance(part, pikepdf.String):
            parts.append(part)
            continue
        run = b""
        for code in _codes(bytes(part), length):
            if keeps_codes or code not in excess:
                run += code
            if code in excess:
                parts += [pikepdf.String(run), excess[code]]
                run = b""
        parts += [pikepdf.String(run)] if run else []
    yield [Array(parts)], Operator("TJ")


def _code_length(font: Any) -> int:
    """How many bytes stand for one character."""
    if word(font, "/Subtype") in ("/Type1", "/MMType1", "/TrueType"):
        return 1
    if word(font, "/Encoding", "/CMapName") == "/OneByteIdentityH":  # Ghostscript's form of some TrueType fonts.
        return 1
    if word(font, "/Subtype") == "/Type0" and word(font, "/Encoding") == "/Identity-H":
        return 2
    raise MustRedraw


def _codes(shown: bytes, length: int) -> Iterator[bytes]:
    if len(shown) % length:
        raise MustRedraw
    return (shown[start : start + length] for start in range(0, len(shown), length))


def _widths(font: Any, codes: list[bytes]) -> list[float | None]:
    """The width that the font states for each code, if it does."""
    if word(font, "/Subtype") != "/Type0":
        first = int(next(iter(numbers(font.get("/FirstChar"))), 0))
        stated = dict(enumerate(numbers(font.get("/Widths")), first))
        return [stated.get(code[0]) for code in codes]
    try:
        (glyphs,) = dictionaries(font.get("/DescendantFonts"))
        stated, rest = {}, iter(listed(glyphs.get("/W")))
        for first, following in zip(rest, rest, strict=False):
            if isinstance(following, Array):
                stated.update(enumerate(numbers(following), first))
            else:
                stated.update(dict.fromkeys(range(max(first, 0), min(following, 0xFFFF) + 1), float(next(rest))))
        return [stated.get(int.from_bytes(code), float(glyphs.get("/DW", 1000))) for code in codes]
    except (ValueError, TypeError, StopIteration):
        raise MustRedraw from None
