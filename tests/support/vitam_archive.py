"""How the stand-in VITAM judges a SIP, and what it keeps: VITAM's XSDs, and its rules in VITAM's order."""

import base64
import functools
import hashlib
import os
import re
import shutil
import tarfile
import zipfile
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import UTC, datetime

from lxml import etree
from lxml.builder import ElementMaker

from tests.support.needs import shared

CONTRACT, AGENCIES = "IC-000001", ("FRAN_NP_000001", "FRAN_NP_000002")
SPACE = "fr:gouv:culture:archivesdefrance:seda:v"
PACKAGE = "CHECK_DATAOBJECTPACKAGE."
MANIFEST = PACKAGE + "CHECK_MANIFEST."
UNSAFE = re.compile(
    r"<script|</script|<!\[CDATA\[|<!ENTITY|\]\]>|<!--|-->|[\x7f\u2028\u2029]|&[a-zA-Z][a-zA-Z0-9]+;"
    r"|<\w[^>]*>.*</\w[^>]*>|<\w[^>]*/>",
    re.DOTALL,
)
DATE = re.compile(r"[0-8]\d{3}-\d\d-\d\d(T\d\d:\d\d:\d\d(\.\d{1,3})?(Z|[+-]\d\d:\d\d)?)?")


def guid(prefix):
    return prefix + base64.b32encode(os.urandom(20)).decode().lower()


class Refused(Exception):
    def __init__(self, code, about=None, detail=None, outcome="KO"):
        self.code, self.about, self.detail, self.outcome = code, about, detail, outcome


@dataclass
class Unit:
    id: str
    operation: str
    element: etree._Element
    parents: list = field(default_factory=list)
    objects: dict = field(default_factory=dict)
    """Files by DataObjectVersion."""
    digests: dict = field(default_factory=dict)
    """Likewise the SHA-512 that each had when it was archived, whichever digest the manifest gave."""

    def document(self):
        """What a search sees of it."""
        names = ("Title", "Description", "DescriptionLevel", "OriginatingSystemId")
        return {"#id": self.id, "#opi": self.operation} | {
            name: _text(self.element, f"Content/{name}") for name in names
        }

    @property
    def title(self):
        return self.element.findtext("{*}Content/{*}Title")

    def values(self, path):
        """The texts at a path from the unit, such as Content/Writer/FullName."""
        return [found.text for found in self.element.iterfind("/".join(f"{{*}}{name}" for name in path.split("/")))]


class Archive:
    def __init__(self, folder):
        self.folder, self.units = folder, {}
        self.agencies = set(AGENCIES)
        self.contracts = {CONTRACT: {"Status": "ACTIVE", "FormatUnidentifiedAuthorized": True}}
        """Ingest contracts, with the keys of VITAM's export."""
        self.rules = {"ACC-00001": "AccessRule", "ACC-00002": "AccessRule", "APP-00001": "AppraisalRule"}
        self.listed_at_most = 10_000
        """Units, and groups, in a WARNING or KO reply: VITAM reads them with a query that has the default limit."""
        self.refuse = lambda manifest: None
        """A test's own reason to refuse a SIP: a function from the manifest to a code."""

    def paths(self):
        """(titles from a root joined by /, unit), once for each way down to each unit."""

        def ways(unit):
            return [f"{way}/{unit.title}" for up in unit.parents for way in ways(self.units[up])] or [unit.title]

        return [(way, unit) for unit in self.units.values() for way in ways(unit)]

    def tree(self):
        """The bytes of each unit's master, or None, by its path. Fails if a path is there twice."""
        found = self.paths()
        assert len({way for way, _ in found}) == len(found), f"archived twice: {sorted(way for way, _ in found)}"
        return {way: (file := u.objects.get("BinaryMaster_1")) and file.read_bytes() for way, u in found}

    def ingest(self, operation, sip, blank):
        """The status, the ATR, and the manifest if it is kept."""
        job = _Ingest(self, operation, self.folder / operation)
        try:
            job.run(sip)
            status = "WARNING" if job.events else "OK"
        except Refused as refusal:
            job.events, status = [refusal], refusal.outcome
        if status in ("KO", "FATAL") or blank:
            shutil.rmtree(job.folder)
        else:
            self.units |= {unit.id: unit for unit in job.units.values() if unit.operation == operation}
        kept = job.manifest if status in ("OK", "WARNING") else None
        return status, None if status == "FATAL" else job.reply(f"Test {status}" if blank else status), kept

    def upload_refusal(self, request):
        job = _Ingest(self, request, None)
        job.events, job.message = [Refused("STP_UPLOAD_SIP")], "Unknown"
        return job.reply("KO")


