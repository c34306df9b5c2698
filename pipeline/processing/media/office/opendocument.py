"""OpenDocument files: their text and their cells."""

import datetime
import re
import zipfile
from collections.abc import Iterator
from typing import NamedTuple

from lxml import etree

from pipeline.base.xml_text import local_name
from pipeline.message import Message
from pipeline.processing.media import ToolFailed
from pipeline.processing.media.office.document_text import DocumentText, Part
from pipeline.processing.media.office.workbooks import Value
from pipeline.processing.media.office.zipped_xml import Element, read_part, rewrite

OFFICE, STYLE, TABLE, TEXT, DRAW, PRESENTATION = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}"
    for name in ("office", "style", "table", "text", "drawing", "presentation")
)
FO = "{urn:oasis:names:tc:opendocument:xmlns:xsl-fo-compatible:1.0}"
CELLS = (f"{TABLE}table-cell", f"{TABLE}covered-table-cell")
DATE_AND_NAME_FIELDS = tuple(TEXT + name for name in ("date", "time", "file-name", "template-name"))
OTHER_CHANGING_FIELDS = tuple(
    TEXT + name
    for name in (
        *("author-name", "author-initials", "sender-firstname", "sender-lastname", "sender-company", "sender-email"),
        *("sender-street", "sender-city", "sender-postal-code", "sender-country", "sender-state-or-province"),
        *("sender-title", "sender-position", "sender-phone-work", "sender-phone-private", "sender-fax"),
        *("editing-duration", "print-date", "print-time", "database-display", "editing-cycles", "printed-by"),
        *("creation-date", "creation-time", "modification-date", "modification-time", "initial-creator"),
        *("word-count", "character-count", "paragraph-count"),
    )
)

_MEDIA_TYPE = b"application/vnd.oasis.opendocument."
_GAPS = ("p", "h", "s", "tab", "line-break")
_PARTS: dict[str, Part] = {"note-body": "notes", "notes": "notes", "annotation": "comments"}
_NO_TEXT = re.compile(
    "binary-data|title|desc|creator|creator-initials|sender-initials|date-string|note-citation|number|page-number"
    "|page-count|forms|tracked-changes|.*-source|object|image|script|content-validations|ruby-text|hidden-text"
)
_MOST_REPEATS = 20_000
"""A row or cell with content that is repeated more often than this is read this many times."""


class OpenDocument(NamedTuple):
    path: str
    content: Element
    styles: Element

    @property
    def body(self) -> Element:
        """Its `text`, `spreadsheet`, `presentation` or `drawing` element."""
        return self.content.findall(f"{OFFICE}body/*")[0]

    def save(self, target: str) -> None:
        rewrite(self.path, target, {"content.xml": self.content, "styles.xml": self.styles})


def is_opendocument(archive: zipfile.ZipFile) -> bool:
    names = archive.namelist()
    return "content.xml" in names and "mimetype" in names and archive.open("mimetype").read(99).startswith(_MEDIA_TYPE)


def open_document(path: str) -> OpenDocument:
    try:
        with zipfile.ZipFile(path) as archive:
            if is_opendocument(archive) and archive.testzip() is None:
                has_styles = "styles.xml" in archive.namelist()
                styles = read_part(archive, "styles.xml") if has_styles else etree.Element(f"{OFFICE}document-styles")
                return OpenDocument(path, read_part(archive, "content.xml"), styles)
    except (zipfile.BadZipFile, etree.XMLSyntaxError):
        pass
    raise ToolFailed(
        Message("odf-unreadable", "it cannot be opened as OpenDocument: it is damaged, or needs a password")
    )


def text_of(path: str) -> DocumentText:
    return text_in(open_document(path))


def text_in(document: OpenDocument) -> DocumentText:
    """The text of its body, as it is shown. Headers and footers lie in its styles, and are left out."""
    text = DocumentText("Muniment's reader of OpenDocument")
    _read(document.body, text, "cells" if local_name(document.body) == "spreadsheet" else "body")
    text.has_pictures = any(len(image.attrib) or len(image) for image in document.body.iter(f"{DRAW}image"))
    return text


def _read(element: Element, text: DocumentText, part: Part, in_paragraph: bool = False) -> None:
    name = local_name(element)
    is_field = str(element.tag).startswith(TEXT) and name == "title"
    if (_NO_TEXT.fullmatch(name) and not is_field) or element.tag == "{http://purl.org/dc/elements/1.1/}date":
        return
    if element.tag in DATE_AND_NAME_FIELDS:
        text.saved_fields.append(element.text or "")
    part, gap = _PARTS.get(name, part), "\n" if name in _GAPS else ""
    in_paragraph = name in ("p", "h") or (in_paragraph and not str(element.tag).startswith((DRAW, OFFICE, TABLE)))
    pieces = text.parts[part]
    pieces.append(gap + (element.text or "") * in_paragraph)
    for child in element:
        _read(child, text, part, in_paragraph)
        pieces.append((child.tail or "") * in_paragraph)
    pieces.append(gap)


def repeats(element: Element, what: str) -> int:
    """How many `rows` or `columns` an element stands for."""
    return int(element.get(f"{TABLE}number-{what}-repeated", 1))


def rows_of(sheet: Element) -> Iterator[Element]:
    return (row for row in sheet.iter(f"{TABLE}table-row") if next(row.iterancestors(f"{TABLE}table")) is sheet)


def filled_cells(sheet: Element) -> Iterator[tuple[int, int, Element]]:
    """The row, column and element of each cell that holds anything. A repeated one comes for each of its places."""
    top = 0
    for row in rows_of(sheet):
        left, height = 0, repeats(row, "rows")
        for cell in row.iterchildren(*CELLS):
            width = repeats(cell, "columns")
            if len(cell) or cell.get(f"{OFFICE}value-type") or cell.get(f"{TABLE}formula"):
                for place in range(min(width * height, _MOST_REPEATS)):
                    yield top + place // width, left + place % width, cell
            left += width
        top += height


def shown_in(cell: Element) -> str:
    """The text that a cell shows, without that of its comment."""
    text = DocumentText("")
    for paragraph in cell.iterchildren(f"{TEXT}p"):
        _read(paragraph, text, "cells")
    return re.sub("\n+", " ", text.whole()).strip()


def value_of(cell: Element, day_zero: datetime.datetime) -> Value:
    kind = cell.get(f"{OFFICE}value-type")
    if kind in ("float", "percentage", "currency"):
        return float(cell.get(f"{OFFICE}value", 0))
    if kind == "boolean":
        return float(cell.get(f"{OFFICE}boolean-value") == "true")
    if kind == "date" and re.match(r"(?!0000)\d{4}-", date := cell.get(f"{OFFICE}date-value", "")):
        return (datetime.datetime.fromisoformat(date).replace(tzinfo=None) - day_zero) / datetime.timedelta(days=1)
    if kind == "time" and (time := re.match(r"(-?)PT(\d+)H(\d+)M([\d.]+)S", cell.get(f"{OFFICE}time-value", ""))):
        return (-1 if time[1] else 1) * (int(time[2]) * 3600 + int(time[3]) * 60 + float(time[4])) / 86400
    return cell.get(f"{OFFICE}string-value") or shown_in(cell)


def day_zero_of(document: OpenDocument) -> datetime.datetime:
    """The day from which the workbook counts its dates."""
    stated = document.body.find(f"{TABLE}calculation-settings/{TABLE}null-date")
    return datetime.datetime.fromisoformat(("" if stated is None else stated.get(f"{TABLE}date-value")) or "1899-12-30")
