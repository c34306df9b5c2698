"""Runs every check on a SIP."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from sys import intern

from lxml import etree

from pipeline.formats.seda.check import links
from pipeline.formats.seda.check.codes import INVALID_UNIT, NOT_VALID, NOT_XML, OBJECTS_STEP
from pipeline.formats.seda.check.container import DAMAGE, Container, NotAContainer, check_entries, open_container
from pipeline.formats.seda.check.content import ContentCheck, Identify
from pipeline.formats.seda.check.header import check_agencies, check_contract
from pipeline.formats.seda.check.management import ManagementRules
from pipeline.formats.seda.check.objects import Objects
from pipeline.formats.seda.check.reading import parts, read_namespace
from pipeline.formats.seda.check.referentials import Referentials, load_referentials
from pipeline.formats.seda.check.report import SipReport
from pipeline.formats.seda.check.structure import NAME, Children, Element, Structure, line_of, text_of
from pipeline.formats.seda.check.units import Units
from pipeline.formats.seda.check.values import text_faults
from pipeline.message import Message
from pipeline.settings.preflight import PreflightSettings


@dataclass(frozen=True)
class Preflight:
    known: Referentials
    schemas: Path | None
    levels: Collection[str]
    identify: Identify
    scratch: Path | None = None
    """Where files are unpacked to be identified. By default, the system's temporary folder."""

    @classmethod
    def of(cls, settings: PreflightSettings, identify: Identify, scratch: Path | None = None) -> "Preflight":
        known = load_referentials(settings.referentials) if settings.referentials else Referentials()
        return cls(known, settings.schemas, settings.classification_levels, identify, scratch)

    def check_sip(self, path: Path, *, own: bool = False) -> SipReport:
        """Make every check. With `own`, the manifest's digests and formats are trusted: we have just found them."""
        report = SipReport()
        for name in self.known.unread:
            report.skip(
                "",
                Message(
                    "preflight-referential-unread",
                    "{name}, among the referentials: it holds no agencies, rules, contracts or the like.",
                    name=name,
                ),
            )
        report.skip(
            "SANITY_CHECK_SIP",
            Message("preflight-viruses-not-checked", "Viruses, as VITAM's own antivirus would find them."),
        )
        try:
            with open_container(path) as container:
                check_entries(container, report)
                if not (container.manifest_name and self._check_manifest(container, report, own)):
                    report.skip(
                        "",
                        Message(
                            "preflight-manifest-unread", "Everything that the manifest declares: it cannot be read."
                        ),
                    )
        except NotAContainer as error:
            report.refuse("CHECK_CONTAINER", path.name, str(error))
        except (*DAMAGE, OSError) as error:
            if isinstance(error, OSError) and error.errno not in (None, 22):  # 22: a damaged offset was sought.
                raise
            report.refuse(
                "CHECK_CONTAINER",
                path.name,
                Message("preflight-container-damaged", "It is damaged or incomplete: {error}.", error=error),
            )
        return report

    def _check_manifest(self, container: Container, report: SipReport, own: bool) -> bool:
        """Check the manifest and all that it declares. False if it cannot be read."""
        name = str(container.manifest_name)
        try:
            if not (namespace := read_namespace(container, report)):
                return False
            structure = Structure(namespace, name, report)
            rules = ManagementRules(self.known.rules, self.levels, report)
            manifest = _Manifest(
                structure, Objects(structure, report, not own), Units(structure, rules, report), report
            )
            header = manifest.read(container, namespace)
        except etree.XMLSyntaxError as error:
            report.refuse(NOT_XML, line_of(name, error.lineno or 1), f"{error.msg}.")
            return False
        objects, units = manifest.objects, manifest.units
        check_agencies(header, name, self.known, report)
        contract = check_contract(header, name, self.known, report)
        objects.check_files(container.sizes)
        links.check_references(units, objects, manifest.ids, report)
        links.check_tree(units, manifest.ids, report)
        links.check_groups(units, objects, contract, report)
        links.check_attachments(units, contract, report)
        if (shared := header.get("DataObjectPackage/ManagementMetadata")) is not None and units.parents:
            faults = [*rules.faults(shared), *text_faults(shared, INVALID_UNIT, "CHECK_UNIT_SCHEMA")]
            units.note(faults, structure.place(shared))
        if self.schemas is None:
            report.skip(
                NOT_VALID,
                Message(
                    "preflight-schemas-not-given",
                    "The whole SEDA schema: no folder of schemas was given. Its main rules were checked.",
                ),
            )
        elif not report.counts[f"{NOT_VALID}.KO"]:
            from pipeline.formats.seda.check.xsd import validate

            validate(container, namespace, self.schemas, report)
        if not objects.versions:
            report.warn(OBJECTS_STEP, name, Message("preflight-no-object", "It declares no object."))
        content = ContentCheck(container, contract, self.known.formats, self.identify, self.scratch, report)
        (content.check_declared if own else content.check_all)(objects.binaries)
        return True


class _Manifest:
    """One pass over a manifest, which keeps only ids and links."""

    def __init__(self, structure: Structure, objects: Objects, units: Units, report: SipReport) -> None:
        self._structure, self._report = structure, report
        self.objects, self.units = objects, units
        self.ids: set[str] = set()

    def read(self, container: Container, namespace: str) -> Children:
        """Hand each object and unit to its check. Returns what is left at the end: the header."""
        children: Children = {}
        with container.open_manifest() as stream:
            for name, element in parts(stream, namespace):
                children = self._structure.verify(element, name)
                if (parent := element.getparent()) is None:
                    break
                identity = self._claim(intern(element.get("id", "").strip()), element)
                if name == "DataObjectGroup":
                    continue
                at_top = str(parent.tag).endswith(("Package", "Metadata"))
                above = "" if at_top else intern(parent.get("id", "").strip())
                if name == "ArchiveUnit":
                    self.units.take(element, identity, above, children)
                else:
                    if "DataObjectGroupId" in children:
                        declared = self._claim(text_of(children["DataObjectGroupId"]), element)
                    else:
                        declared = text_of(children.get("DataObjectGroupReferenceId"))
                    group = above or declared or identity
                    self.objects.take(element, identity, group, children, physical=name == "PhysicalDataObject")
        return children

    def _claim(self, identity: str, element: Element) -> str:
        if not NAME.fullmatch(identity):
            detail = Message(
                "preflight-id-invalid", "Its id is '{id}'. An id starts with a letter, and has no blank.", id=identity
            )
            self._report.refuse(NOT_VALID, self._structure.place(element), detail)
        elif identity in self.ids:
            self._report.refuse(
                NOT_VALID,
                self._structure.place(element),
                Message("preflight-id-repeated", "The id {id} is used twice.", id=identity),
            )
        self.ids.add(identity)
        return identity
