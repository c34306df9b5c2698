"""The ArchiveTransfer manifest of a SIP, streamed as text."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from pipeline.formats.inventory import File, timestamp
from pipeline.formats.names import legible
from pipeline.formats.text import readable
from pipeline.formats.tree import nested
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
    entries: Sequence[File]
    """The folders and files that become archive units, under one root unit."""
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
        yield from (_object_group(entry) for entry in self.entries if entry.kind == "file")
        yield "<DescriptiveMetadata>\n"
        yield f'<ArchiveUnit id="unit-root">{_content("RecordGrp", self.title, self.message_id)}\n'
        for entry in nested(self.entries):
            if entry is None:
                yield "</ArchiveUnit>\n"
            elif entry.kind == "folder":
                yield f'<ArchiveUnit id="unit-{entry.id}">{_content("RecordGrp", entry.given_name, entry.id)}\n'
            else:
                yield (
                    f'<ArchiveUnit id="unit-{entry.id}">{_content("Item", entry.given_name, entry.id)}'
                    f"<DataObjectReference>{_element('DataObjectGroupReferenceId', f'group-{entry.id}')}"
                    "</DataObjectReference></ArchiveUnit>\n"
                )
        yield (
            "</ArchiveUnit>\n</DescriptiveMetadata>\n<ManagementMetadata>"
            f"{_element('OriginatingAgencyIdentifier', seda.originating_agency)}"
            f"{_element('SubmissionAgencyIdentifier', seda.submission_agency)}</ManagementMetadata>\n"
            f"</DataObjectPackage>\n<ArchivalAgency>{_element('Identifier', seda.archival_agency)}</ArchivalAgency>\n"
            f"<TransferringAgency>{_element('Identifier', seda.transferring_agency)}</TransferringAgency>\n"
            "</ArchiveTransfer>\n"
        )


def _element(name: str, text: str | None) -> str:
    return f"<{name}>{escape(text)}</{name}>" if text else ""


def _content(level: str, title: str, uuid: str) -> str:
    return (
        f"<Content><DescriptionLevel>{level}</DescriptionLevel>{_element('Title', acceptable(title))}"
        f"<OriginatingSystemId>{uuid}</OriginatingSystemId></Content>"
    )


def _object_group(file: File) -> str:
    known = _element("FormatLitteral", file.format_name) + _element("MimeType", file.mime_type)
    identification = f"<FormatIdentification>{known}{_element('FormatId', file.puid)}</FormatIdentification>"
    size = f"<Size>{file.size}</Size>" if file.size else ""  # The schema has no size 0.
    return (
        f'<DataObjectGroup id="group-{file.id}"><BinaryDataObject id="object-{file.id}">'
        f"<DataObjectVersion>BinaryMaster_1</DataObjectVersion><Uri>{entry_name(file)}</Uri>"
        f'<MessageDigest algorithm="SHA-256">{file.sha256}</MessageDigest>{size}{identification if file.puid else ""}'
        f"<FileInfo>{_element('Filename', acceptable(file.given_name))}<LastModified>{file.modified}</LastModified>"
        "</FileInfo></BinaryDataObject></DataObjectGroup>\n"
    )
