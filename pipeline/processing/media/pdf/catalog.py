"""Mending what belongs to a document as a whole, and to a page beside its contents, to meet ISO 19005-2."""

from typing import Any

import pikepdf
from pikepdf import Array, Dictionary, Stream

from pipeline.message import Message
from pipeline.processing.media import ToolFailed
from pipeline.processing.media.pdf.annotations import mend_actions
from pipeline.processing.media.pdf.objects import (
    Box,
    box,
    descendants,
    dictionaries,
    entry,
    keep_only,
    listed,
    remove,
    word,
)

_OF_DOCUMENT = frozenset(
    "/Type /Pages /PageLabels /Names /Dests /ViewerPreferences /PageLayout /PageMode /Outlines /Threads /OpenAction "
    "/URI /AcroForm /Lang /Metadata".split()
)
_OF_MARKED_DOCUMENT = _OF_DOCUMENT | {"/StructTreeRoot", "/MarkInfo", "/OCProperties"}
_BOXES = ("/MediaBox", "/CropBox", "/BleedBox", "/TrimBox", "/ArtBox")
_OF_PAGE = frozenset([*_BOXES, *"/Type /Parent /Rotate /UserUnit /Contents /Resources /Group /Annots /B /VP".split()])
_OF_MARKED_PAGE = _OF_PAGE | {"/StructParents", "/Tabs"}
_SHORTEST_SIDE, _LONGEST_SIDE = 3, 14400
_LETTER = (0, 0, 612, 792)


def paper_of(page: Any) -> Box:
    """The page's size, which readers take for US Letter if it states none."""
    return box(page.get("/MediaBox")) or _LETTER


def require_allowed_sizes(pdf: pikepdf.Pdf) -> None:
    for number, page in enumerate(pdf.pages, 1):
        if not (_has_allowed_size(paper := paper_of(page.obj)) and _has_allowed_size(box(page.cropbox) or paper)):
            raise ToolFailed(
                Message("pdf-page-size-not-pdfa", "page {number} has a size that PDF/A does not allow", number=number)
            )


def _has_allowed_size(paper: Box) -> bool:
    return all(_SHORTEST_SIDE <= side <= _LONGEST_SIDE for side in (paper[2] - paper[0], paper[3] - paper[1]))


def mend_catalog(pdf: pikepdf.Pdf, keeps_marks: bool) -> None:
    """Leave only what PDF/A allows. Tags and layers go too, unless the pages still have the marks that they need."""
    root = pdf.Root
    keep_only(root, _OF_MARKED_DOCUMENT if keeps_marks else _OF_DOCUMENT)
    keep_only(root.get("/Names"), ["/Dests"])
    mend_actions(root, "/OpenAction")
    if word(root, "/PageMode") == "/UseAttachments":
        del root.PageMode
    for bookmark in descendants(entry(root, "/Outlines", "/First"), "/First", "/Next"):
        mend_actions(bookmark)
        if not keeps_marks:
            remove(bookmark, "/SE")
    for page in pdf.pages:
        keep_only(page.obj, _OF_MARKED_PAGE if keeps_marks else _OF_PAGE)
        page.obj.MediaBox = Array(paper_of(page.obj))
        remove(page.obj, *(key for key in _BOXES[2:] if not _has_allowed_size(box(page.obj.get(key)) or (0, 0, 0, 0))))
    _mend_layers(root)
    for item in pdf.objects:
        if isinstance(item, Dictionary | Stream) and item.objgen != root.objgen:
            _mend_object(item)


def _mend_object(item: Any) -> None:
    if isinstance(item.get("/Metadata"), Stream):
        del item.Metadata  # PDF/A allows only schemas that it knows.
    if word(item, "/Type") == "/FontDescriptor":
        remove(item, "/CIDSet", "/CharSet")  # PDF/A-2 does not ask for them, and faults any that is not exact.
    if isinstance(item.get("/EF"), Dictionary):
        remove(item, "/EF", "/RF")
    if "/S" in item or "/Subtype" in item:
        remove(item, "/AF", "/PieceInfo")


def _mend_layers(root: Any) -> None:
    properties = root.get("/OCProperties")
    every = dictionaries(entry(properties, "/OCGs"))
    if not every:
        remove(root, "/OCProperties")
        return
    names: set[str] = set()
    for number, settings in enumerate(dictionaries(properties.get("/D")) + dictionaries(properties.get("/Configs")), 1):
        remove(settings, "/AS")
        if word(settings, "/Name") in ("", *names):
            settings.Name = f"View {number}"
        names.add(word(settings, "/Name"))
        if "/Order" in settings:
            ordered = _in_order(settings.Order)
            settings.Order = Array([*listed(settings.Order), *(one for one in every if one.objgen not in ordered)])


def _in_order(order: Any, depth: int = 0) -> set[tuple[int, int]]:
    """The object numbers of the layers in a nested list."""
    if isinstance(order, Array) and depth < 20:
        return set().union(*(_in_order(item, depth + 1) for item in listed(order)))
    return {order.objgen} if isinstance(order, Dictionary) else set()
