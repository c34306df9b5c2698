"""Descriptive fields: their names as people write them, and `dublincore.xml`."""

import re

from pipeline.base.text import tidy
from pipeline.model.description import Field

ELEMENTS = (
    "contributor coverage creator date description format identifier language publisher relation rights source "
    "subject title type"
).split()
_TERMS = (
    "abstract accessRights accrualMethod accrualPeriodicity accrualPolicy alternative audience available "
    "bibliographicCitation conformsTo created dateAccepted dateCopyrighted dateSubmitted educationLevel extent "
    "hasFormat hasPart hasVersion instructionalMethod isFormatOf isPartOf isReferencedBy isReplacedBy isRequiredBy "
    "issued isVersionOf license mediator medium modified provenance references replaces requires rightsHolder "
    "spatial tableOfContents temporal valid"
).split()
_SPELLING = {name.lower(): name for name in (*ELEMENTS, *_TERMS)}
_PREFIXES = {"purl.org/dc/elements/": "dc", "purl.org/dc/terms": "dcterms"}
_XML_LANG = "{http://www.w3.org/XML/1998/namespace}lang"
_LANGUAGE = r"[a-z]{2,3}(?:-[a-z0-9]{1,8})*"
DC_HEADING = re.compile(
    rf"(?P<prefix>dc|dcterms) ?[.:] ?(?:\w+\.)*(?P<element>[a-z]\w*)(?: ?\[(?P<language>{_LANGUAGE})\])?",
    re.IGNORECASE | re.ASCII,
)
# The letters that every edition of XML allows in a name.
_NOT_IN_A_NAME = re.compile(
    "[^a-z0-9_\xdf-\xf6\xf8-\u0131\u0134-\u013e\u0141-\u0148\u014a-\u017e\u03ac-\u03ce\u0430-\u044f\u0451-\u045c"
    "\u05d0-\u05ea\u0621-\u063a\u0641-\u064a\u3041-\u3094\u30a1-\u30fa\u4e00-\u9fa5\uac00-\ud7a3]+"
)


def field_for(heading: str) -> Field:
    """The field, still without a value, that a column of this name holds."""
    if match := DC_HEADING.fullmatch(heading):
        element = _SPELLING.get(match["element"].lower(), match["element"])
        return Field(f"{match['prefix'].lower()}.{element}", "", match["language"] or "")
    name = _NOT_IN_A_NAME.sub("_", heading.lower())
    return Field(name if name[:1].isalpha() or name[:1] == "_" else f"_{name}", "")


def read_dublin_core(data: bytes, name: str) -> list[Field]:
    """The elements that hold text, under any root. One with no namespace is taken by its name."""
    from pipeline.base.xml_text import parse_xml

    fields = []
    pending = list(reversed(parse_xml(data, name)))
    while pending:
        element = pending.pop()
        space, _, local = str(element.tag).rpartition("}")
        prefix = next((prefix for address, prefix in _PREFIXES.items() if address in space), "")
        if not prefix and len(element) and not (element.text or "").strip():
            pending += reversed(element)
            continue
        if not space and local.lower() in _SPELLING:
            prefix = "dc" if local.lower() in ELEMENTS else "dcterms"
        resource = next((str(text) for key, text in element.attrib.items() if str(key).endswith("}resource")), "")
        language = element.get(_XML_LANG, "")
        if value := tidy("".join(map(str, element.itertext())) or resource):
            known = language if re.fullmatch(_LANGUAGE, language, re.IGNORECASE) else ""
            fields.append(Field(field_for(f"{prefix}.{local}" if prefix else local).name, value, known))
    return fields
