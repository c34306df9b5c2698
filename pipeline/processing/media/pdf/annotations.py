"""Mending links, comments and form fields to meet clauses 6.3 to 6.5 of ISO 19005-2."""

from collections.abc import Callable
from typing import Any

import pikepdf
from pikepdf import Array, Dictionary, Name, Stream

from pipeline.processing.media.pdf.objects import (
    HIDDEN,
    Box,
    box,
    descendants,
    dictionaries,
    entry,
    flags,
    hidden_layers,
    inherited,
    is_allowed,
    keep_only,
    numbers,
    remove,
    word,
)
from pipeline.processing.media.pdf.sheets import Sheets

_KINDS = frozenset(
    "/Text /Link /FreeText /Line /Square /Circle /Polygon /PolyLine /Highlight /Underline /Squiggly /StrikeOut /Stamp "
    "/Caret /Ink /Popup /Widget /PrinterMark /TrapNet /Watermark /Redact".split()
)
_PRINT, _TOGGLE_NO_VIEW = 4, 256
_MADE_UP = "/PDFIUM_HasGeneratedAP"
_LINKS_TO_OTHERS = ("/P", "/Parent", "/Popup", "/IRT", "/A", "/AA", "/Dest", "/OC", "/AP")


def mend_actions(holder: Any, key: str = "/A") -> None:
    """Take out the holder's action if PDF/A forbids it, or else those that follow it and are forbidden."""
    remove(holder, "/AA")
    if isinstance(first := holder.get(key), Dictionary):
        if not is_allowed(first):
            del holder[key]
        elif not all(map(is_allowed, descendants(first, "/Next"))):
            remove(first, "/Next")
        for action in descendants(first, "/Next"):
            remove(action.get("/F"), "/EF", "/RF")  # A link may carry the file that it leads to.


def mend_annotations(sheets: Sheets, keeps_layers: bool) -> None:
    """Mend every annotation and form field, and add to the sheets what they look like."""
    pdf = sheets.original
    off = set() if keeps_layers else hidden_layers(pdf)
    appearances = _Appearances(sheets)
    form = entry(pdf.Root, "/AcroForm")
    for field in descendants(entry(form, "/Fields"), "/Kids"):
        remove(field, "/A", "/AA")
        if inherited(field, "/FT") == Name.Sig:
            remove(field, "/V", "/Lock", "/SV")  # It signs the bytes of the original.
    for page in pdf.pages:
        kept = []
        for annotation in dictionaries(page.obj.get("/Annots")):
            if _is_shown(annotation, off) and _mend(annotation):
                appearances.redraw(annotation)
                kept.append(annotation)
            elif word(annotation, "/Subtype") == "/Widget":
                remove(annotation, "/AP", "/MK")  # It leaves the page, and its value stays in the form.
            else:
                keep_only(annotation, ())  # A tag may still point to it.
            if not keeps_layers:
                remove(annotation, "/OC")
        remove(page.obj, "/Annots")
        if kept:
            page.obj.Annots = Array(kept)
    keep_only(form, ("/Fields", "/DA", "/DR", "/Q"))


def _is_shown(annotation: Any, layers_off: set[tuple[int, int]]) -> bool:
    if word(annotation, "/Subtype") == "/Popup":
        return True
    layer = annotation.get("/OC")
    return not flags(annotation) & HIDDEN and not (isinstance(layer, Dictionary) and layer.objgen in layers_off)


def _mend(annotation: Any) -> bool:
    """Mend all but its appearance, and return whether it can stay."""
    kind = word(annotation, "/Subtype")
    if box(annotation.get("/Rect")) is None:
        return False
    if kind not in _KINDS:
        # A film, a sound or an attachment leaves the picture that stood for it.
        if entry(annotation, "/AP", "/N") is None:
            return False
        keep_only(annotation, ("/Type", "/Rect", "/AP", "/AS", "/F", "/Contents", "/P", "/OC", "/StructParent"))
        annotation.Subtype = Name.Stamp
    if kind == "/Widget":
        remove(annotation, "/A")
        if inherited(annotation, "/FT") == Name.Sig:
            remove(annotation, "/V")
    mend_actions(annotation)
    if _MADE_UP in annotation and (covered := box(entry(annotation, "/AP", "/N", "/BBox"))):
        annotation.Rect = Array(covered)  # PDFium draws a highlight over its words, wherever its rectangle is.
    remove(annotation, "/PA", _MADE_UP)
    annotation.F = flags(annotation) & ~(HIDDEN | _TOGGLE_NO_VIEW) | _PRINT
    return True


