"""PREMIS 3 objects, events and agents, as XML text for the METS."""

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from pipeline.base.version import __version__
from pipeline.base.xml_text import escape
from pipeline.model.event import Event
from pipeline.model.file import File
from pipeline.model.file_facts import TECHNICAL

NAMESPACE = "http://www.loc.gov/premis/v3"


class Agent(NamedTuple):
    scheme: str
    identifier: str
    name: str
    type: str


class Relation(NamedTuple):
    type: str
    subtype: str
    file_id: str
    event_id: str | None


class Agents:
    """The software and the repository answer for every event. A person does where the event names one."""

    def __init__(self, repository_name: str | None, repository_code: str | None) -> None:
        always = [Agent("preservation system", f"Muniment-{__version__}", "Muniment", "software")]
        if name := repository_name or repository_code:
            always.append(Agent("repository code", repository_code or name, name, "organization"))
        self._links, self._agents = "".join(map(_link, always)), [_agent(item) for item in always]

    def links(self, event: Event) -> str:
        return self._links + _link(_person(event.agent)) if event.agent else self._links

    def of(self, events: Iterable[Event]) -> Sequence[str]:
        people = {event.agent for event in events if event.agent}
        return [*self._agents, *(_agent(_person(name)) for name in sorted(people))] if people else self._agents


def element(name: str, text: str | None) -> str:
    """A PREMIS element of text; nothing if there is none."""
    return f"<premis:{name}>{escape(text)}</premis:{name}>" if text else ""


def identifier(kind: str, scheme: str, value: str) -> str:
    return (
        f"<premis:{kind}Identifier><premis:{kind}IdentifierType>{scheme}</premis:{kind}IdentifierType>"
        f"<premis:{kind}IdentifierValue>{escape(value)}</premis:{kind}IdentifierValue></premis:{kind}Identifier>"
    )


def original_name(entry: File) -> str:
    return ("%SIPDirectory%" if entry.origin == "generated" else "%transferDirectory%") + entry.original_path


def file_object(file: File, relations: Iterable[Relation] = ()) -> str:
    technical = file[TECHNICAL]
    return (
        '<premis:object xsi:type="premis:file" version="3.0"><premis:objectIdentifier>'
        "<premis:objectIdentifierType>UUID</premis:objectIdentifierType>"
        f"<premis:objectIdentifierValue>{file.id}</premis:objectIdentifierValue></premis:objectIdentifier>"
        "<premis:objectCharacteristics><premis:compositionLevel>0</premis:compositionLevel>"
        "<premis:fixity><premis:messageDigestAlgorithm>sha256</premis:messageDigestAlgorithm>"
        f"<premis:messageDigest>{file.sha256}</premis:messageDigest></premis:fixity>"
        f"<premis:size>{file.size}</premis:size>{_format(file.format_name, file.format_version, file.puid)}"
        f"<premis:creatingApplication><premis:dateCreatedByApplication>{file.modified}"
        "</premis:dateCreatedByApplication></premis:creatingApplication>"
        f"{_technical(technical) if technical else ''}</premis:objectCharacteristics>"
        f"{element('originalName', original_name(file))}{''.join(map(_relationship, relations))}</premis:object>"
    )


@lru_cache(maxsize=1024)
def _format(name: str | None, version: str | None, puid: str | None) -> str:
    designation = element("formatName", name or "Unknown") + element("formatVersion", version)
    registry = element("formatRegistryName", "PRONOM") + element("formatRegistryKey", puid) if puid else ""
    return wrapped("format", wrapped("formatDesignation", designation) + wrapped("formatRegistry", registry))


def _technical(found: Mapping[str, Any]) -> str:
    values = "".join(f'<value name="{escape(name)}">{escape(str(v))}</value>' for name, v in found["values"].items())
    about = f'kind="{escape(found["kind"])}" tool="{escape(found["tool"])}"'
    return wrapped("objectCharacteristicsExtension", f"<technicalMetadata {about}>{values}</technicalMetadata>")


def entity_object(uuid: str, name: str) -> str:
    return (
        '<premis:object xsi:type="premis:intellectualEntity" version="3.0">'
        f"{identifier('object', 'UUID', uuid)}{element('originalName', name)}</premis:object>"
    )


def event(item: Event, links: str, about: str | None = None) -> str:
    """`links` is the XML from `Agents.links`. `about` names the object where the event's place does not."""
    return (
        '<premis:event version="3.0"><premis:eventIdentifier>'
        "<premis:eventIdentifierType>UUID</premis:eventIdentifierType>"
        f"<premis:eventIdentifierValue>{item.id}</premis:eventIdentifierValue></premis:eventIdentifier>"
        f"{_event_middle(item.type, item.time, item.detail, item.outcome)}<premis:eventOutcomeDetail>"
        f"<premis:eventOutcomeDetailNote>{escape(item.note)}</premis:eventOutcomeDetailNote>"
        "</premis:eventOutcomeDetail></premis:eventOutcomeInformation>"
        f"{links}{identifier('linkingObject', 'UUID', about) if about else ''}</premis:event>"
    )


@lru_cache(maxsize=1024)
def _event_middle(type: str, time: str, detail: str, outcome: str) -> str:
    """The part that a step's events have in common, over thousands of files."""
    return (
        f"{element('eventType', type)}<premis:eventDateTime>{time}</premis:eventDateTime>"
        f"<premis:eventDetailInformation><premis:eventDetail>{escape(detail)}</premis:eventDetail>"
        "</premis:eventDetailInformation><premis:eventOutcomeInformation>"
        f"<premis:eventOutcome>{escape(outcome)}</premis:eventOutcome>"
    )


def _person(name: str) -> Agent:
    return Agent("user name", name, name, "person")


def _link(item: Agent) -> str:
    return identifier("linkingAgent", item.scheme, item.identifier)


def _agent(item: Agent) -> str:
    return (
        f'<premis:agent version="3.0">{identifier("agent", item.scheme, item.identifier)}'
        f"{element('agentName', item.name)}{element('agentType', item.type)}</premis:agent>"
    )


def _relationship(relation: Relation) -> str:
    cause = identifier("relatedEvent", "UUID", relation.event_id) if relation.event_id else ""
    return wrapped(
        "relationship",
        element("relationshipType", relation.type)
        + element("relationshipSubType", relation.subtype)
        + identifier("relatedObject", "UUID", relation.file_id)
        + cause,
    )


def wrapped(name: str, xml: str) -> str:
    return f"<premis:{name}>{xml}</premis:{name}>" if xml else ""
