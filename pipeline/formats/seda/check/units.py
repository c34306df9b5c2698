"""The archive units of a manifest: each one's description, and how they are linked."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from sys import intern
from typing import NamedTuple

from pipeline.base.xml_text import local_name
from pipeline.formats.seda.check.codes import INVALID_UNIT, MANIFEST
from pipeline.formats.seda.check.management import ManagementRules
from pipeline.formats.seda.check.report import SipReport
from pipeline.formats.seda.check.structure import UNIT_DATES, Children, Element, Structure, text_of
from pipeline.formats.seda.check.values import Fault, date_faults, moment, text_faults
from pipeline.message import Message

_NEVER_EMPTY = {
    *("Title", "Description", "FilePlanPosition", "SystemId", "OriginatingSystemId"),
    *(f"{agency}AgencyArchiveUnitIdentifier" for agency in ("Archival", "Originating", "Transferring")),
}
_DATES = {*UNIT_DATES, "BirthDate", "DeathDate", "EventDateTime"}


class Stub(NamedTuple):
    """A unit that stands for an archived one, or a reference to an archived object group."""

    place: str
    system_id: str | None
    """None if it is found by a key."""


@dataclass
class Units:
    structure: Structure
    rules: ManagementRules
    report: SipReport
    parents: dict[str, str] = field(default_factory=dict)
    """By unit: the one in which it is written, or "" at the top."""
    links: list[tuple[str, str]] = field(default_factory=list)
    """Parent and child, for each ArchiveUnitRefId."""
    references: dict[str, str] = field(default_factory=dict)
    """By unit: the group or the object that it refers to."""
    stubs: dict[str, Stub] = field(default_factory=dict)
    archived_groups: list[Stub] = field(default_factory=list)

    def take(self, element: Element, identity: str, parent: str, children: Children) -> None:
        if (link := children.get("ArchiveUnitRefId")) is not None:
            self.links.append((parent, text_of(link)))
            if link.text and link.text != link.text.strip():
                detail = Message(
                    "preflight-reference-blanks", "There are blanks around the ArchiveUnitRefId {id}.", id=text_of(link)
                )
                self.report.refuse(f"{MANIFEST}.CHECK_MANIFEST_MALFORMED_DATA", self.structure.place(element), detail)
            return
        self.parents[identity] = parent
        faults = list(self._take_references(element, identity, children))
        if "Management/UpdateOperation" in children:
            target = children.get("UpdateOperation/SystemId")
            self.stubs[identity] = Stub(self.structure.place(element), None if target is None else text_of(target))
        else:
            faults += self._faults(children)
        if faults:
            self.note(faults, self.structure.place(element, text_of(children.get("Content/Title"))))

    def note(self, faults: list[Fault], place: str) -> None:
        for fault in faults:
            (self.report.refuse if fault.certain else self.report.doubt)(fault.check, place, fault.detail)

    def _take_references(self, element: Element, identity: str, children: Children) -> Iterator[Fault]:
        if (reference := children.get("DataObjectReference")) is not None:
            self.references[identity] = intern(text_of(reference[0] if len(reference) else None))
            if reference.getnext() is not None and (count := len(element.findall(str(reference.tag)))) > 1:
                yield Fault(
                    f"{MANIFEST}.ARCHIVEUNIT_REFERENCES_MULTIPLE_OBJECTGROUP",
                    Message("preflight-several-groups", "It has {count}.", count=count),
                )
        if (group := children.get("DataObjectGroup")) is not None:
            target = text_of(group.find("{*}DataObjectGroupExistingReferenceId"))
            self.archived_groups.append(Stub(self.structure.place(element), target))

    def _faults(self, children: Children) -> Iterator[Fault]:
        if (content := children.get("Content")) is None:
            return
        for name in ("Title", "DescriptionLevel"):
            if f"Content/{name}" not in children:
                yield Fault(INVALID_UNIT, Message("preflight-element-missing", "It has no {name}.", name=name))
        yield from text_faults(content, INVALID_UNIT, "CHECK_UNIT_SCHEMA")
        yield from _content_faults(content)
        if "Content/EndDate" in children:
            start, end = children.get("Content/StartDate"), children["Content/EndDate"]
            if "" < moment(end) < moment(start):
                yield Fault(
                    "CHECK_UNIT_SCHEMA.CONSISTENCY",
                    Message(
                        "preflight-ends-before-start",
                        "It starts {start} and ends {end}.",
                        start=text_of(start),
                        end=text_of(end),
                    ),
                )
        if (management := children.get("Management")) is not None:
            yield from text_faults(management, INVALID_UNIT, "CHECK_UNIT_SCHEMA")
            yield from self.rules.faults(management)
        if "ArchiveUnitProfile" in children:
            self.report.skip(
                "CHECK_ARCHIVE_UNIT_PROFILE",
                Message("preflight-unit-profile-not-checked", "Whether the units follow their ArchiveUnitProfile."),
            )


def _content_faults(content: Element) -> Iterator[Fault]:
    titled = False
    for child in content:
        name = local_name(child)
        if name == "Title" and not child.attrib:
            if titled:  # Of several titles without a language, VITAM keeps the first alone.
                continue
            titled = True
        if name in _NEVER_EMPTY:
            if not child.text:
                yield Fault(INVALID_UNIT, Message("preflight-element-empty", "Its {name} is empty.", name=name))
        elif name in _DATES:
            yield from date_faults(child)
        elif name.startswith("_"):
            yield Fault(
                INVALID_UNIT,
                Message(
                    "preflight-name-reserved",
                    "The name {name} starts with '_', which VITAM keeps for itself.",
                    name=name,
                ),
                False,
            )
        elif len(child):
            yield from (fault for inner in child if local_name(inner) in _DATES for fault in date_faults(inner))
