"""The objects that a manifest declares: their usages, their groups, and their files' names."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from sys import intern
from typing import NamedTuple

from pipeline.formats.seda.check.codes import MANIFEST, NOT_VALID, NUMBER, VERSION
from pipeline.formats.seda.check.report import SipReport
from pipeline.formats.seda.check.structure import Children, Element, Structure, text_of
from pipeline.formats.seda.check.values import text_faults
from pipeline.message import Message

ALGORITHMS = {"MD5": "md5", "SHA-1": "sha1", "SHA-256": "sha256", "SHA-384": "sha384", "SHA-512": "sha512"}
MASTERS = ("BinaryMaster", "PhysicalMaster")
_BINARY = ("BinaryMaster", "Dissemination", "Thumbnail", "TextContent")
_PHYSICAL = ("PhysicalMaster", "Dissemination")
_NUMBER = re.compile(r"\+?[0-9]{1,9}")
_SCHEMA = "CHECK_OBJECT_GROUP_SCHEMA"


class Binary(NamedTuple):
    uri: str
    filename: str
    algorithm: str
    digest: str
    size: int | None
    format_id: str

    @property
    def place(self) -> str:
        return f"{self.uri} ({self.filename[:120]})" if self.filename else self.uri


@dataclass
class Objects:
    structure: Structure
    report: SipReport
    keep_digests: bool
    binaries: list[Binary] = field(default_factory=list)
    group_of: dict[str, str] = field(default_factory=dict)
    """By object. One that has no group is a group of its own."""
    versions: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """By group, such as `BinaryMaster_1`."""

    def take(self, element: Element, identity: str, group: str, children: Children, physical: bool) -> None:
        self.group_of[identity] = group
        version = self._version(element, text_of(children.get("DataObjectVersion")), physical)
        if version in (others := self.versions.get(group, ())):
            self.report.refuse(
                MANIFEST,
                self.structure.place(element),
                Message(
                    "preflight-version-repeated", "The group {group} has {version} twice.", group=group, version=version
                ),
            )
        self.versions[group] = (*others, version)
        where = "PhysicalId" if physical else "Uri"
        filename = text_of(children.get("FileInfo/Filename"))
        binary = None
        if not (location := text_of(children.get(where))):
            self.report.refuse(
                f"{VERSION}.EMPTY_REQUIRED_FIELD",
                self.structure.place(element),
                Message("preflight-element-missing", "It has no {name}.", name=where),
            )
        elif not physical:
            self.binaries.append(binary := self._binary(element, location, filename, children))
        for fault in text_faults(element, _SCHEMA, _SCHEMA):
            note = self.report.refuse if fault.certain else self.report.doubt
            note(fault.check, binary.place if binary else self.structure.place(element), fault.detail)

    def _version(self, element: Element, written: str, physical: bool) -> str:
        own, other = (_PHYSICAL, _BINARY) if physical else (_BINARY, _PHYSICAL)
        usage, _, number = (written or own[0]).partition("_")
        if usage in own and (not number or _NUMBER.fullmatch(number)):
            return intern(f"{usage}_{number or 1}")
        check = "INVALID_DATAOBJECTVERSION"
        if usage in other and usage not in own:
            check = "PDO_DATAOBJECTIONVERSION_BINARYMASTER" if physical else "BDO_DATAOBJECTIONVERSION_PHYSICALMASTER"
        self.report.refuse(
            f"{VERSION}.{check}",
            self.structure.place(element),
            Message("preflight-version-invalid", "Its version is '{version}'.", version=written),
        )
        return written

    def _binary(self, element: Element, uri: str, filename: str, children: Children) -> Binary:
        digest = children.get("MessageDigest")
        algorithm = None if digest is None else digest.get("algorithm")
        if algorithm is None:
            self.report.refuse(
                NOT_VALID,
                self.structure.place(element),
                Message("preflight-digest-missing", "It has no MessageDigest with an algorithm."),
            )
        elif algorithm not in ALGORITHMS:
            self.report.refuse(
                f"{VERSION}.INVALIDE_ALGO",
                self.structure.place(element),
                Message("preflight-algorithm-unknown", "It is '{algorithm}'.", algorithm=algorithm),
            )
        size = text_of(children.get("Size")).removeprefix("+")
        return Binary(
            uri,
            filename,
            ALGORITHMS.get(algorithm or "", ""),
            text_of(digest) if self.keep_digests else "",
            int(size) if size.isdecimal() and len(size) < 100 else None,
            intern(text_of(children.get("FormatIdentification/FormatId"))),
        )

    def check_files(self, sizes: Mapping[str, int]) -> None:
        declared, held = {binary.uri for binary in self.binaries}, {name for name in sizes if "/" in name}
        surplus = len(held) - len(declared)
        check = "MANIFEST_INFERIOR_BDO" if surplus > 0 else "MANIFEST_SUPERIOR_BDO" if surplus else "INVALID_URI"
        for uri in sorted(declared - held):
            self.report.refuse(
                f"{NUMBER}.{check}",
                uri,
                Message("preflight-file-missing", "The manifest declares it, and the SIP does not hold it."),
            )
        for name in sorted(held - declared):
            self.report.refuse(
                f"{NUMBER}.{check}",
                name,
                Message("preflight-file-undeclared", "The SIP holds it, and the manifest does not declare it."),
            )
