"""The ArchiveTransfer manifest of a SIP, streamed as text."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass

from lxml import etree

from pipeline.base.times import timestamp
from pipeline.base.xml_text import escape
from pipeline.formats.seda.elements import CATEGORIES, NAMESPACE, Element, add, arrange, ensure, written
from pipeline.formats.seda.header import Header
from pipeline.formats.seda.mending import acceptable
from pipeline.formats.seda.units import DataObject, Unit
from pipeline.model.file import File
from pipeline.settings.seda import Attachment

_END = "</ArchiveUnit>\n"


def entry_name(file: File) -> str:
    """A file's name in the SIP: its id, as VITAM takes few characters, and its extension, to identify the format."""
    extension = os.path.splitext(file.name)[1]
    return f"content/{file.id}{extension if re.fullmatch(r'[.][A-Za-z0-9_@-]{1,16}', extension) else ''}"


@dataclass(frozen=True)
class Manifest:
    header: Header
    units: Sequence[Unit]
    """One whose parent is not among them is attached to that parent, which VITAM must hold by then."""
    suffix: str = ""
    """Tells the MessageIdentifier from that of the package's other SIPs."""

    def chunks(self) -> Iterator[str]:
        parts = self.header.complete()
        management = ensure(parts, "ManagementMetadata")
        children: dict[Unit | None, list[Unit]] = defaultdict(list)
        for unit in self.units:
            for parent in unit.parents:
                children[parent].append(unit)
        own = set(self.units)
        outside = [parent for parent in children if parent not in own]
        # VITAM gives the rules of ManagementMetadata to a SIP's roots, which here are not those of the deposit.
        attached = outside != [None] or self.header.settings.attach_to
        rules = [element for element in management if attached and element.tag in CATEGORIES]
        management[:] = [element for element in management if element not in rules]

        def given(*names: str) -> str:
            return "".join(written(part) for name in names for part in parts.findall(name))

        yield (
            '<?xml version="1.0" encoding="UTF-8"?>\n'
            f'<ArchiveTransfer xmlns="{NAMESPACE}{self.header.settings.version}">\n'
            f"{given('Comment')}{given('Date') or _element('Date', timestamp())}"
            f"{_element('MessageIdentifier', parts.findtext('MessageIdentifier', '').strip() + self.suffix)}"
            f"{given('ArchivalAgreement', 'CodeListVersions')}\n<DataObjectPackage>\n"
        )
        yield from (self._object_group(unit) for unit in self.units if unit.objects)
        yield "<DescriptiveMetadata>\n"
        for top in outside:
            yield from self._branch(top, children, rules)
        yield (
            f"</DescriptiveMetadata>\n{written(management)}\n</DataObjectPackage>\n"
            f"{given('RelatedTransferReference', 'TransferRequestReplyIdentifier')}"
            f"{given('ArchivalAgency', 'TransferringAgency')}\n</ArchiveTransfer>\n"
        )

    def _branch(self, top: Unit | None, children: dict[Unit | None, list[Unit]], rules: list[Element]) -> Iterator[str]:
        stand_in = _stand_in(top, self.header.settings.attach_to)
        yield stand_in
        pending: list[tuple[Unit | None, Unit] | None] = [(top, unit) for unit in reversed(children[top])]
        while pending:
            if (link := pending.pop()) is None:
                yield _END
                continue
            parent, unit = link
            if parent is not unit.parent:
                target = f"<ArchiveUnitRefId>unit-{unit.id}</ArchiveUnitRefId>"
                yield f'<ArchiveUnit id="link-{parent.id if parent else "top"}-{unit.id}">{target}{_END}'
                continue
            yield self._opening(unit, rules if parent is None or parent.is_archived_elsewhere else [])
            pending += [None, *((unit, child) for child in reversed(children.get(unit, [])))]
        yield _END if stand_in else ""

    def _opening(self, unit: Unit, rules: list[Element]) -> str:
        holder = unit if unit.objects else unit.shares
        group = holder and _element("DataObjectGroupReferenceId", f"group-{holder.id}")
        reference = f"<DataObjectReference>{group}</DataObjectReference>" if group else ""
        if unit.description is None and not rules:
            text = f"<Content>{_heading(unit)}<OriginatingSystemId>{unit.id}</OriginatingSystemId></Content>"
        else:
            description = _described(unit)
            add(description, "Content/OriginatingSystemId", unit.id)
            for rule in (rule for rule in rules if description.find(f"Management/{rule.tag!s}") is None):
                ensure(description, "Management").append(deepcopy(rule))
            arrange(description, self.header.settings.version)
            text = "".join(map(written, description))
        return f'<ArchiveUnit id="unit-{unit.id}">{text}{reference}'

    def _object_group(self, unit: Unit) -> str:
        objects = "".join(self._object(unit, item) for item in unit.objects)
        return f'<DataObjectGroup id="group-{unit.id}">{objects}</DataObjectGroup>\n'

    def _object(self, unit: Unit, item: DataObject) -> str:
        version = f"<DataObjectVersion>{item.version}</DataObjectVersion>"
        if item.file:
            text = f'<BinaryDataObject id="object-{item.file.id}">{version}{_measured(item.file, item.name)}'
            text += "</BinaryDataObject>"
        else:
            text = f'<PhysicalDataObject id="physical-{unit.id}-{item.version}">{version}</PhysicalDataObject>'
        if item.details is None:
            return text
        # What was measured here wins over what a person declared.
        element = etree.fromstring(text)
        for detail in item.details:
            if (ours := element.find(str(detail.tag))) is None or detail.tag == "Relationship":
                element.append(deepcopy(detail))
            elif detail.tag == "FileInfo":
                ours[:] = [*(part for part in ours if detail.find(str(part.tag)) is None), *deepcopy(detail)]
        arrange(element, self.header.settings.version)
        return written(element)