class _LocalSchemas(etree.Resolver):
    """lxml knows XSD 1.0 only, in which VITAM's schemas compile once their wildcards take foreign elements alone."""

    def __init__(self, folder):
        self.folder = folder

    def resolve(self, url, public_id, context):
        file = self.folder / url.rsplit("/", 1)[-1]
        root = etree.parse(file).getroot()
        for wildcard in root.iter("{*}any") if file.name.startswith("seda") else ():
            wildcard.set("namespace", "##other")
        return self.resolve_string(etree.tostring(root), context, base_url=str(file))


@functools.cache
def _schema(version):
    parser = etree.XMLParser(no_network=True)
    parser.resolvers.add(_LocalSchemas(folder := shared(f"schemas/vitam-{version}")))
    return etree.XMLSchema(etree.parse(str(folder / "seda-vitam-main.xsd"), parser))


@functools.cache
def _exact_schema(version):
    """VITAM's schemas as they are, in XSD 1.1. Slow, so asked only when the stricter reading refuses a manifest."""
    import xmlschema

    folder = shared(f"schemas/vitam-{version}")

    def local(url):
        return str(folder / url.rsplit("/", 1)[-1])

    return xmlschema.XMLSchema11(local("seda-vitam-main.xsd"), validation="lax", allow="local", uri_mapper=local)


def _text(element, path):
    return (element.findtext("/".join(f"{{*}}{name}" for name in path.split("/"))) or "").strip()


def _sha512(file):
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha512").hexdigest()


def _require(condition, code, about=None, detail=None):
    if not condition:
        raise Refused(code, about, detail)


