"""Dublin Core as SEDA Content. What SEDA has no place for becomes a line of the Description."""

import calendar
import re
from collections.abc import Iterable

from lxml import etree

from pipeline.formats.seda.elements import Element, add
from pipeline.formats.seda.mending import XML_LANG, vitam_date
from pipeline.model.description import Field

_LANGUAGE = re.compile("[a-zA-Z]{2,3}(-[a-zA-Z0-9]{1,8})*")
_REPEATED = {
    "title": "Title",
    "description": "Description",
    "abstract": "Description",
    "subject": "Tag",
    "identifier": "OriginatingAgencyArchiveUnitIdentifier",
    "coverage": "Coverage/Spatial",
    "spatial": "Coverage/Spatial",
    "temporal": "Coverage/Temporal",
    "provenance": "CustodialHistory/CustodialHistoryItem",
}
_SINGLE = {"type": "DocumentType", "source": "Source"}
_AGENTS = {"creator": "Writer", "contributor": "Writer", "publisher": "Transmitter", "rightsHolder": "AuthorizedAgent"}


def content_of(fields: Iterable[Field]) -> Element:
    """The Content element for these fields. Its children are not in order yet."""
    content, rest = etree.Element("Content"), []
    for field in fields:
        if not (field.prefix and _place(content, field)):
            rest.append(f"{field.element if field.prefix else field.name}: {field.value}")
    if rest:
        add(content, "Description", "\n".join(rest))
    return content


def _place(content: Element, field: Field) -> bool:
    """Add a field to the Content, or return False if that has no place for it."""
    name, value = field.element, field.value
    if name in ("date", "created"):
        return _place_date(content, value)
    if name in _REPEATED:
        element = add(content, _REPEATED[name], value)
        if element.tag in ("Title", "Description") and _LANGUAGE.fullmatch(field.language):
            element.set(XML_LANG, field.language)
    elif name in _SINGLE and content.find(_SINGLE[name]) is None:
        add(content, _SINGLE[name], value)
    elif name in _AGENTS:
        agent = etree.SubElement(content, _AGENTS[name])
        add(agent, "FullName", value)
        add(agent, "Role", name)
    elif name == "language" and _LANGUAGE.fullmatch(value):
        add(content, "Language", value)
    else:
        return False
    return True


def _place_date(content: Element, text: str) -> bool:
    """Add a date to the Content, or return False if that has no place for it.

    VITAM takes whole dates only, so a year, a month or a range becomes a first and a last day.
    """
    if whole := vitam_date(text):
        if free := content.find("CreatedDate") is None:
            add(content, "CreatedDate", whole)
        return free
    ends = re.split(r"\s*[/\u2013]\s*|\s+-\s+|(?<=^\d{4})-(?=\d{4}$)", text)
    first, last = _bound(ends[0], last=False), _bound(ends[-1], last=True)
    if len(ends) > 2 or not (first and last and first <= last) or content.find("StartDate") is not None:
        return False
    add(content, "StartDate", first)
    add(content, "EndDate", last)
    return True


def _bound(text: str, last: bool) -> str | None:
    if not (partial := re.fullmatch(r"([1-8]\d{3})(?:-(0[1-9]|1[0-2]))?", text)):
        return vitam_date(text, day_only=True)
    year, month = int(partial[1]), int(partial[2] or (12 if last else 1))
    return f"{year}-{month:02}-{calendar.monthrange(year, month)[1] if last else 1:02}"
