"""The METS of an AIP, in Archivematica's profile, streamed as text: a large one is hundreds of megabytes."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import count
from urllib.parse import quote

from pipeline.base.times import timestamp
from pipeline.base.xml_text import escape
from pipeline.formats.mets import premis
from pipeline.formats.mets.file_records import DERIVED_USES, file_records, is_recorded
from pipeline.model.agent import Agent
from pipeline.model.description import Description, Field
from pipeline.model.event import Event
from pipeline.model.file import File
from pipeline.model.tree import ancestors, nested

_ROOT = (
    '<?xml version="1.0" encoding="UTF-8"?>\n<mets:mets xmlns:mets="http://www.loc.gov/METS/"'
    f' xmlns:premis="{premis.NAMESPACE}" xmlns:xlink="http://www.w3.org/1999/xlink"'
    ' xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:schemaLocation="http://www.loc.gov/METS/'
    f" http://www.loc.gov/standards/mets/version1121/mets.xsd {premis.NAMESPACE}"
    ' http://www.loc.gov/standards/premis/v3/premis.xsd"'
)
_DUBLIN_CORE = 'xmlns:dc="http://purl.org/dc/elements/1.1/" xmlns:dcterms="http://purl.org/dc/terms/"'
_OBJECT = 'MDTYPE="PREMIS:OBJECT"'


def mets_name(package_id: str) -> str:
    return f"METS.{package_id}.xml"


@dataclass
class Mets:
    id: str
    name: str
    entries: Sequence[File]
    """The whole inventory, in the order of its numbers."""
    events: Iterable[Event]
    """Ordered by file number, those of the package first."""
    description: Description
    bag_info: Sequence[Sequence[str]] = ()
    made_by: tuple[Agent, ...] = ()
    """The software and the repository that write it. The package's section names them even if it has no event."""
    _ids: Iterator[int] = field(default_factory=lambda: count(1))
    _described: dict[str, list[str]] = field(default_factory=dict)
    """By path, the ids of the sections that describe it."""

    def chunks(self) -> Iterator[str]:
        files = [entry for entry in self.entries if is_recorded(entry)]
        holding = {folder for file in files for folder in ancestors(file.path)}
        folders = [
            entry
            for entry in self.entries
            if entry.kind == "folder" and entry.in_aip and (entry.path in holding or entry.path.startswith("objects/"))
        ]
        now = timestamp()[:-1]
        yield f'{_ROOT} OBJID="{self.id}">\n<mets:metsHdr CREATEDATE="{now}"/>\n'
        yield from self._descriptive(folders, files, now)
        yield from self._administrative(files)
        yield from _file_section(files)
        physical = [*files, *(folder for folder in folders if folder.path in holding)]
        yield from self._structure(physical, 'ID="structMap_1" TYPE="physical" LABEL="Archivematica default"', True)
        if len(physical) < len(files) + len(folders):
            normative = 'ID="structMap_2" TYPE="logical" LABEL="Normative Directory Structure"'
            yield from self._structure([*files, *folders], normative, False)
        yield "</mets:mets>\n"

    def _descriptive(self, folders: Sequence[File], files: Sequence[File], now: str) -> Iterator[str]:
        """The dmdSecs of the package, its folders and its files. Of several AtoM reads the first: Dublin Core leads."""
        numbers = count()

        def section(path: str, kind: str, xml: str) -> str:
            self._described.setdefault(path, []).append(name := f"dmdSec_{next(numbers)}")
            return f'<mets:dmdSec ID="{name}" STATUS="original" CREATED="{now}">{_wrap(kind, xml)}</mets:dmdSec>\n'

        yield section("", _OBJECT, premis.entity_object(self.id, self.name))
        yield from (section("objects", *wrapped) for wrapped in _descriptions(self.description.package))
        fields = self.description.fields
        for entry in (*folders, *(file for file in files if file in fields)):
            yield from (section(entry.path, *wrapped) for wrapped in _descriptions(fields.get(entry, ())))
            if entry.kind == "folder" and entry.path != "objects":
                yield section(entry.path, _OBJECT, premis.entity_object(entry.id, premis.original_name(entry)))

    def _administrative(self, files: Sequence[File]) -> Iterator[str]:
        """An amdSec for each file, and one for the package with the events of whatever is not a listed file."""
        others: list[Event] = []
        rights_by_file = self.description.rights_by_file(files)
        for file, technical, events, rights in file_records(files, self.events, rights_by_file, others):
            sections = [self._section("techMD", _OBJECT, technical)]
            sections += [self._section("rightsMD", 'MDTYPE="PREMIS:RIGHTS"', statement) for statement in rights]
            sections += self._provenance(events, False)
            yield f'<mets:amdSec ID="amdSec_{file.number + 1}">\n{"".join(sections)}</mets:amdSec>\n'
        yield '<mets:amdSec ID="amdSec_0">\n'
        if self.bag_info:
            yield self._section("sourceMD", 'MDTYPE="OTHER" OTHERMDTYPE="BagIt"', _transfer_metadata(self.bag_info))
        yield from self._provenance(others, True)
        yield "</mets:amdSec>\n"

    def _provenance(self, events: list[Event], name_object: bool) -> Iterator[str]:
        for event in events:
            about = None
            if name_object:
                about = self.id if event.file_number is None else self.entries[event.file_number].id
            xml = premis.event_element(event, about)
            yield self._section("digiprovMD", 'MDTYPE="PREMIS:EVENT"', xml)
        for agent in premis.agent_elements(events, self.made_by if name_object else ()):
            yield self._section("digiprovMD", 'MDTYPE="PREMIS:AGENT"', agent)

    def _section(self, tag: str, kind: str, xml: str) -> str:
        return f'<mets:{tag} ID="{tag}_{next(self._ids)}">{_wrap(kind, xml)}</mets:{tag}>\n'

    def _structure(self, entries: Sequence[File], attributes: str, pointers: bool) -> Iterator[str]:
        label = escape(f"{self.name}-{self.id}")
        yield f'<mets:structMap {attributes}>\n<mets:div TYPE="Directory" LABEL="{label}" DMDID="dmdSec_0">\n'
        # AtoM looks for the package's description on the first child, so objects/ leads.
        objects = [entry for entry in entries if entry.path.partition("/")[0] == "objects"]
        rest = [entry for entry in entries if entry.path.partition("/")[0] != "objects"]
        for entry in (*nested(objects), *nested(rest)):
            if entry is None:
                yield "</mets:div>\n"
                continue
            links = f' DMDID="{" ".join(self._described[entry.path])}"' if entry.path in self._described else ""
            if entry.kind == "folder":
                links += ' ADMID="amdSec_0"' if entry.path == "objects" else ""
                yield f'<mets:div TYPE="Directory" LABEL="{escape(entry.name)}"{links}>\n'
            else:
                pointer = f'<mets:fptr FILEID="file-{entry.id}"/>' if pointers else ""
                yield f'<mets:div TYPE="Item" LABEL="{escape(entry.name)}"{links}>{pointer}</mets:div>\n'
        yield "</mets:div>\n</mets:structMap>\n"


