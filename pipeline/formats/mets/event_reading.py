"""Reading the PREMIS events back out of an AIP's METS, one section in memory at a time."""

from collections.abc import Iterator, Mapping
from typing import IO

from lxml import etree

from pipeline.formats.mets.premis import NAMESPACE
from pipeline.model.agent import Agent
from pipeline.model.event import Event, responsible_person, without_joined_accounts

_METS, _PREMIS = "{http://www.loc.gov/METS/}", f"{{{NAMESPACE}}}"
_DONE_WITH = [f"{_METS}{tag}" for tag in ("amdSec", "dmdSec", "digiprovMD", "file", "div")]
_NOTHING_KNOWN = ("", "")


def read_events(stream: IO[bytes], numbers: Mapping[str, int]) -> Iterator[Event]:
    """Each event with its agents. `numbers` has each file's place in the inventory, by its UUID."""
    section = _Section()
    tags = [f"{_PREMIS}object", f"{_PREMIS}event", f"{_PREMIS}agent", *_DONE_WITH]
    for _, element in etree.iterparse(stream, tag=tags, resolve_entities=False, no_network=True, huge_tree=True):
        if element.tag == f"{_PREMIS}object":
            section.object_id = _text(element, "objectIdentifierValue")
        elif element.tag == f"{_PREMIS}event":
            section.add_event(element, numbers)
        elif element.tag == f"{_PREMIS}agent":
            section.add_agent(element)
        else:
            if element.tag != f"{_METS}digiprovMD":
                yield from section.events()
                section = _Section()
            element.clear()
            while (parent := element.getparent()) is not None and element.getprevious() is not None:
                del parent[0]


class _Section:
    """What has been read of one amdSec. Its agents are described after the events that link to them."""

    def __init__(self) -> None:
        self.object_id = ""
        self._events: list[tuple[Event, list[tuple[str, ...]]]] = []
        """Each with the scheme, identifier and role of its agents."""
        self._names_and_types: dict[tuple[str, ...], tuple[str, ...]] = {}
        """Of its agents, by scheme and identifier."""

    def add_event(self, element: etree._Element, numbers: Mapping[str, int]) -> None:
        number = numbers.get(_text(element, "linkingObjectIdentifierValue") or self.object_id)
        values = _texts(element, "eventType", "eventDateTime", "eventOutcome", "eventDetail", "eventOutcomeDetailNote")
        links = [
            _texts(link, "linkingAgentIdentifierType", "linkingAgentIdentifierValue", "linkingAgentRole")
            for link in element.iter(f"{_PREMIS}linkingAgentIdentifier")
        ]
        self._events.append((Event(_text(element, "eventIdentifierValue"), number, *values), links))

    def add_agent(self, element: etree._Element) -> None:
        key = _texts(element, "agentIdentifierType", "agentIdentifierValue")
        self._names_and_types[key] = _texts(element, "agentName", "agentType")

    def events(self) -> Iterator[Event]:
        for event, links in self._events:
            agents = tuple(self._agent(*link) for link in links)
            yield without_joined_accounts(event._replace(agent=responsible_person(agents)).with_agents(agents))

    def _agent(self, scheme: str, identifier: str, role: str) -> Agent:
        name, type = self._names_and_types.get((scheme, identifier), _NOTHING_KNOWN)
        return Agent(scheme, identifier, name, type, role)


def _texts(element: etree._Element, *names: str) -> tuple[str, ...]:
    return tuple(_text(element, name) for name in names)


def _text(element: etree._Element, name: str) -> str:
    return next((found.text or "" for found in element.iter(_PREMIS + name)), "")
