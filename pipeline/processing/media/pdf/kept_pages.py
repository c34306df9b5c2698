"""Mending pages where they lie, so that they keep their pictures untouched, and the marks that tags and layers need.

Only what is known to meet clauses 6.1 and 6.2 of ISO 19005-2 is let through. Anything else raises `MustRedraw`.
"""

import re
import warnings
from decimal import Decimal
from functools import partial
from typing import Any

import pikepdf
from pikepdf import Array, Dictionary, Name, Stream

from pipeline.processing.media.pdf.fonts import SHOWING, Fonts, MustRedraw, shown_by
from pipeline.processing.media.pdf.limits import LARGEST_INTEGER, LONGEST_NAME, LONGEST_STRING
from pipeline.processing.media.pdf.objects import entry, listed, remove, word
from pipeline.processing.media.pdf.sheets import Sheets, content_of

_PLAIN_OPERATORS = frozenset(
    "b B b* B* BMC BT BX c cm d d0 d1 EMC ET EX f F f* g G h i j J l m M MP n re rg RG s S sc SC T* Tc Td TD TL Tm Ts "
    "Tw Tz v w W W* y".split()
)
_INTENTS = ("", "/RelativeColorimetric", "/AbsoluteColorimetric", "/Perceptual", "/Saturation")
_BLEND_MODES = frozenset(
    "/Normal /Compatible /Multiply /Screen /Overlay /Darken /Lighten /ColorDodge /ColorBurn /HardLight /SoftLight "
    "/Difference /Exclusion /Hue /Saturation /Color /Luminosity".split()
)
_INLINE_FILTERS = frozenset(
    "/ASCIIHexDecode /ASCII85Decode /FlateDecode /RunLengthDecode /CCITTFaxDecode /DCTDecode".split()
)
_INVISIBLE = 3
"""The mode of text that is not drawn, such as what OCR lays over a scan."""
_DEEPEST_STATE = 28
_LONG_WORD = re.compile(rb"\d{10}|/[^\s/]{128}")
_JP2_HEADER = re.compile(rb"ihdr.{8}\x00[\x01\x03](?P<depth>.).{7}colr\x01..\x00\x00\x00[\x10\x11]", re.DOTALL)
"""One or three channels, and then a colour space that is given by its number: 16 is sRGB, and 17 grey."""
_LARGEST_CONTENT = 16 << 20
"""In bytes, for one page. A longer one would take too much memory to parse."""


def keep_pages(sheets: Sheets) -> None:
    """Mend the pages of the original, and add a specimen of each font to the sheets."""
    fonts = Fonts(sheets)
    inspection = _Inspection(sheets.original, fonts)
    try:
        with warnings.catch_warnings(action="error"):  # That is how pikepdf tells of contents that it cannot parse.
            for page in sheets.original.pages:
                inspection.contents(page, page.obj)
    except (pikepdf.PdfError, Warning, LookupError, TypeError, ValueError, AttributeError, RecursionError):
        raise MustRedraw from None
    # PDF/A does not let such colours overprint in the way that printers call mode 1.
    _require(not (inspection.has_inks and inspection.overprints))
    fonts.add_specimens()
    sheets.afterwards.extend(partial(fonts.respace, holder) for holder in inspection.holders)


def _require(condition: object) -> None:
    if not condition:
        raise MustRedraw