class _Appearances:
    """Has Ghostscript draw each annotation, so that its fonts are embedded and its colours are in sRGB."""

    def __init__(self, sheets: Sheets) -> None:
        self._sheets = sheets
        self._places: dict[tuple[int, int], list[Callable[[Stream], None]]] = {}
        """By the object number of an appearance, what puts it in each place that it has."""

    def redraw(self, annotation: Any) -> None:
        normal, rectangle = entry(annotation, "/AP", "/N"), box(annotation.Rect)
        remove(annotation, "/AP")
        if rectangle is None or word(annotation, "/Subtype") == "/Popup":
            return
        if normal is None and word(annotation, "/Subtype") == "/Link":
            return
        state = word(annotation, "/AS") or "/Off"
        states = dict(normal.items()) if isinstance(normal, Dictionary) else {state: normal}
        annotation.AP = Dictionary()
        if word(annotation, "/Subtype") == "/Widget" and inherited(annotation, "/FT") == Name.Btn:
            # A button must have a picture for each state, and anything else one picture alone.
            annotation.AP.N, annotation.AS = Dictionary(), annotation.get("/AS", Name.Off)
            for name, picture in (states or {state: None}).items():
                self._draw(annotation, rectangle, picture, annotation.AP.N, name)
        elif isinstance(normal, Dictionary) and state not in states:
            annotation.AP.N = self._blank()
        else:
            self._draw(annotation, rectangle, states[state], annotation.AP, "/N")

    def _draw(self, annotation: Any, rectangle: Box, picture: Any, holder: Any, key: str) -> None:
        def place(form: Stream) -> None:
            holder[key] = form

        place(self._blank())
        if not isinstance(picture, Stream):
            if word(annotation, "/Subtype") != "/Widget":
                self._add(rectangle, Dictionary(Annots=[self._standing_alone(annotation)]), [place])
        elif picture.objgen in self._places:
            self._places[picture.objgen].append(place)
        elif bounds := _bounds(picture):
            picture.Subtype = Name.Form
            if "/Resources" not in picture:
                picture.Resources = entry(self._sheets.original.Root, "/AcroForm", "/DR") or Dictionary()
            page = Dictionary(
                Contents=self._sheets.original.make_stream(b"/Picture Do"),
                Resources=Dictionary(XObject=Dictionary(Picture=picture)),
            )
            self._add(bounds, page, self._places.setdefault(picture.objgen, [place]))

    def _add(self, bounds: Box, page: Dictionary, places: list[Callable[[Stream], None]]) -> None:
        def take(drawn: Any) -> None:
            form = self._sheets.as_form(drawn, bounds)
            for place in places:
                place(form)

        left, bottom, right, top = bounds
        if left < right and bottom < top:
            self._sheets.add((left, bottom, max(right, left + 10), max(top, bottom + 10)), page, take)

    def _blank(self) -> Stream:
        return self._sheets.original.make_stream(b"", Subtype=Name.Form, BBox=[0, 0, 1, 1], Resources=Dictionary())

    def _standing_alone(self, annotation: Any) -> Any:
        """A comment for which PDFium made up no picture, with all that Ghostscript needs to make up one."""
        alone = Dictionary({key: value for key, value in annotation.items() if key not in _LINKS_TO_OTHERS})
        alone.F = _PRINT
        return self._sheets.original.make_indirect(alone)


def _bounds(picture: Stream) -> Box | None:
    """What a form XObject covers once its matrix is applied."""
    if (bounds := box(picture.get("/BBox"))) and len(matrix := numbers(picture.get("/Matrix"))) == 6:
        turned = pikepdf.Matrix(*matrix).transform(pikepdf.Rectangle(*bounds))
        return turned.llx, turned.lly, turned.urx, turned.ury
    return bounds