def _element(name: str, text: str | None) -> str:
    return f"<{name}>{escape(text)}</{name}>" if text else ""


def _heading(unit: Unit) -> str:
    return f"<DescriptionLevel>{unit.level}</DescriptionLevel>{_element('Title', acceptable(unit.title))}"


def _described(unit: Unit) -> Element:
    description = etree.Element("ArchiveUnit") if unit.description is None else deepcopy(unit.description)
    for name, text in (("Title", acceptable(unit.title)), ("DescriptionLevel", unit.level)):
        if description.find(f"Content/{name}") is None:
            add(description, f"Content/{name}", text)
    return description


def _stand_in(unit: Unit | None, attach_to: Attachment | None) -> str:
    """Opens a unit that stands for an archived one. VITAM stores nothing of it."""
    if unit and unit.is_archived_elsewhere:
        update = written(_described(unit).find("Management/UpdateOperation"))
    elif target := Attachment(name="OriginatingSystemId", value=unit.id) if unit else attach_to:
        key = _element("MetadataName", target.name) + _element("MetadataValue", target.value)
        named = _element("SystemId", target.system_id) or f"<ArchiveUnitIdentifierKey>{key}</ArchiveUnitIdentifierKey>"
        update = f"<UpdateOperation>{named}</UpdateOperation>"
    else:
        return ""
    unit = unit or Unit("parent", None, "The unit that this deposit is attached to")
    return f'<ArchiveUnit id="archived-{unit.id}"><Management>{update}</Management><Content>{_heading(unit)}</Content>'


def _measured(file: File, name: str) -> str:
    known = _element("FormatLitteral", file.format_name) + _element("MimeType", file.mime_type)
    identification = f"<FormatIdentification>{known}{_element('FormatId', file.puid)}</FormatIdentification>"
    size = f"<Size>{file.size}</Size>" if file.size else ""  # The schema has no size 0.
    return (
        f'<Uri>{entry_name(file)}</Uri><MessageDigest algorithm="SHA-256">{file.sha256}</MessageDigest>'
        f"{size}{identification if file.puid else ''}<FileInfo>"
        f"{_element('Filename', acceptable(name or file.given_name))}<LastModified>{file.modified}</LastModified>"
        "</FileInfo>"
    )
