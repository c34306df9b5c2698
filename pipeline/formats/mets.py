"""The METS of an AIP, in Archivematica's profile, streamed as text: a large one is hundreds of megabytes."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import count, groupby
from urllib.parse import quote

from pipeline.formats import premis
from pipeline.formats.inventory import Event, File, timestamp
from pipeline.formats.tree import ancestors, nested
from pipeline.formats.xml_text import escape

_ROOT = (
    '<?xml version="1.0" encoding="UTF-8"?>\n<mets:mets xmlns:mets="http://www.loc.gov/METS/"'
    f' xmlns:premis="{premis.NAMESPACE}" xmlns:xlink="http://www.w3.org/1999/xlink"'
    ' xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:schemaLocation="http://www.loc.gov/METS/'
    f" http://www.loc.gov/standards/mets/version1121/mets.xsd {premis.NAMESPACE}"
    ' http://www.loc.gov/standards/premis/v3/premis.xsd"'
)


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
    agents: Sequence[premis.Agent]
    bag_info: Sequence[Sequence[str]] = ()
    _ids: Iterator[int] = field(default_factory=lambda: count(1))

    def chunks(self) -> Iterator[str]:
        files = [entry for entry in self.entries if _is_listed(entry)]
        holding = {folder for file in files for folder in ancestors(file.path)}
        folders = [
            entry
            for entry in self.entries
            if entry.kind == "folder" and entry.in_aip and (entry.path in holding or entry.path.startswith("objects/"))
        ]
        now = timestamp()[:-1]
        yield f'{_ROOT} OBJID="{self.id}">\n<mets:metsHdr CREATEDATE="{now}"/>\n'
        yield _dmd("dmdSec_0", now, premis.entity_object(self.id, self.name))
        for folder in folders:
            yield _dmd(
                f"dmdSec_{folder.number + 1}", now, premis.entity_object(folder.id, premis.original_name(folder))
            )
        yield from self._administrative(files)
        yield from _file_section(files)
        physical = [*files, *(folder for folder in folders if folder.path in holding)]
        yield from self._structure(physical, 'ID="structMap_1" TYPE="physical" LABEL="Archivematica default"', True)
        if len(physical) < len(files) + len(folders):
            normative = 'ID="structMap_2" TYPE="logical" LABEL="Normative Directory Structure"'
            yield from self._structure([*files, *folders], normative, False)
        yield "</mets:mets>\n"

    def _administrative(self, files: Sequence[File]) -> Iterator[str]:
        """An amdSec for each file, and one for the package with the events of whatever is not a listed file."""
        others: list[Event] = []
        groups = groupby(self.events, lambda event: -1 if event.file_number is None else event.file_number)
        group = next(groups, None)
        links, agents = premis.agent_links(self.agents), [premis.agent(agent) for agent in self.agents]
        for file in files:
            events: list[Event] = []
            while group and group[0] <= file.number:
                (events if group[0] == file.number else others).extend(group[1])
                group = next(groups, None)
            technical = self._section("techMD", 'MDTYPE="PREMIS:OBJECT"', premis.file_object(file))
            provenance = "".join(self._provenance(events, links, agents, False))
            yield f'<mets:amdSec ID="amdSec_{file.number + 1}">\n{technical}{provenance}</mets:amdSec>\n'
        while group:
            others.extend(group[1])
            group = next(groups, None)
        yield '<mets:amdSec ID="amdSec_0">\n'
        if self.bag_info:
            yield self._section("sourceMD", 'MDTYPE="OTHER" OTHERMDTYPE="BagIt"', _transfer_metadata(self.bag_info))
        yield from self._provenance(others, links, agents, True)
        yield "</mets:amdSec>\n"

    def _provenance(self, events: list[Event], links: str, agents: list[str], name_object: bool) -> Iterator[str]:
        for event in events:
            about = self.id if event.file_number is None else self.entries[event.file_number].id
            by = premis.agent_links([premis.person(event.agent)]) if event.agent else ""
            xml = premis.event(event, links + by, about if name_object else None)
            yield self._section("digiprovMD", 'MDTYPE="PREMIS:EVENT"', xml)
        people = sorted({event.agent for event in events if event.agent})
        for agent in (*agents, *(premis.agent(premis.person(name)) for name in people)):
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
            elif entry.kind == "folder":
                link = 'ADMID="amdSec_0"' if entry.path == "objects" else f'DMDID="dmdSec_{entry.number + 1}"'
                yield f'<mets:div TYPE="Directory" LABEL="{escape(entry.name)}" {link}>\n'
            else:
                pointer = f'<mets:fptr FILEID="file-{entry.id}"/>' if pointers else ""
                yield f'<mets:div TYPE="Item" LABEL="{escape(entry.name)}">{pointer}</mets:div>\n'
        yield "</mets:div>\n</mets:structMap>\n"


def _is_listed(entry: File) -> bool:
    return entry.kind == "file" and entry.in_aip and entry.use != "log"


def _wrap(kind: str, xml: str) -> str:
    return f"<mets:mdWrap {kind}><mets:xmlData>{xml}</mets:xmlData></mets:mdWrap>"


def _dmd(section_id: str, created: str, xml: str) -> str:
    wrapped = _wrap('MDTYPE="PREMIS:OBJECT"', xml)
    return f'<mets:dmdSec ID="{section_id}" STATUS="original" CREATED="{created}">{wrapped}</mets:dmdSec>\n'


def _transfer_metadata(bag_info: Sequence[Sequence[str]]) -> str:
    children = []
    for label, value in bag_info:
        tag = re.sub(r"\A(?![A-Za-z_])|[^A-Za-z0-9_.-]", "_", label)
        spelt = "" if tag == label else f' label="{escape(label)}"'
        children.append(f"<{tag}{spelt}>{escape(value)}</{tag}>")
    return f"<transfer_metadata>{''.join(children)}</transfer_metadata>"


def _file_section(files: Sequence[File]) -> Iterator[str]:
    by_use: dict[str, list[File]] = defaultdict(list, original=[])
    for file in files:
        by_use[file.use].append(file)
    yield "<mets:fileSec>\n"
    for use, members in by_use.items():
        yield f'<mets:fileGrp USE="{escape(use)}">\n'
        for file in members:
            mime = f' MIMETYPE="{escape(file.mime_type)}"' if file.mime_type else ""
            yield (
                f'<mets:file ID="file-{file.id}" GROUPID="Group-{file.id}" ADMID="amdSec_{file.number + 1}"{mime}>'
                f'<mets:FLocat xlink:href="{quote(file.path, errors="surrogateescape")}" LOCTYPE="OTHER"'
                ' OTHERLOCTYPE="SYSTEM"/></mets:file>\n'
            )
        yield "</mets:fileGrp>\n"
    yield "</mets:fileSec>\n"