class _Ingest:
    def __init__(self, archive, operation, folder):
        self.archive, self.operation, self.folder = archive, operation, folder
        self.version, self.message, self.manifest = "2.2", "", None
        self.files, self.groups, self.units, self.events = {}, {}, {}, []

    def run(self, sip):
        self.folder.mkdir(parents=True)
        self.unpack(sip)
        root = self.read_manifest()
        self.check_header(root)
        _require(not (code := self.archive.refuse(root)), code)
        self.read_objects(root)
        self.read_units(root)
        self.check_objects()
        for own, unit in self.units.items():
            if unit.operation == self.operation:
                self.check_unit(own, unit.element)
                self.check_rules(own, unit.element.find("{*}Management"))
        self.check_rules(None, root.find(".//{*}ManagementMetadata"))

    def unpack(self, sip):
        with sip.open("rb") as stream:
            is_zip = stream.read(2) == b"PK"
        _require(is_zip or tarfile.is_tarfile(sip), "CHECK_CONTAINER")
        with zipfile.ZipFile(sip) if is_zip else tarfile.open(sip) as box:
            for entry in (e for e in (box.infolist() if is_zip else box) if (not e.is_dir() if is_zip else e.isfile())):
                name = entry.filename if is_zip else entry.name
                if is_zip and entry.compress_type == zipfile.ZIP_STORED and entry.flag_bits & 8:
                    raise Refused("STP_UPLOAD_SIP", outcome="FATAL")
                safe = all(re.fullmatch(r"[\w@-]+(\.[\w@-]+)*", part, re.ASCII) for part in name.split("/"))
                _require(safe, "STP_UPLOAD_SIP")
                self.files[name] = self.folder / f"{len(self.files)}{os.path.splitext(name)[1]}"
                with (box.open if is_zip else box.extractfile)(entry) as source, self.files[name].open("wb") as copy:
                    shutil.copyfileobj(source, copy, 1 << 20)

    def read_manifest(self):
        name = next((name for name in self.files if re.fullmatch(r"([\w-]{0,56}[_-])?manifest.xml", name)), None)
        _require(name, "MANIFEST_FILE_NAME_CHECK")
        self.manifest = self.files.pop(name).read_bytes()
        _require(all("/" in name for name in self.files), "CHECK_SEDA.CONTAINER_FORMAT.FILE")
        _require(all(n.lower().startswith("content/") for n in self.files), "CHECK_SEDA.CONTAINER_FORMAT.DIRECTORY")
        try:
            root = etree.fromstring(self.manifest, etree.XMLParser(huge_tree=True, resolve_entities=False))
        except etree.XMLSyntaxError:
            raise Refused("CHECK_SEDA.NOT_XML_FILE") from None
        version = (etree.QName(root).namespace or "").removeprefix(SPACE)
        _require(version in ("2.1", "2.2", "2.3"), "CHECK_SEDA.UNSUPPORTED_SEDA_VERSION")
        self.version, schema = version, _schema(version)
        if not schema.validate(root) and not _exact_schema(version).is_valid(root):
            raise Refused("CHECK_SEDA.NOT_XSD_VALID", detail=schema.error_log[0].message)
        return root

    def check_header(self, root):
        management = "DataObjectPackage/ManagementMetadata/"
        agencies = [_text(root, f"{management}{role}AgencyIdentifier") for role in ("Originating", "Submission")]
        _require(agencies[0], "CHECK_HEADER.CHECK_AGENT.EMPTY_REQUIRED_FIELD")
        for agency in filter(None, agencies):
            detail = f'error originating agency validation[ "{agency}" ]'
            _require(agency in self.archive.agencies, "CHECK_HEADER.CHECK_AGENT.UNKNOWN", detail=detail)
        agreement, step = _text(root, "ArchivalAgreement"), "CHECK_HEADER.CHECK_CONTRACT_INGEST."
        _require(agreement, step + "CONTRACT_NOT_IN_MANIFEST")
        _require(agreement in self.archive.contracts, step + "CONTRACT_UNKNOWN")
        self.contract = self.archive.contracts[agreement]
        _require(self.contract.get("Status") == "ACTIVE", step + "CONTRACT_INACTIVE")
        profiles = self.contract.get("ArchiveProfiles") or [""]
        _require(_text(root, management + "ArchivalProfile") in profiles, "CHECK_HEADER.CHECK_IC_AP_RELATION.DIFF")
        self.message = " ".join(_text(root, "MessageIdentifier").split())

    def read_objects(self, root):
        step, uris = PACKAGE + "CHECK_MANIFEST_DATAOBJECT_VERSION.", []
        for item in root.iter("{*}BinaryDataObject", "{*}PhysicalDataObject"):
            binary = item.tag.endswith("BinaryDataObject")
            version = _text(item, "DataObjectVersion") or ("BinaryMaster" if binary else "PhysicalMaster")
            usages = "BinaryMaster|Dissemination|Thumbnail|TextContent" if binary else "PhysicalMaster|Dissemination"
            _require(re.fullmatch(rf"({usages})(_\d+)?", version), step + "INVALID_DATAOBJECTVERSION")
            _require(_text(item, "Uri" if binary else "PhysicalId"), step + "EMPTY_REQUIRED_FIELD")
            if binary:
                algorithm = item.find("{*}MessageDigest").get("algorithm")
                _require(algorithm in ("MD5", "SHA-1", "SHA-256", "SHA-384", "SHA-512"), step + "INVALIDE_ALGO")
                uris.append(_text(item, "Uri"))
            named = _text(item, "DataObjectGroupId") or _text(item, "DataObjectGroupReferenceId") or item.get("id")
            group = self.groups.setdefault(item.getparent().get("id") or named, {})
            version = version if "_" in version else f"{version}_1"
            _require(group.setdefault(version, item) is item, MANIFEST[:-1])
        step = PACKAGE + "CHECK_MANIFEST_OBJECTNUMBER."
        _require(len(uris) >= len(self.files), step + "MANIFEST_INFERIOR_BDO")
        _require(len(uris) <= len(self.files), step + "MANIFEST_SUPERIOR_BDO")
        _require(set(uris) == set(self.files), step + "INVALID_URI")
        for group in self.groups.values():
            masters = {version.split("_")[0] for version in group if "Master" in version}
            _require(masters or not self.contract.get("MasterMandatory", True), MANIFEST + "MASTER_MANDATORY_REQUIRED")
            _require(all(f"{usage}_1" in group for usage in masters), MANIFEST + "EXPECTED_MANDATORY_VERSION_1")

    def read_units(self, root):
        links, referred = defaultdict(list), set()
        targets = {found.getparent().get("id"): found.text for found in root.iter("{*}ArchiveUnitRefId")}
        for element in root.iter("{*}ArchiveUnit"):
            target = targets.get(own := element.get("id"))
            target = targets.get(target, target)
            if above := element.getparent().get("id"):
                links[target or own].append(above)
            if target:
                continue
            if (update := element.find("{*}Management/{*}UpdateOperation")) is not None:
                _require(not above, MANIFEST + "MODIFY_PARENT_EXISTING_UNIT_UNAUTHORIZED")
                self.units[own] = self.attachment(update)
                continue
            unit = self.units[own] = Unit(guid("aeaq"), self.operation, element)
            groups = [reference.text.strip() for reference in element.iterfind("{*}DataObjectReference/*")]
            _require(len(groups) < 2, MANIFEST + "ARCHIVEUNIT_REFERENCES_MULTIPLE_OBJECTGROUP")
            for group in groups:
                _require(group in self.groups, MANIFEST + "EXISTING_OG_NOT_DECLARED")
                unit.objects = {name: self.files.get(_text(item, "Uri")) for name, item in self.groups[group].items()}
                unit.digests = {name: _sha512(file) for name, file in unit.objects.items() if file}
                referred.add(group)
        for own, parents in links.items():
            _require(own in self.units, MANIFEST + "CHECK_MANIFEST_MALFORMED_DATA")
            self.units[own].parents = [self.units[parent].id for parent in parents]
            seen, pending = set(), list(parents)
            while pending:
                _require((above := pending.pop()) != own, MANIFEST + "CHECK_MANIFEST_LOOP")
                pending += [] if above in seen else links.get(above, [])
                seen.add(above)
        attached = any(unit.operation != self.operation for unit in self.units.values())
        _require(attached or self.contract.get("CheckParentLink") != "REQUIRED", MANIFEST + "ATTACHMENT_REQUIRED")
        _require(referred == set(self.groups), PACKAGE + "CHECK_CONSISTENCY.CHECK_CONSISTENCY_ORPHAN_OBJECT")

    def attachment(self, update):
        allowed = self.contract.get("CheckParentLink") != "UNAUTHORIZED"
        _require(allowed, MANIFEST + "UNAUTHORIZED_ATTACHMENT_BY_CONTRACT")
        if system_id := _text(update, "SystemId"):
            _require(re.fullmatch("[a-z2-7]{36}", system_id), MANIFEST + "INVALID_GUID_ATTACHMENT")
            found = [unit for unit in [self.archive.units.get(system_id)] if unit]
        else:
            name, value = (_text(update, f"ArchiveUnitIdentifierKey/Metadata{part}") for part in ("Name", "Value"))
            found = [unit for unit in self.archive.units.values() if value in unit.values(f"Content/{name}")]
        _require(found, MANIFEST + "NOT_FOUND_ATTACHMENT")
        _require(len(found) == 1, MANIFEST + "TOO_MANY_FOUND_ATTACHMENT")
        return found[0]

    def check_objects(self):
        import pygfried

        if not self.groups:
            self.events.append(Refused("STP_OG_CHECK_AND_TRANSFORME", outcome="WARNING"))
        found = pygfried.identify_many([str(file) for file in self.files.values()])["files"] if self.files else []
        formats = {file["filename"]: file["matches"][0]["id"] if file["matches"] else "UNKNOWN" for file in found}
        for item in (item for group in self.groups.values() for item in group.values() if _text(item, "Uri")):
            own, file, declared = item.get("id"), self.files[_text(item, "Uri")], item.find("{*}MessageDigest")
            with file.open("rb") as stream:
                digest = hashlib.file_digest(stream, declared.get("algorithm").replace("-", "").lower()).hexdigest()
            _require(digest == (declared.text or "").strip(), "CHECK_DIGEST", own)
            if _text(item, "Size") not in ("", str(file.stat().st_size)):
                self.events.append(Refused("CHECK_OBJECT_SIZE", own, outcome="WARNING"))
            puid = formats[str(file)]
            every_format, claimed = (
                self.contract.get("EveryFormatType", True),
                _text(item, "FormatIdentification/FormatId"),
            )
            listed = claimed in self.contract.get("FormatType", [])
            _require(every_format or listed, "OG_OBJECTS_FORMAT_CHECK.REJECTED_FORMAT", own)
            unknown_allowed = every_format and self.contract.get("FormatUnidentifiedAuthorized")
            _require(puid != "UNKNOWN" or unknown_allowed, "OG_OBJECTS_FORMAT_CHECK", own)
            if puid == "UNKNOWN" or claimed not in ("", puid):
                self.events.append(Refused("OG_OBJECTS_FORMAT_CHECK", own, outcome="WARNING"))
            _require(not any(UNSAFE.search(text) for text in item.itertext()), "CHECK_OBJECT_GROUP_SCHEMA", own)

    def check_unit(self, own, element):
        content, invalid = element.find("{*}Content"), "CHECK_UNIT_SCHEMA.INVALID_UNIT"
        _require(_text(content, "Title") and _text(content, "DescriptionLevel"), invalid, own)
        _require(all((found.text or "").strip() for found in content.iterfind("{*}Description")), invalid, own)
        together = defaultdict(str)
        for leaf in (leaf for leaf in content.iter(etree.Element) if leaf.text and not len(leaf)):
            together[leaf.tag] += leaf.text
            _require(len(leaf.text.encode()) < 32766, "CHECK_UNIT_SCHEMA", own)
            _require(not leaf.tag.endswith("Date") or DATE.fullmatch(leaf.text.strip()), "CHECK_UNIT_SCHEMA", own)
        _require(not any(UNSAFE.search(text) for text in together.values()), invalid, own)
        start, end = _text(content, "StartDate"), _text(content, "EndDate")
        _require(not end or start[:10] <= end[:10], "CHECK_UNIT_SCHEMA.CONSISTENCY", own)

    def check_rules(self, own, management):
        for rule in () if management is None else management.iter("{*}Rule", "{*}RefNonRuleId"):
            _require(category := self.archive.rules.get(rule.text.strip()), "UNITS_RULES_COMPUTE.UNKNOWN", own)
            code = "CONSISTENCY" if rule.tag.endswith("}Rule") else "REF_INCONSISTENCY"
            _require(rule.getparent().tag.endswith(f"}}{category}"), f"UNITS_RULES_COMPUTE.{code}", own)
        for date in () if management is None else management.iter("{*}StartDate"):
            _require(not date.text or date.text < "9000", "CHECK_UNIT_SCHEMA.INVALID_UNIT", own)

    def reply(self, code):
        make, now = ElementMaker(namespace=SPACE + self.version, nsmap={None: SPACE + self.version}), _now()
        by_subject = defaultdict(list)
        for event in self.events:
            by_subject[event.about].append(event)

        def written(event, prefix="", *more):
            detail = (event.detail or "").replace("\\", "\\\\").replace('"', '\\"')
            return make.Event(
                make.EventTypeCode(prefix + event.code),
                make.EventDateTime(now),
                make.Outcome(event.outcome),
                make.OutcomeDetail(f"{prefix}{event.code}.{event.outcome}"),
                make.OutcomeDetailMessage("Échec du contrôle" if event.outcome == "KO" else "Avertissement"),
                *([make.EventDetailData(f'{{"evDetTechData":"{detail}"}}')] if detail else []),
                *more,
            )

        package = make.DataObjectPackage()
        is_ok = code.removeprefix("Test ") == "OK"
        limit = None if is_ok else self.archive.listed_at_most
        for own, group in list(self.groups.items())[:limit]:
            package.append(holder := make.DataObjectGroup(id=own))
            group_id, events = guid("aeba"), []
            for version, item in group.items():
                ids = make.DataObjectSystemId(guid("aeaa")), make.DataObjectGroupSystemId(group_id)
                holder.append(
                    make(etree.QName(item).localname, *ids, make.DataObjectVersion(version), id=item.get("id"))
                )
                events += [
                    written(e, "LFC.", make.DataObjectReferenceId(e.about)) for e in by_subject.get(item.get("id"), [])
                ]
            holder.extend([make.LogBook(*events)] if events else [])
        package.append(units := make.DescriptiveMetadata())
        listable = [(own, unit) for own, unit in self.units.items() if is_ok or unit.operation == self.operation]
        for own, unit in sorted(listable[:limit], key=lambda pair: pair[1].id):
            events = [written(event, "LFC.") for event in by_subject.get(own, [])]
            management = make.Management(*([make.LogBook(*events)] if events else []))
            units.append(make.ArchiveUnit(management, make.Content(make.SystemId(unit.id)), id=own))
        package.append(make.ManagementMetadata())
        root = make.ArchiveTransferReply(
            make.Date(now),
            make.MessageIdentifier(self.operation),
            make.CodeListVersions(),
            package,
            make.ReplyCode(code),
            make.Operation(*(written(event) for event in {event.code: event for event in self.events}.values())),
            make.MessageRequestIdentifier(self.message),
            *([] if code.startswith("Test") else [make.GrantDate(now)]),
        )
        return etree.tostring(root, encoding="UTF-8", xml_declaration=True)


def _now():
    return datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