def _wrap(kind: str, xml: str) -> str:
    return f"<mets:mdWrap {kind}><mets:xmlData>{xml}</mets:xmlData></mets:mdWrap>"


def _descriptions(fields: Sequence[Field]) -> Iterator[tuple[str, str]]:
    """The type and the XML of a section for the Dublin Core, and of one for the custom fields."""
    if standard := "".join(_field(item) for item in fields if item.prefix):
        yield 'MDTYPE="DC"', f"<dcterms:dublincore {_DUBLIN_CORE}>{standard}</dcterms:dublincore>"
    if custom := "".join(_field(item) for item in fields if not item.prefix):
        yield 'MDTYPE="OTHER" OTHERMDTYPE="CUSTOM"', custom


def _field(item: Field) -> str:
    tag = f"{item.prefix}:{item.element}" if item.prefix else item.element
    language = f' xml:lang="{escape(item.language)}"' if item.language else ""
    return f"<{tag}{language}>{escape(item.value)}</{tag}>"


def _transfer_metadata(bag_info: Sequence[Sequence[str]]) -> str:
    children = []
    for label, value in bag_info:
        tag = re.sub(r"\A(?![A-Za-z_])|[^A-Za-z0-9_.-]", "_", label)
        spelt = "" if tag == label else f' label="{escape(label)}"'
        children.append(f"<{tag}{spelt}>{escape(value)}</{tag}>")
    return f"<transfer_metadata>{''.join(children)}</transfer_metadata>"


def _href(path: str) -> str:
    """A path as a URL, or as an IRI where that is too long for a reader that tries it as a path."""
    encoded = quote(path, errors="surrogateescape")
    if len(encoded) <= 255 or (len(encoded) <= 3500 and all(len(part) <= 255 for part in encoded.split("/"))):
        return encoded
    return escape(re.sub(r"[%+#?;\[\]]", lambda reserved: quote(reserved[0]), path))


def _file_section(files: Sequence[File]) -> Iterator[str]:
    by_use: dict[str, list[File]] = defaultdict(list, original=[])
    for file in files:
        by_use[file.use].append(file)
    originals = {file.id for file in by_use["original"] + by_use.get("submissionDocumentation", [])}
    yield "<mets:fileSec>\n"
    for use, members in by_use.items():
        yield f'<mets:fileGrp USE="{escape(use)}">\n'
        for file in members:
            mime = f' MIMETYPE="{escape(file.mime_type)}"' if file.mime_type else ""
            group = file.source_id if use in DERIVED_USES and file.source_id in originals else file.id
            yield (
                f'<mets:file ID="file-{file.id}" GROUPID="Group-{group}" ADMID="amdSec_{file.number + 1}"{mime}>'
                f'<mets:FLocat xlink:href="{_href(file.path)}" LOCTYPE="OTHER"'
                ' OTHERLOCTYPE="SYSTEM"/></mets:file>\n'
            )
        yield "</mets:fileGrp>\n"
    yield "</mets:fileSec>\n"