class _Inspection:
    def __init__(self, pdf: pikepdf.Pdf, fonts: Fonts) -> None:
        self._pdf, self._fonts = pdf, fonts
        self.holders: list[Any] = []
        """Each page, form and pattern that was gone through."""
        self.has_inks = self.overprints = False
        """Whether any colour is CMYK, and whether anything is overprinted."""
        self._seen: set[tuple[int, int]] = set()

    def contents(self, stream: Any, holder: Any) -> None:
        """Go through a page or another stream of operators. `holder` has its resources."""
        content = holder.read_bytes() if isinstance(holder, Stream) else content_of(holder)
        _require(len(content) <= _LARGEST_CONTENT)
        may_pass_limits = len(content) > LONGEST_STRING or _LONG_WORD.search(content)
        self.holders.append(holder)
        resources = holder.get("/Resources")
        for space in (entry(holder, "/Group", "/CS"), *_default_spaces(resources)):
            self._colour_space(space, resources)
        font: Any = None
        mode = 0
        shown: dict[tuple[tuple[int, int], int], tuple[Any, list[bytes]]] = {}
        """By a font's object number and the mode of drawing, the font and all that it shows."""
        saved: list[tuple[Any, int]] = []
        for step in pikepdf.parse_content_stream(stream):
            operator = str(step.operator)
            if operator in _PLAIN_OPERATORS and not may_pass_limits:
                continue
            operands = list(step.operands)
            if operator == "INLINE IMAGE":
                self._inline_image(operands[0].obj, resources)
                continue
            if may_pass_limits:
                _within_limits(operands)
            if operator in SHOWING:
                shown.setdefault((font.objgen, mode), (font, []))[1].append(shown_by(operands))
            elif operator == "Tf":
                font = resources.Font[operands[0]]
                if not font.is_indirect:
                    font = resources.Font[operands[0]] = self._pdf.make_indirect(font)
            elif operator == "Tr":
                mode = int(operands[0])
            elif operator == "q":
                saved.append((font, mode))
                _require(len(saved) <= _DEEPEST_STATE)
            elif operator == "Q":
                font, mode = saved.pop()
            elif operator not in _PLAIN_OPERATORS:
                self._resource(operator, operands, resources)
        for (_, mode), (font, texts) in shown.items():
            self._text(font, mode, b"".join(texts))

    def _resource(self, operator: str, operands: list[Any], resources: Any) -> None:
        if operator in ("cs", "CS"):
            self._colour_space(operands[0], resources)
        elif operator in ("scn", "SCN"):
            if isinstance(operands[-1], Name):
                self._pattern(resources.Pattern[operands[-1]])
        elif operator in ("BDC", "DP"):
            _require(isinstance(operands[1], Dictionary) or operands[1] in resources.Properties)
        elif operator == "gs":
            self._graphics_state(resources.ExtGState[operands[0]])
        elif operator == "Do":
            self._xobject(resources.XObject[operands[0]])
        elif operator == "sh":
            self._colour_space(resources.Shading[operands[0]].ColorSpace, resources)
        else:
            _require(operator == "ri" and str(operands[0]) in _INTENTS)

    def _is_new(self, item: Any) -> bool:
        if item.is_indirect and item.objgen in self._seen:
            return False
        self._seen.add(item.objgen)
        return True

    def _text(self, font: Any, mode: int, shown: bytes) -> None:
        if word(font, "/Subtype") == "/Type3":
            _require(mode == _INVISIBLE)
        elif not (mode == _INVISIBLE and _is_glyphless(font)):
            self._fonts.note(font, shown)

    def _pattern(self, pattern: Any) -> None:
        if isinstance(pattern, Stream):
            if self._is_new(pattern):
                self.contents(pattern, pattern)
        else:
            self._colour_space(pattern.Shading.ColorSpace, None)
            self._graphics_state(pattern.get("/ExtGState", Dictionary()))

    def _graphics_state(self, state: Any) -> None:
        remove(state, "/HT", "/HTP")  # They are for printing presses.
        for key in ("/TR", "/TR2"):
            _require(key not in state or word(state, key) in ("/Identity", "/Default"))
            remove(state, key)
        self.overprints |= bool(state.get("/OP") or state.get("/op"))
        _require("/Font" not in state and word(state, "/RI") in _INTENTS)
        _require(all(str(mode) in _BLEND_MODES for mode in listed(state.get("/BM"))))
        if (mask := entry(state, "/SMask", "/G")) is not None:
            self._xobject(mask)

    def _xobject(self, item: Any) -> None:
        if not self._is_new(item):
            return
        _require(isinstance(item, Stream) and not any(key in item for key in ("/F", "/Ref", "/PS", "/Subtype2")))
        remove(item, "/OPI", "/Alternates", "/Interpolate")
        if word(item, "/Subtype") == "/Form":
            self.contents(item, item)
            return
        _require(word(item, "/Subtype") == "/Image" and word(item, "/Intent") in _INTENTS)
        filters = [str(name) for name in listed(item.get("/Filter"))]
        if filters == ["/JPXDecode"]:
            _require(_is_plain_jp2(item.read_raw_bytes()[:1024]))
        else:
            _require(filters == ["/LZWDecode"] or _INLINE_FILTERS.union(["/JBIG2Decode"]).issuperset(filters))
        _require(item.get("/BitsPerComponent", 1) in ((1,) if item.get("/ImageMask") else (1, 2, 4, 8, 16)))
        self._colour_space(item.get("/ColorSpace"), None)
        for mask in (item.get("/SMask"), item.get("/Mask")):
            if isinstance(mask, Stream):
                self._xobject(mask)

    def _colour_space(self, space: Any, resources: Any) -> None:
        """Let through what the copy's output intent, sRGB, covers, and what is independent of devices."""
        if space is None:
            return
        family, *parts = listed(space)
        if str(family) == "/ICCBased":
            header = parts[0].read_bytes()[:20]
            _require(header[8] < 5 and header[12:16] in (b"prtr", b"mntr", b"scnr", b"spac"))
            _require((parts[0].N, header[16:20]) in ((1, b"GRAY"), (3, b"RGB "), (4, b"CMYK")))
            self.has_inks |= parts[0].N == 4
        elif str(family) in ("/Indexed", "/Pattern"):
            self._colour_space(parts[0] if parts else None, resources)
        elif str(family) not in ("/DeviceRGB", "/DeviceGray", "/CalRGB", "/CalGray", "/Lab"):
            _require(isinstance(space, Name))
            self._colour_space(resources.ColorSpace[space], None)

    def _inline_image(self, image: Any, resources: Any) -> None:
        _require(not image.get("/Interpolate") and not image.get("/I") and word(image, "/Intent") in _INTENTS)
        _require(_INLINE_FILTERS.issuperset(str(name) for name in listed(image.get("/Filter"))))
        self._colour_space(image.get("/ColorSpace"), resources)


def _is_plain_jp2(start: bytes) -> bool:
    """Whether a JPEG 2000 picture is a JP2 file in grey or sRGB, with one depth for all its channels."""
    header = _JP2_HEADER.search(start)
    return bool(header and header["depth"][0] & 0x7F < 38 and start.count(b"colr") == 1)


def _is_glyphless(font: Any) -> bool:
    """Whether it is the font of Tesseract's OCR, which meets PDF/A, and which Ghostscript would spoil."""
    return word(font, "/BaseFont").endswith("GlyphLessFont")


def _default_spaces(resources: Any) -> list[Any]:
    return [entry(resources, "/ColorSpace", name) for name in ("/DefaultRGB", "/DefaultGray")]


def _within_limits(operands: Any) -> None:
    for operand in operands:
        if isinstance(operand, int | Decimal):
            _require(-LARGEST_INTEGER <= operand <= LARGEST_INTEGER)
        elif isinstance(operand, pikepdf.String):
            _require(len(bytes(operand)) <= LONGEST_STRING)
        elif isinstance(operand, Name):
            _require(len(str(operand).encode()) <= LONGEST_NAME)
        elif isinstance(operand, Array):
            _within_limits(operand)
