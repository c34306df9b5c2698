"""The ArchiveTransferReply (ATR): VITAM's verdict on a SIP."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, NamedTuple

from lxml import etree

from pipeline.errors import MunimentError
from pipeline.formats.seda.streaming import ended, token
from pipeline.message import Message

ARCHIVED = ("OK", "WARNING")
LISTED_AT_MOST = 10_000
"""The units, and the object groups, that VITAM lists in a reply other than OK. It does not say that it left any out."""
_HEADER = {"MessageIdentifier": "operation", "MessageRequestIdentifier": "message_id", "Date": "date"}


class NotAReply(MunimentError):
    pass


class ReplyEvent(NamedTuple):
    outcome: str
    """WARNING, KO or FATAL."""
    code: str
    """Such as CHECK_HEADER.CHECK_AGENT.UNKNOWN.KO."""
    message: str
    """In VITAM's own words, which are French."""
    detail: str = ""
    about: str = ""
    """The manifest's id of the unit, object or group; empty for the whole SIP."""


@dataclass
class Reply:
    verdict: str = ""
    """OK, WARNING, KO or FATAL."""
    blank_test: bool = False
    operation: str = ""
    message_id: str = ""
    """The SIP's MessageIdentifier. Empty if VITAM refused the SIP before it had read that."""
    date: str = ""
    events: list[ReplyEvent] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)
    """System ids by the manifest's ids. After a KO they name nothing that is archived."""
    objects: dict[str, str] = field(default_factory=dict)
    unit_count: int = 0
    group_count: int = 0

    @property
    def archived(self) -> bool:
        return self.verdict in ARCHIVED and not self.blank_test

    @property
    def may_omit_units(self) -> bool:
        return self.verdict != "OK" and self.unit_count >= LISTED_AT_MOST

    @property
    def may_omit_groups(self) -> bool:
        return self.verdict != "OK" and self.group_count >= LISTED_AT_MOST


def read_reply(source: Path | IO[bytes]) -> Reply:
    """Read an ATR of any SEDA version. An early KO is not valid against the schema, and is read all the same."""
    if isinstance(source, Path):
        with source.open("rb") as stream:
            return read_reply(stream)
    reply, code = Reply(), ""
    names = (*_HEADER, "ReplyCode", "Operation", "ArchiveUnit", "DataObjectGroup", "DataObjectPackage")
    try:
        for name, parent, element in ended(source, names):
            if parent == "ArchiveTransferReply" and name in _HEADER:
                setattr(reply, _HEADER[name], token(element))
            elif parent == "ArchiveTransferReply" and name == "ReplyCode":
                code = token(element)
            elif name == "Operation":
                reply.events += _events(element, "{*}Event", "")
            elif name == "ArchiveUnit":
                reply.unit_count += 1
                if system_id := token(element, "Content", "SystemId"):
                    reply.units[element.get("id", "")] = system_id
                reply.events += _events(element, "{*}Management/{*}LogBook/{*}Event", element.get("id", ""))
            elif name in ("DataObjectGroup", "DataObjectPackage"):
                if name == "DataObjectGroup":
                    reply.group_count += 1
                for item in element.iterchildren("{*}BinaryDataObject", "{*}PhysicalDataObject"):
                    reply.objects[item.get("id", "")] = token(item, "DataObjectSystemId")
                reply.events += _events(element, "{*}LogBook/{*}Event", element.get("id", ""))
    except etree.XMLSyntaxError as error:
        cause = Message("vitam-reply-not-xml", "it is not well-formed XML ({reason})", reason=error.msg)
        raise NotAReply(cause) from None
    reply.blank_test, reply.verdict = code.startswith("Test "), code.removeprefix("Test ")
    if not code:
        raise NotAReply(Message("vitam-reply-no-code", "it is not an ArchiveTransferReply with a ReplyCode"))
    if reply.verdict not in (*ARCHIVED, "KO", "FATAL"):
        raise NotAReply(Message("vitam-reply-unknown-code", "its ReplyCode is '{code}'", code=code))
    return reply


def _events(holder: etree._Element, path: str, about: str) -> list[ReplyEvent]:
    return [
        ReplyEvent(
            token(event, "Outcome"),
            token(event, "OutcomeDetail"),
            token(event, "OutcomeDetailMessage"),
            _detail(token(event, "EventDetailData")),
            token(event, "DataObjectReferenceId") or about,
        )
        for event in holder.iterfind(path)
        if token(event, "Outcome") in ("WARNING", "KO", "FATAL")
    ]


def _detail(text: str) -> str:
    try:
        return str(json.loads(text)["evDetTechData"])
    except (ValueError, KeyError, TypeError, RecursionError):
        return text
