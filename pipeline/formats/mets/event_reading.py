"""Reading the PREMIS events back out of an AIP's METS, one section in memory at a time."""

from collections.abc import Iterator, Mapping
from typing import IO

from lxml import etree

from pipeline.formats.mets.premis import NAMESPACE
from pipeline.model.event import Event

_METS, _PREMIS = "{http://www.loc.gov/METS/}", f"{{{NAMESPACE}}}"
_DONE_WITH = [f"{_METS}{tag}" for tag in ("amdSec", "dmdSec", "digiprovMD", "file", "div")]


def read_events(stream: IO[bytes], numbers: Mapping[str, int]) -> Iterator[Event]:
    """`numbers` has each file's place in the inventory, by its UUID."""
    subject = ""
    tags = [f"{_PREMIS}object", f"{_PREMIS}event", *_DONE_WITH]
    for _, element in etree.iterparse(stream, tag=tags, resolve_entities=False, no_network=True, huge_tree=True):
        if element.tag == f"{_PREMIS}object":
            subject = _text(element, "objectIdentifierValue")
        elif element.tag == f"{_PREMIS}event":
            yield _event(element, numbers.get(_text(element, "linkingObjectIdentifierValue") or subject))
        else:
            subject = subject if element.tag == f"{_METS}digiprovMD" else ""
            element.clear()
            while (parent := element.getparent()) is not None and element.getprevious() is not None:
                del parent[0]


def _event(element: etree._Element, number: int | None) -> Event:
    links = element.iter(f"{_PREMIS}linkingAgentIdentifier")
    people = (link for link in links if _text(link, "linkingAgentIdentifierType") == "user name")
    agent = next((_text(link, "linkingAgentIdentifierValue") for link in people), "")
    parts = ("eventType", "eventDateTime", "eventOutcome", "eventDetail", "eventOutcomeDetailNote")
    kind, time, outcome, detail, note = (_text(element, name) for name in parts)
    return Event(_text(element, "eventIdentifierValue"), number, kind, time, outcome, detail, note, agent)


def _text(element: etree._Element, name: str) -> str:
    return next((found.text or "" for found in element.iter(_PREMIS + name)), "")
