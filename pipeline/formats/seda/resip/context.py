"""Resip's files about the whole transfer: ExportContext.config, the two `__…Metadata.xml`, and exclusion patterns."""

import json
import re
from dataclasses import dataclass, field
from typing import Any
from unicodedata import normalize

from lxml import etree

from pipeline.errors import FileProblem, suggestion
from pipeline.formats.seda.deposit import Deposit
from pipeline.formats.seda.elements import Element, add, ensure, read_fragments
from pipeline.formats.seda.header import TRANSFER_PARTS, Header
from pipeline.message import Message
from pipeline.model.file import File

_TEXTS = {
    "comment": "Comment",
    "date": "Date",
    "messageIdentifier": "MessageIdentifier",
    "archivalAgreement": "ArchivalAgreement",
    "transferRequestReplyIdentifier": "TransferRequestReplyIdentifier",
    "archivalAgencyIdentifier": "ArchivalAgency/Identifier",
    "transferringAgencyIdentifier": "TransferringAgency/Identifier",
}
_FRAGMENTS = {
    "codeListVersionsXmlData": "CodeListVersions",
    "archivalAgencyOrganizationDescriptiveMetadataXmlData": "ArchivalAgency/OrganizationDescriptiveMetadata",
    "transferringAgencyOrganizationDescriptiveMetadataXmlData": "TransferringAgency/OrganizationDescriptiveMetadata",
    "managementMetadataXmlData": "ManagementMetadata",
}


@dataclass
class Context:
    found: bool = False
    """Whether the deposit has any of these files, and so was prepared for Resip."""
    excluded: list[re.Pattern[str]] = field(default_factory=list)
    kept_metadata: set[str] | None = None
    """The only elements of Content to send."""

    def excludes(self, entry: File) -> bool:
        name = normalize("NFC", entry.given_name)
        return entry.kind == "file" and any(pattern.fullmatch(name) for pattern in self.excluded)


def read_context(deposit: Deposit, header: Header, kept_metadata: set[str] | None) -> Context:
    """Lay what the files say over the header. The XML files win over the config.

    `kept_metadata` is the filter of the settings, which holds unless the deposit has a config.
    """
    context = Context(kept_metadata=kept_metadata)
    if file := deposit.find("ExportContext.config"):
        context.found = True
        with deposit.remarks.gathering():
            context.kept_metadata = read_config(deposit.text(file), file.path, header)
    if file := deposit.find("__GlobalMetadata.xml"):
        context.found = True
        with deposit.remarks.gathering():
            parts = read_fragments(deposit.text(file), file.path, "ArchiveTransfer")
            for part in (part for part in parts if part.tag not in TRANSFER_PARTS):
                cause = Message(
                    "resip-header-part-unknown",
                    "{element} is no part of a transfer's header. {suggestion}",
                    element=part.tag,
                    suggestion=suggestion(str(part.tag), TRANSFER_PARTS),
                )
                raise FileProblem(file.path, part.sourceline, cause)
            header.lay_parts(parts)
    if file := deposit.find("__ManagementMetadata.xml"):
        context.found = True
        with deposit.remarks.gathering():
            parts = etree.Element("ArchiveTransfer")
            parts.append(read_fragments(deposit.text(file), file.path, "ManagementMetadata"))
            header.lay_parts(parts)
    if file := deposit.find("ExcludePatterns.config"):
        context.found = True
        with deposit.remarks.gathering():
            patterns = _json(deposit.text(file), file.path, list, '["Thumbs.db", ".*~"]')
            context.excluded = [_pattern(file, text) for text in patterns]
    return context


def _json(text: str, path: str, kind: type, example: str) -> Any:
    try:
        value = json.loads(text, strict=False)
    except json.JSONDecodeError as error:
        cause = Message("resip-json-invalid", "this is not valid JSON: {reason}.", reason=error.msg)
        raise FileProblem(path, error.lineno, cause) from None
    except (ValueError, RecursionError):
        value = None
    if not isinstance(value, kind):
        cause = Message("resip-json-shape", "it must look like {example}, as Resip saves it.", example=example)
        raise FileProblem(path, None, cause)
    return value


def _pattern(file: File, text: object) -> re.Pattern[str]:
    try:
        return re.compile(normalize("NFC", str(text)))
    except (re.error, RecursionError, OverflowError) as error:
        cause = Message(
            "resip-pattern-invalid",
            "'{pattern}' cannot be read as a regular expression: {reason}.",
            pattern=str(text),
            reason=error,
        )
        raise FileProblem(file.path, None, cause) from None


def read_config(saved: str, file: str, header: Header) -> set[str] | None:
    """Lay a config's text over the header. Returns the only elements of Content to send, or None if all are sent."""
    config = _json(saved, file, dict, '{"archiveTransferGlobalMetadata": {...}, ...}')
    general, kept = config.get("archiveTransferGlobalMetadata") or {}, config.get("keptMetadataList") or []
    if not (isinstance(general, dict) and isinstance(kept, list)):
        cause = Message(
            "resip-config-shape", "archiveTransferGlobalMetadata must be {{...}}, and keptMetadataList [...]."
        )
        raise FileProblem(file, None, cause)
    given = config | general | ({"date": None} if general.get("nowFlag", True) else {})
    parts = etree.Element("ArchiveTransfer")
    for key, path in (_TEXTS | _FRAGMENTS).items():
        if not isinstance(text := given.get(key) or "", str):
            cause = Message("resip-config-no-text", "{key} must be text, in quotes.", key=key)
            raise FileProblem(file, None, cause)
        if text.strip() and key in _TEXTS:
            add(parts, path, text.strip())
        elif text.strip():
            above, _, name = path.rpartition("/")
            holder: Element = ensure(parts, above) if above else parts
            place = Message("key-of-file", "{file}, in {key}", file=file, key=key)
            holder.append(read_fragments(text, place, name))
    header.lay_parts(parts)
    return {str(name).strip() for name in kept} if config.get("metadataFilterFlag") is True else None
