"""Resip's import of a folder tree: `__ArchiveUnitMetadata.xml`, `__Usage_N__name`, `##group##` and links."""

import posixpath
import re
from collections.abc import Iterable, Sequence

from lxml import etree

from pipeline.base.digests import ALGORITHMS, digest_file
from pipeline.errors import FileProblem
from pipeline.formats.seda.deposit import Deposit
from pipeline.formats.seda.elements import Element, read_fragments
from pipeline.formats.seda.units import MASTER, DataObject, Unit, unit_for
from pipeline.message import Message, about_file
from pipeline.model.file import File
from pipeline.model.file_facts import LINK_TARGET
from pipeline.model.tree import nested

_USAGES = {usage.lower(): usage for usage in (MASTER, "Dissemination", "Thumbnail", "TextContent", "PhysicalMaster")}
_PREFIXED = re.compile(rf"__({'|'.join(_USAGES)})(?:_(\d{{1,9}}))?__?(.+)", re.IGNORECASE | re.DOTALL | re.ASCII)
_UNIT_FILES = ("__archiveunitmetadata.xml", "archiveunitcontent.xml", "archiveunitmanagement.xml")
_OBJECT_FILES = {f"{kind.lower()}metadata.xml": kind for kind in ("BinaryDataObject", "PhysicalDataObject")}
_GIVEN_BY_US = ("DataObjectGroupId", "DataObjectGroupReferenceId", "DataObjectSystemId", "DataObjectGroupSystemId")


def prefixed(file: File) -> DataObject | None:
    """The object that a name such as `__BinaryMaster_1__letter.pdf` makes of a file."""
    match = _PREFIXED.fullmatch(file.given_name)
    return DataObject(file, _USAGES[match[1].lower()], int(match[2] or 1), match[3]) if match else None


def is_resip_file(entry: File) -> bool:
    named_so = entry.given_name.lower() in _UNIT_FILES or prefixed(entry) is not None
    return named_so and entry.kind == "file" and entry.origin != "extracted"


def read_folders(deposit: Deposit, entries: Iterable[File], root: Unit) -> list[Unit]:
    """The units of the tree. `root` stands for the deposit's own folder, and is not among them."""
    units: list[Unit] = []
    by_entry: dict[File, Unit] = {}
    above = [(root, False)]
    for entry in nested(entries):
        holder, in_group = above[-1]
        if entry is None:
            above.pop()
        elif is_resip_file(entry):
            with deposit.remarks.gathering():
                _take(deposit, entry, holder)
        elif in_group and entry.origin != "extracted":
            cause = Message(
                "resip-group-stray",
                "a ##group## folder can hold only files named like __BinaryMaster_1__name. Move or rename it.",
            )
            deposit.remarks.problems.append(about_file(entry.path, cause))
            if entry.kind == "folder":
                above.append(above[-1])
        elif _is_group(entry):
            by_entry[entry] = holder
            above.append((holder, True))
        else:
            units.append(by_entry.setdefault(entry, unit_for(entry, holder)))
            if entry.kind == "folder":
                above.append((units[-1], False))
    for unit in (root, *units):
        _pair_details(deposit, unit)
    _follow_links(deposit, by_entry)
    return units


def _is_group(entry: File) -> bool:
    return entry.kind == "folder" and entry.given_name.startswith("##") and entry.given_name.endswith("##")


def _take(deposit: Deposit, file: File, unit: Unit) -> None:
    if (item := prefixed(file)) is None:
        parts = read_fragments(deposit.text(file), file.path, "ArchiveUnit")
        unit.description = etree.Element("ArchiveUnit") if unit.description is None else unit.description
        unit.description.extend(list(parts))
        unit.source = file.path
        return
    if kind := _OBJECT_FILES.get(item.name.lower()):
        details = read_fragments(deposit.text(file), file.path, kind)
        if (said := details.findtext("DataObjectVersion", item.version).strip()) not in (item.version, item.usage):
            cause = Message(
                "resip-version-differs",
                "its name says {named}, and its DataObjectVersion {stated}.",
                named=item.version,
                stated=said,
            )
            raise FileProblem(file.path, None, cause)
        etree.strip_elements(details, *_GIVEN_BY_US)
        item = DataObject(None, item.usage, item.number, file.path, details)
    physical = kind == "PhysicalDataObject"
    if item.usage != "Dissemination" and physical != (item.usage == "PhysicalMaster"):
        if physical:
            cause = Message("resip-usage-not-physical", "{usage} is no usage of a physical object.", usage=item.usage)
        else:
            cause = Message("resip-usage-not-binary", "{usage} is no usage of a binary object.", usage=item.usage)
        raise FileProblem(file.path, None, cause)
    unit.objects.append(item)


def _pair_details(deposit: Deposit, unit: Unit) -> None:
    """Give each file what its `__…BinaryDataObjectMetadata.xml` says."""
    for said in [item for item in unit.objects if item.details is not None and item.details.tag == "BinaryDataObject"]:
        unit.objects.remove(said)
        for place, item in enumerate(unit.objects):
            if item.file and item.version == said.version and said.details is not None:
                unit.objects[place] = item._replace(details=said.details)
                _check_digest(deposit, item.file, said.details, said.name)
                break
        else:
            cause = Message(
                "resip-described-file-missing",
                "there is no file __{version}__… beside it to describe.",
                version=said.version,
            )
            deposit.remarks.problems.append(about_file(said.name, cause))


def _check_digest(deposit: Deposit, file: File, details: Element, source: str) -> None:
    for declared in details.findall("MessageDigest"):
        algorithm = declared.get("algorithm", "").lower().replace("-", "")
        if algorithm in ALGORITHMS:
            if digest_file(deposit.root / file.path, [algorithm])[algorithm] != (declared.text or "").strip().lower():
                cause = Message(
                    "resip-digest-differs", "does not have the digest that {source} gives for it.", source=source
                )
                deposit.remarks.problems.append(about_file(file.path, cause))


def _follow_links(deposit: Deposit, by_entry: dict[File, Unit]) -> None:
    """Give each link's target the link's folder as another parent, or share its objects with that folder.

    A link is never followed on disk: its target is looked up among the names as they were deposited.
    """
    links: Sequence[File] = [entry for entry in deposit.entries if entry.kind == "link"]
    as_deposited = {entry.original_path: entry for entry in by_entry} if links else {}
    for link in links:
        folder = posixpath.dirname(link.original_path)
        target = as_deposited.get(posixpath.normpath(posixpath.join(folder, link[LINK_TARGET] or "")))
        if target is None or folder not in as_deposited:
            cause = Message(
                "resip-link-unusable",
                "is not in the SIP. A link must lie in a folder of the deposit, "
                "and name another of its files or folders by a relative path.",
            )
            deposit.remarks.warnings.append(about_file(link.original_path, cause))
            continue
        parent, unit = by_entry[as_deposited[folder]], by_entry[target]
        if not _is_group(target):
            unit.other_parents += () if parent in unit.parents else (parent,)
        elif parent.objects or parent.shares:
            cause = Message("resip-link-second-group", "gives its folder a second group of objects.")
            deposit.remarks.problems.append(about_file(link.original_path, cause))
        elif unit.objects:
            parent.shares = unit
