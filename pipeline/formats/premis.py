"""PREMIS 3 objects, events and agents, as XML text for the METS."""

from collections.abc import Iterable
from typing import NamedTuple

from pipeline.formats.inventory import Event, File
from pipeline.formats.xml_text import escape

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


def file_object(file: File, relations: Iterable[Relation] = (), extension: str = "") -> str:
    """`extension` is the XML of the technical metadata."""
    registry = element("formatRegistryName", "PRONOM") + element("formatRegistryKey", file.puid)
    return (
        f'<premis:object xsi:type="premis:file" version="3.0">{identifier("object", "UUID", file.id)}'
        "<premis:objectCharacteristics><premis:compositionLevel>0</premis:compositionLevel>"
        "<premis:fixity><premis:messageDigestAlgorithm>sha256</premis:messageDigestAlgorithm>"
        f"<premis:messageDigest>{file.sha256}</premis:messageDigest></premis:fixity>"
        f"<premis:size>{file.size}</premis:size><premis:format><premis:formatDesignation>"
        f"{element('formatName', file.format_name or 'Unknown')}{element('formatVersion', file.format_version)}"
        f"</premis:formatDesignation>{_wrapped('formatRegistry', registry if file.puid else '')}</premis:format>"
        f"{_wrapped('creatingApplication', element('dateCreatedByApplication', file.modified))}"
        f"{_wrapped('objectCharacteristicsExtension', extension)}</premis:objectCharacteristics>"
        f"{element('originalName', original_name(file))}{''.join(map(_relationship, relations))}</premis:object>"
    )


def entity_object(uuid: str, name: str) -> str:
    return (
        '<premis:object xsi:type="premis:intellectualEntity" version="3.0">'
        f"{identifier('object', 'UUID', uuid)}{element('originalName', name)}</premis:object>"
    )


def event(item: Event, links: str, about: str | None = None) -> str:
    """`links` is the XML from `agent_links`. `about` names the object where the event's place does not."""
    detail = f"<premis:eventOutcomeDetailNote>{escape(item.note)}</premis:eventOutcomeDetailNote>"
    return (
        f'<premis:event version="3.0">{identifier("event", "UUID", item.id)}'
        f"{element('eventType', item.type)}<premis:eventDateTime>{item.time}</premis:eventDateTime>"
        f"<premis:eventDetailInformation><premis:eventDetail>{escape(item.detail)}</premis:eventDetail>"
        "</premis:eventDetailInformation><premis:eventOutcomeInformation>"
        f"<premis:eventOutcome>{escape(item.outcome)}</premis:eventOutcome>"
        f"<premis:eventOutcomeDetail>{detail}</premis:eventOutcomeDetail></premis:eventOutcomeInformation>"
        f"{links}{identifier('linkingObject', 'UUID', about) if about else ''}</premis:event>"
    )


def person(name: str) -> Agent:
    return Agent("user name", name, name, "person")


def agent_links(agents: Iterable[Agent]) -> str:
    return "".join(identifier("linkingAgent", item.scheme, item.identifier) for item in agents)


def agent(item: Agent) -> str:
    return (
        f'<premis:agent version="3.0">{identifier("agent", item.scheme, item.identifier)}'
        f"{element('agentName', item.name)}{element('agentType', item.type)}</premis:agent>"
    )


def _relationship(relation: Relation) -> str:
    cause = identifier("relatedEvent", "UUID", relation.event_id) if relation.event_id else ""
    return _wrapped(
        "relationship",
        element("relationshipType", relation.type)
        + element("relationshipSubType", relation.subtype)
        + identifier("relatedObject", "UUID", relation.file_id)
        + cause,
    )


def _wrapped(name: str, xml: str) -> str:
    return f"<premis:{name}>{xml}</premis:{name}>" if xml else ""
