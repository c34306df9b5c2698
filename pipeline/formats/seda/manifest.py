"""The ArchiveTransfer manifest of a SIP, streamed as text."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from pipeline.formats.inventory import File, timestamp
from pipeline.formats.names import legible
from pipeline.formats.seda.units import DataObject, Unit
from pipeline.formats.text import readable
from pipeline.formats.xml_text import escape
from pipeline.settings.vitam import SedaSettings

_ENTITY = re.compile("&(?=[a-zA-Z][a-zA-Z0-9]+;)")


def entry_name(file: File) -> str:
    """VITAM takes few characters in an entry's name. The extension stays, since it helps to identify the format."""
    extension = os.path.splitext(file.name)[1]
    return f"content/{file.id}{extension if re.fullmatch(r'[.][A-Za-z0-9_@-]{1,16}', extension) else ''}"


def acceptable(name: str) -> str:
    """A name without what VITAM takes for markup: look-alikes stand in for `<`, `>` and an entity's `&`."""
    text = _ENTITY.sub("\uff06", readable(legible(name)).replace("<", "\u2039").replace(">", "\u203a"))
    return text if text.strip() else f"'{text}'"


@dataclass(frozen=True)
class Manifest:
    message_id: str
    title: str
    units: Sequence[Unit]
    """One whose parent is not among them is attached to that parent, which VITAM must hold by then."""
    settings: SedaSettings

    def chunks(self) -> Iterator[str]:
        seda = self.settings
        yield (
            '<?xml version="1.0" encoding="UTF-8"?>\n'
            f'<ArchiveTransfer xmlns="fr:gouv:culture:archivesdefrance:seda:v{seda.version}">\n'
            f"{_element('Comment', acceptable(self.title))}<Date>{timestamp()}</Date>"
            f"{_element('MessageIdentifier', self.message_id)}{_element('ArchivalAgreement', seda.archival_agreement)}"
            "<CodeListVersions/>\n<DataObjectPackage>\n"
        )
        yield from (_object_group(unit) for unit in self.units if unit.objects)
        yield "<DescriptiveMetadata>\n"
        yield from self._tree()
        yield (
            "</DescriptiveMetadata>\n<ManagementMetadata>"
            f"{_element('OriginatingAgencyIdentifier', seda.originating_agency)}"
            f"{_element('SubmissionAgencyIdentifier', seda.submission_agency)}</ManagementMetadata>\n"
            f"</DataObjectPackage>\n<ArchivalAgency>{_element('Identifier', seda.archival_agency)}</ArchivalAgency>\n"
            f"<TransferringAgency>{_element('Identifier', seda.transferring_agency)}</TransferringAgency>\n"
            "</ArchiveTransfer>\n"
        )

    def _tree(self) -> Iterator[str]:
        children: dict[Unit | None, list[Unit]] = defaultdict(list)
        for unit in self.units:
            children[unit.parent].append(unit)
        own = set(self.units)
        for top in (parent for parent in children if parent not in own):
            if top:
                yield _stand_in(top)
            pending: list[Unit | None] = [*([None] if top else []), *reversed(children[top])]
            while pending:
                if (inner := pending.pop()) is None:
                    yield "</ArchiveUnit>\n"
                else:
                    yield _opening(inner)
                    pending += [None, *reversed(children.get(inner, []))]


def _element(name: str, text: str | None) -> str:
    return f"<{name}>{escape(text)}</{name}>" if text else ""


def _opening(unit: Unit) -> str:
    reference = f"<DataObjectGroupReferenceId>group-{unit.id}</DataObjectGroupReferenceId>"
    return (
        f'<ArchiveUnit id="unit-{unit.id}"><Content><DescriptionLevel>{unit.level}</DescriptionLevel>'
        f"{_element('Title', acceptable(unit.title))}<OriginatingSystemId>{unit.id}</OriginatingSystemId></Content>"
        f"{f'<DataObjectReference>{reference}</DataObjectReference>' if unit.objects else ''}"
    )


def _stand_in(unit: Unit) -> str:
    """Opens a unit that stands for an archived one. VITAM stores nothing of it."""
    key = f"<MetadataName>OriginatingSystemId</MetadataName><MetadataValue>{unit.id}</MetadataValue>"
    return (
        f'<ArchiveUnit id="archived-{unit.id}"><Management><UpdateOperation>'
        f"<ArchiveUnitIdentifierKey>{key}</ArchiveUnitIdentifierKey></UpdateOperation></Management>"
        f"<Content><DescriptionLevel>{unit.level}</DescriptionLevel>"
        f"{_element('Title', acceptable(unit.title))}</Content>"
    )


def _object_group(unit: Unit) -> str:
    return f'<DataObjectGroup id="group-{unit.id}">{"".join(map(_object, unit.objects))}</DataObjectGroup>\n'


def _object(item: DataObject) -> str:
    file = item.file
    known = _element("FormatLitteral", file.format_name) + _element("MimeType", file.mime_type)
    identification = f"<FormatIdentification>{known}{_element('FormatId', file.puid)}</FormatIdentification>"
    size = f"<Size>{file.size}</Size>" if file.size else ""  # The schema has no size 0.
    return (
        f'<BinaryDataObject id="object-{file.id}">'
        f"<DataObjectVersion>{item.usage}_{item.number}</DataObjectVersion><Uri>{entry_name(file)}</Uri>"
        f'<MessageDigest algorithm="SHA-256">{file.sha256}</MessageDigest>{size}{identification if file.puid else ""}'
        f"<FileInfo>{_element('Filename', acceptable(file.given_name))}<LastModified>{file.modified}</LastModified>"
        "</FileInfo></BinaryDataObject>"
    )
