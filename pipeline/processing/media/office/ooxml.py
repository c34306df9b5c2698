"""Word and PowerPoint files in Office Open XML: their text, and their fields."""

import posixpath
import re
import zipfile
from collections.abc import Iterator

from lxml import etree

from pipeline.base.xml_text import local_name
from pipeline.processing.media.office.document_text import CHANGING_FIELDS, DocumentText, FieldStack, Part, field_name
from pipeline.processing.media.office.zipped_xml import Element, attribute, read_part, rewrite

_READER = "Muniment's reader of Office Open XML"
_WORD_PARTS: dict[str, Part] = {"document": "body", "footnotes": "notes", "endnotes": "notes", "comments": "comments"}
_NO_TEXT = ("Fallback", "del", "moveFrom", "pPr", "rPr", "sdtPr", "rt", "oMath", "ffData")
"""A second form of a drawing, deleted text, settings, and what becomes an object of its own."""
_GAPS = ("p", "tab", "br", "cr", "sym", "noBreakHyphen", "ptab", "txbxContent", "footnoteReference", "endnoteReference")
_PICTURES = ("{*}blip", "{*}imagedata")
_SLIDE_FURNITURE = ("sldNum", "hdr", "sldImg")


def word_text(path: str) -> DocumentText:
    text = DocumentText(_READER)
    with zipfile.ZipFile(path) as archive:
        roots = dict(_parts(archive, r"word/[^/]+\.xml"))
        printed = _printed_margins(archive, roots)
    for name, root in roots.items():
        if part := "margins" if name in printed else _WORD_PARTS.get(local_name(root)):
            _read_word_element(root, FieldStack(text, part))
            text.has_pictures |= part == "body" and next(root.iter(*_PICTURES), None) is not None
    return text


def _parts(archive: zipfile.ZipFile, pattern: str) -> Iterator[tuple[str, Element]]:
    for name in archive.namelist():
        if re.fullmatch(pattern, name) and not re.search("styles|numbering|fontTable", name):
            yield name, read_part(archive, name)


def _related(archive: zipfile.ZipFile, part: str) -> dict[str, str]:
    """The names of the parts that this one refers to, by the id of each reference."""
    folder, name = posixpath.split(part)
    if (listing := f"{folder}/_rels/{name}.rels") not in archive.namelist():
        return {}
    targets = {link.get("Id", ""): link.get("Target", "") for link in read_part(archive, listing)}
    return {key: posixpath.normpath(posixpath.join(folder, target)).lstrip("/") for key, target in targets.items()}


def _printed_margins(archive: zipfile.ZipFile, roots: dict[str, Element]) -> set[str]:
    """The header and footer of the first page. Word also saves some that no page shows."""
    for name, root in roots.items():
        if local_name(root) == "document" and (section := next(root.iter("{*}sectPr"), None)) is not None:
            own_first_page = any(attribute(mark, "val") not in ("0", "false") for mark in section.iter("{*}titlePg"))
            wanted, related = "first" if own_first_page else "default", _related(archive, name)
            links = section.iter("{*}headerReference", "{*}footerReference")
            return {related.get(attribute(link, "id"), "") for link in links if attribute(link, "type") == wanted}
    return set()


def _read_word_element(element: Element, fields: FieldStack) -> None:
    name = local_name(element)
    if name in _NO_TEXT:
        return
    if name in _GAPS:
        fields.add("\n")
    elif name in ("t", "instrText"):
        fields.add(element.text or "")
    elif name == "fldChar":
        marks = {"begin": fields.begin, "separate": fields.separate}
        marks.get(attribute(element, "fldCharType"), fields.end)()
    elif name == "fldSimple":
        fields.begin()
        fields.add(attribute(element, "instr"))
        fields.separate()
    for child in element:
        _read_word_element(child, fields)
    if name == "fldSimple":
        fields.end()
    elif name == "p":
        fields.add("\n")


def fix_word_fields(source: str, target: str) -> bool:
    """Write the document with each changing field turned into its saved value. False if it has none."""
    with zipfile.ZipFile(source) as archive:
        changed = {name: root for name, root in _parts(archive, r"word/[^/]+\.xml") if _fix_fields_under(root)}
    if changed:
        rewrite(source, target, changed)
    return bool(changed)


def _fix_fields_under(root: Element) -> bool:
    simple = [field for field in root.iter("{*}fldSimple") if field_name(attribute(field, "instr")) in CHANGING_FIELDS]
    for field in simple:
        field.tag = "unwrapped"
    codes = list(_codes_of_changing_fields(root))
    for code in codes:
        code.clear()
        code.tag = "unwrapped"
    etree.strip_tags(root, "unwrapped")
    return bool(simple or codes)


def _codes_of_changing_fields(root: Element) -> Iterator[Element]:
    """The marks and instructions of those fields, with all that is nested in an instruction. Their results are left."""
    open_fields: list[list[Element]] = []
    in_instruction: list[bool] = []
    for element in root.iter("{*}fldChar", "{*}instrText", "{*}t"):
        mark = attribute(element, "fldCharType")
        if mark == "begin":
            open_fields.append([])
            in_instruction.append(True)
        if not open_fields:
            continue
        if mark or in_instruction[-1]:
            open_fields[-1].append(element)
        elif True in in_instruction:
            open_fields[in_instruction.index(True)].append(element)
        if mark == "separate":
            in_instruction[-1] = False
        elif mark == "end":
            codes = open_fields.pop()
            in_instruction.pop()
            if True in in_instruction:
                open_fields[-1] += codes
            elif field_name("".join(code.text or "" for code in codes)) in CHANGING_FIELDS:
                yield from codes


def slides_text(path: str) -> DocumentText:
    text = DocumentText(_READER)
    with zipfile.ZipFile(path) as archive:
        related = _related(archive, "ppt/presentation.xml")
        for listed in read_part(archive, "ppt/presentation.xml").iterfind("{*}sldIdLst/{*}sldId"):
            name = next(related[key] for key in listed.values() if key in related)
            slide = read_part(archive, name)
            _read_slide(slide, text, "body")
            text.has_pictures |= next(slide.iter("{*}pic"), None) is not None
            for other in _related(archive, name).values():
                if other.startswith("ppt/notesSlides/"):
                    _read_slide(read_part(archive, other), text, "notes")
    return text


def _read_slide(element: Element, text: DocumentText, part: Part) -> None:
    name = local_name(element)
    placeholder = element.find("{*}nvSpPr/{*}nvPr/{*}ph") if name == "sp" else None
    role = "" if placeholder is None else placeholder.get("type", "")
    if name in _NO_TEXT or role in _SLIDE_FURNITURE or (part == "notes" and role in ("dt", "ftr")):
        return
    if name == "fld":
        if element.get("type") == "slidenum":
            return
        text.saved_fields.append(element.findtext("{*}t", ""))
    text.parts[part].append((element.text or "") if name == "t" else "\n" if name in _GAPS else "")
    for child in element:
        _read_slide(child, text, part)


def fix_slide_fields(source: str, target: str) -> bool:
    """Write the slides with each date turned into its saved value. False if they have none."""
    changed = {}
    with zipfile.ZipFile(source) as archive:
        for name, root in _parts(archive, r"ppt/(slides|notesSlides|slideLayouts|slideMasters)/[^/]+\.xml"):
            for field in [field for field in root.iter("{*}fld") if field.get("type") != "slidenum"]:
                field.tag = etree.QName(etree.QName(field).namespace, "r").text
                field.attrib.clear()
                etree.strip_elements(field, "{*}pPr")
                changed[name] = root
    if changed:
        rewrite(source, target, changed)
    return bool(changed)
