"""One case for each of VITAM's rules. No XSD is given, so these also show what is caught without one."""

import base64
import hashlib
from xml.sax.saxutils import escape

import pytest
import xmlschema

from pipeline.connectors.siegfried import identify
from pipeline.formats.seda.check.codes import explain
from pipeline.formats.seda.check.preflight import Preflight
from pipeline.settings.preflight import PreflightSettings
from tests.support.needs import shared
from tests.support.sips import DIGEST, GUID, MANIFEST, OBJECT, REFERENCE, TEXT, make_referentials, make_sip

P = "CHECK_DATAOBJECTPACKAGE"
V, N, M = f"{P}.CHECK_MANIFEST_DATAOBJECT_VERSION", f"{P}.CHECK_MANIFEST_OBJECTNUMBER", f"{P}.CHECK_MANIFEST"
CONTRACT = "CHECK_HEADER.CHECK_CONTRACT_INGEST"
XSD, UNIT, FORMAT = "CHECK_SEDA.NOT_XSD_VALID.KO", "CHECK_UNIT_SCHEMA.INVALID_UNIT.KO", "OG_OBJECTS_FORMAT_CHECK"
OK = "PROCESS_SIP_UNITARY.OK"
TITLE, AGENCY = "<Title>To A</Title>", "<OriginatingAgencyIdentifier>TOWN</OriginatingAgencyIdentifier>"
END_OF_GROUP, END_OF_UNITS = "</DataObjectGroup>", "</DescriptiveMetadata>"
NOISE = bytes(range(1, 8))


def edit(old, new):
    return {"edits": {old: new}}


def described(xml):
    return edit(TITLE, TITLE + xml)


def titled(text):
    return edit(TITLE, f"<Title>{escape(text)}</Title>")


def managed(xml, unit="leaf"):
    return edit(f'<ArchiveUnit id="{unit}">', f'<ArchiveUnit id="{unit}"><Management>{xml}</Management>')


def attached(unit="top", target=f"<SystemId>{GUID}</SystemId>"):
    return managed(f"<UpdateOperation>{target}</UpdateOperation>", unit)


def physical(version, identifier="<PhysicalId>box 1</PhysicalId>"):
    xml = f'<PhysicalDataObject id="p1"><DataObjectVersion>{version}</DataObjectVersion>{identifier}'
    return edit(END_OF_GROUP, f"{xml}</PhysicalDataObject>{END_OF_GROUP}")


def link(target):
    return edit(
        REFERENCE, f'{REFERENCE}<ArchiveUnit id="l"><ArchiveUnitRefId>{target}</ArchiveUnitRefId></ArchiveUnit>'
    )


def contract(**fields):
    return {"contract": fields}


def hold(rule, end):
    return managed(
        f"<HoldRule><Rule>{rule}</Rule><StartDate>2020-01-01</StartDate><HoldEndDate>{end}</HoldEndDate></HoldRule>"
    )


def classified(level):
    return managed(
        f"<ClassificationRule><ClassificationLevel>{level}</ClassificationLevel>"
        "<ClassificationOwner>TOWN</ClassificationOwner></ClassificationRule>"
    )


def unidentified(data=NOISE):
    edits = {"content/a.txt": "content/a", DIGEST: hashlib.sha256(data).hexdigest(), "<Size>7</Size>": ""}
    edits["<FormatId>x-fmt/111</FormatId>"] = ""
    return {"edits": edits, "entries": {"content/a.txt": None, "content/a": data}}


def context(*contracts):
    permissions = [{"tenant": 0, "IngestContracts": contracts}]
    return contract(others=[{"SecurityProfile": "p", "EnableControl": True, "Permissions": permissions}])


KEY = "<MetadataName>OriginatingSystemId</MetadataName><MetadataValue>x</MetadataValue>"
PROFILED = edit(AGENCY, f"<ArchivalProfile>PR-1</ArchivalProfile>{AGENCY}")
CASES = {
    "sound": (OK, {}),
    "manifest with a prefix": (OK, {"entries": {"manifest.xml": None, "lot-1_manifest.xml": MANIFEST}}),
    "manifest in capitals": ("MANIFEST_FILE_NAME_CHECK.KO", {"entries": {"manifest.xml": None, "Manifest.xml": ""}}),
    "manifest in a folder": ("MANIFEST_FILE_NAME_CHECK.KO", {"entries": {"manifest.xml": None, "a/manifest.xml": ""}}),
    "office document": ("CHECK_CONTAINER.KO", {"entries": {"manifest.xml": None, "mimetype": ""}}),
    **{
        f"entry {name}": ("STP_UPLOAD_SIP.KO", {"entries": {f"content/{name}": ""}})
        for name in ("a b", "é", ".a", "a.", "a..b", "../a", "./a", "a\\b")
    },
    "second top file": ("CHECK_SEDA.CONTAINER_FORMAT.FILE.KO", {"entries": {"notes.txt": ""}}),
    "second top folder": ("CHECK_SEDA.CONTAINER_FORMAT.DIRECTORY.KO", {"entries": {"other/a": ""}}),
    "empty folder entry": (OK, {"entries": {"other one/": ""}}),
    "content in any case": (
        OK,
        edit("content/a.txt", "CONTENT/b/a.txt") | {"entries": {"content/a.txt": None, "CONTENT/b/a.txt": TEXT}},
    ),
    "not well-formed": ("CHECK_SEDA.NOT_XML_FILE.KO", edit("</ArchiveTransfer>", "")),
    "empty manifest": ("CHECK_SEDA.NOT_XML_FILE.KO", {"entries": {"manifest.xml": ""}}),
    "entities": ("CHECK_SEDA.NOT_XML_FILE.KO", edit("?>", '?><!DOCTYPE a [<!ENTITY e "x">]>')),
    "undeclared entity": ("CHECK_SEDA.NOT_XML_FILE.KO", edit("To A", "&nbsp;")),
    "version": ("CHECK_SEDA.UNSUPPORTED_SEDA_VERSION.KO", edit("v2.1", "v2.0")),
    "comment first": ("CHECK_SEDA.KO", edit("?>", "?><!-- made by hand -->")),
    "comment inside": (OK, edit("To A", "To<!-- whom --> A")),
    "size 0": (XSD, edit("<Size>7", "<Size>0")),
    "missing element": (XSD, edit("<CodeListVersions/>", "")),
    "order": (XSD, edit(TITLE, f"<Description>d</Description>{TITLE}")),
    "custom element": (OK, described("<Shelf>4</Shelf>")),
    "element of a later version": (XSD, edit('id="o1">', 'id="o1"><DataObjectProfile>p</DataObjectProfile>')),
    "id twice": (XSD, edit('id="leaf"', 'id="top"')),
    "id with a digit first": (XSD, edit('id="leaf"', 'id="1"')),
    "reference to nothing": (XSD, edit(">g1<", ">g2<")),
    "level": (XSD, edit(">Item<", ">Piece<")),
    "no such day": (XSD, described("<StartDate>2023-02-29</StartDate>")),
    "no final action": (XSD, managed("<AppraisalRule><Rule>APP-1</Rule></AppraisalRule>")),
    "no agency": ("CHECK_HEADER.CHECK_AGENT.EMPTY_REQUIRED_FIELD.KO", edit(AGENCY, "")),
    "unknown agency": ("CHECK_HEADER.CHECK_AGENT.UNKNOWN.KO", edit(AGENCY, AGENCY.replace("TOWN", "TWON"))),
    "unknown submitter": (
        "CHECK_HEADER.CHECK_AGENT.UNKNOWN.KO",
        edit(AGENCY, f"{AGENCY}<SubmissionAgencyIdentifier>X</SubmissionAgencyIdentifier>"),
    ),
    "no contract": (f"{CONTRACT}.CONTRACT_NOT_IN_MANIFEST.KO", edit("IC-1", "")),
    "unknown contract": (f"{CONTRACT}.CONTRACT_UNKNOWN.KO", edit("IC-1", "IC-2")),
    "inactive contract": (f"{CONTRACT}.CONTRACT_INACTIVE.KO", contract(Status="INACTIVE")),
    "another's contract": (f"{CONTRACT}.CONTRACT_NOT_IN_CONTEXT.KO", context("IC-2")),
    "own contract": (OK, context("IC-1")),
    "profile not listed": ("CHECK_HEADER.CHECK_IC_AP_RELATION.DIFF.KO", PROFILED),
    "profile missing": ("CHECK_HEADER.CHECK_IC_AP_RELATION.DIFF.KO", contract(ArchiveProfiles=["PR-1"])),
    "profile listed": (OK, PROFILED | contract(ArchiveProfiles=["PR-1"])),
    "algorithm": (f"{V}.INVALIDE_ALGO.KO", edit("SHA-256", "sha256")),
    "usage": (f"{V}.INVALID_DATAOBJECTVERSION.KO", edit("BinaryMaster_1", "Master_1")),
    "number": (f"{V}.INVALID_DATAOBJECTVERSION.KO", edit("BinaryMaster_1", "BinaryMaster_1_2")),
    "no number": (OK, edit("BinaryMaster_1", "BinaryMaster")),
    "physical usage": (f"{V}.BDO_DATAOBJECTIONVERSION_PHYSICALMASTER.KO", edit("BinaryMaster_1", "PhysicalMaster")),
    "binary usage": (f"{V}.PDO_DATAOBJECTIONVERSION_BINARYMASTER.KO", physical("Thumbnail")),
    "physical object": (OK, physical("PhysicalMaster")),
    "no physical id": (f"{V}.EMPTY_REQUIRED_FIELD.KO", physical("PhysicalMaster", "")),
    "inline": (f"{V}.EMPTY_REQUIRED_FIELD.KO", edit("<Uri>content/a.txt</Uri>", "<Attachment>QQ==</Attachment>")),
    "more files": (f"{N}.MANIFEST_INFERIOR_BDO.KO", {"entries": {"content/b": ""}}),
    "more uris": (f"{N}.MANIFEST_SUPERIOR_BDO.KO", {"entries": {"content/a.txt": None}}),
    "uri's case": (f"{N}.INVALID_URI.KO", edit("content/a.txt", "Content/a.txt")),
    "version twice": (f"{M}.KO", edit(END_OF_GROUP, OBJECT.replace("o1", "o2").replace("r_1", "r") + END_OF_GROUP)),
    "no version 1": (f"{M}.EXPECTED_MANDATORY_VERSION_1.KO", edit("BinaryMaster_1", "BinaryMaster_2")),
    "no master": (f"{M}.MASTER_MANDATORY_REQUIRED.KO", edit("BinaryMaster", "Thumbnail")),
    "no master needed": (OK, edit("BinaryMaster", "Thumbnail") | contract(MasterMandatory=False)),
    "no master, contract unseen": (
        f"{M}.MASTER_MANDATORY_REQUIRED.WARNING",
        edit("BinaryMaster", "Thumbnail") | {"contract": None},
    ),
    "object for group": (
        f"{M}.EXISTING_OG_NOT_DECLARED.KO",
        edit(REFERENCE, REFERENCE.replace("Group", "").replace("g1", "o1")),
    ),
    "two references": (f"{M}.ARCHIVEUNIT_REFERENCES_MULTIPLE_OBJECTGROUP.KO", edit(REFERENCE, REFERENCE * 2)),
    "loop": (f"{M}.CHECK_MANIFEST_LOOP.KO", link("top")),
    "blanks": (
        f"{M}.CHECK_MANIFEST_MALFORMED_DATA.KO",
        edit(
            END_OF_UNITS, f'<ArchiveUnit id="l"><ArchiveUnitRefId> leaf</ArchiveUnitRefId></ArchiveUnit>{END_OF_UNITS}'
        ),
    ),
    "orphan": (f"{P}.CHECK_CONSISTENCY.CHECK_CONSISTENCY_ORPHAN_OBJECT.KO", edit(REFERENCE, "")),
    "attached": (OK, attached() | contract(CheckParentLink="REQUIRED")),
    "attached by key": (OK, attached(target=f"<ArchiveUnitIdentifierKey>{KEY}</ArchiveUnitIdentifierKey>")),
    "not a guid": (f"{M}.INVALID_GUID_ATTACHMENT.KO", attached(target="<SystemId>12</SystemId>")),
    "an operation's id": (f"{M}.NOT_FOUND_ATTACHMENT.KO", attached(target=f"<SystemId>aeea{GUID[4:]}</SystemId>")),
    "stub with a parent": (f"{M}.MODIFY_PARENT_EXISTING_UNIT_UNAUTHORIZED.KO", attached("leaf")),
    "attaching barred": (
        f"{M}.UNAUTHORIZED_ATTACHMENT_BY_CONTRACT.KO",
        attached() | contract(CheckParentLink="UNAUTHORIZED"),
    ),
    "attaching required": (f"{M}.ATTACHMENT_REQUIRED.KO", contract(CheckParentLink="REQUIRED")),
    "usage added to an archived group": (
        f"{M}.ATTACHMENT_OBJECTGROUP.KO",
        {"edits": attached()["edits"] | {"Letters</Title></Content>": f"Letters</Title></Content>{REFERENCE}"}}
        | contract(DataObjectVersion=["Thumbnail"]),
    ),
    "no object": (
        "STP_OG_CHECK_AND_TRANSFORME.WARNING",
        {
            "edits": {f'<DataObjectGroup id="g1">{OBJECT}{END_OF_GROUP}': "", REFERENCE: ""},
            "entries": {"content/a.txt": None},
        },
    ),
    "wrong digest": ("CHECK_DIGEST.KO", {"entries": {"content/a.txt": b"Dear B\n"}}),
    "empty digest": ("CHECK_DIGEST.KO", edit(DIGEST, "")),
    "digest in capitals": ("CHECK_DIGEST.KO", edit(DIGEST, DIGEST.upper())),
    "digest in base64": ("CHECK_DIGEST.KO", edit(DIGEST, base64.b64encode(bytes.fromhex(DIGEST)).decode())),
    "wrong size": ("CHECK_OBJECT_SIZE.WARNING", edit("<Size>7", "<Size>8")),
    "unidentified": (f"{FORMAT}.KO", unidentified()),
    "empty file": (f"{FORMAT}.KO", unidentified(b"")),
    "unidentified allowed": (f"{FORMAT}.WARNING", unidentified() | contract(FormatUnidentifiedAuthorized=True)),
    "unidentified, contract unseen": (f"{FORMAT}.WARNING", unidentified() | {"contract": None}),
    "format barred": (f"{FORMAT}.REJECTED_FORMAT.KO", contract(EveryFormatType=False, FormatType=["fmt/18"])),
    "format listed": (OK, contract(EveryFormatType=False, FormatType=["x-fmt/111"])),
    "format that VITAM lacks": (f"{FORMAT}.KO", contract(others=[{"PUID": "fmt/18"}])),
    "format differs": (f"{FORMAT}.WARNING", edit("x-fmt/111", "fmt/18")),
    "markup in a file name": ("CHECK_OBJECT_GROUP_SCHEMA.KO", edit(">a.txt<", ">R&amp;D2;.txt<")),
    "long file name": ("CHECK_OBJECT_GROUP_SCHEMA.KO", edit(">a.txt<", f">{'a' * 32766}<")),
    "no title": (UNIT, edit(TITLE, "")),
    "empty title": (UNIT, titled("")),
    "empty second title": (OK, described("<Title/>")),
    "no level": (UNIT, edit("<DescriptionLevel>Item</DescriptionLevel>", "")),
    "empty description": (UNIT, described("<Description/>")),
    "empty identifier": (UNIT, described("<OriginatingSystemId/>")),
    **{
        f"title {text!r}": (UNIT, titled(text))
        for text in "<script> <![CDATA[ <!ENTITY &lt;script&gt; \x7f <b>x</i> <br/> R&D2; </script ]]>".split()
    },
    "line separator": (UNIT, titled("a\u2028b")),
    "harmless signs": (OK, titled("R&D; 1 < 2 > 0 <draft> & co")),
    "perhaps markup": ("CHECK_UNIT_SCHEMA.INVALID_UNIT.WARNING", titled("A --> B")),
    "markup across repeats": (UNIT, described("<Tag>&lt;b></Tag><Tag>&lt;/b></Tag>")),
    "year 9000": (UNIT, described("<EndDate>9000-01-01</EndDate>")),
    "four decimals": (UNIT, described("<EndDate>2020-01-01T00:00:00.1234</EndDate>")),
    "long value": ("CHECK_UNIT_SCHEMA.KO", titled("é" * 16383)),
    "longest value": (OK, titled("a" * 32765)),
    "partial date": ("CHECK_UNIT_SCHEMA.KO", described("<StartDate>2020</StartDate>")),
    "ends before it starts": (
        "CHECK_UNIT_SCHEMA.CONSISTENCY.KO",
        described("<StartDate>2020-01-02</StartDate><EndDate>2020-01-01</EndDate>"),
    ),
    "offsets are dropped": (
        "CHECK_UNIT_SCHEMA.CONSISTENCY.KO",
        described("<StartDate>2020-01-01T10:00:00+05:00</StartDate><EndDate>2020-01-01T09:00:00Z</EndDate>"),
    ),
    "classification": ("CHECK_CLASSIFICATION_LEVEL.KO", classified("Hush")),
    "known classification": (OK, classified("Secret Défense")),
    "known rule": (OK, managed("<AccessRule><Rule>ACC-1</Rule><StartDate>2020-01-01</StartDate></AccessRule>")),
    "unknown rule": ("UNITS_RULES_COMPUTE.UNKNOWN.KO", managed("<AccessRule><Rule>ACC-9</Rule></AccessRule>")),
    "unknown rule of the SIP": (
        "UNITS_RULES_COMPUTE.UNKNOWN.KO",
        edit(AGENCY, f"{AGENCY}<AccessRule><Rule>ACC-9</Rule></AccessRule>"),
    ),
    "rule's category": ("UNITS_RULES_COMPUTE.CONSISTENCY.KO", managed("<AccessRule><Rule>APP-1</Rule></AccessRule>")),
    "blocked rule's category": (
        "UNITS_RULES_COMPUTE.REF_INCONSISTENCY.KO",
        managed("<AccessRule><RefNonRuleId>APP-1</RefNonRuleId></AccessRule>"),
    ),
    "hold": (OK, hold("HOL-1", "2021-01-01")),
    "hold that ends first": ("UNITS_RULES_COMPUTE.CONSISTENCY.KO", hold("HOL-1", "2019-01-01")),
    "hold with a duration": ("UNITS_RULES_COMPUTE.CONSISTENCY.KO", hold("HOL-2", "2021-01-01")),
}


def check(tmp_path, edits=(), entries=None, contract=(), schemas=None):
    folder = None if contract is None else make_referentials(tmp_path / "lists", **dict(contract))
    preflight = Preflight.of(PreflightSettings(referentials=folder, schemas=schemas), identify)
    return preflight.check_sip(make_sip(tmp_path / "sip.zip", edits, entries))


@pytest.mark.parametrize("case", CASES)
def test_rule(tmp_path, case):
    code, spoilt = CASES[case]
    report = check(tmp_path, **spoilt)
    assert (report.codes[0], report.verdict) == (code, code.rpartition(".")[2]), report.findings
    assert all(finding.place and finding.detail for finding in report.findings)
    assert code == OK or explain(code).specific or code.startswith("STP_OG")


@pytest.mark.slow
def test_the_rules_that_need_no_schema_agree_with_vitams_schema(tmp_path):
    folder = shared("schemas/vitam-2.1").resolve()
    schema = xmlschema.XMLSchema11(
        str(folder / "seda-vitam-main.xsd"),
        validation="lax",
        allow="local",
        uri_mapper=lambda url: str(folder / url.rpartition("/")[2]),
    )
    for case, (code, spoilt) in CASES.items():
        if code in (XSD, OK):
            manifest = MANIFEST
            for old, new in spoilt.get("edits", {}).items():
                manifest = manifest.replace(old, new, 1)
            assert schema.is_valid(manifest) == (code == OK), case


def test_a_ko_stops_vitam_and_what_follows_is_told_apart(tmp_path):
    result = check(tmp_path, {"IC-1": "IC-2", TITLE: ""}, {"content/a.txt": b"Dear B\n"}).as_json()
    assert [code for code in result["codes"] if code.endswith(".KO")] == [
        f"{CONTRACT}.CONTRACT_UNKNOWN.KO",
        f"{CONTRACT}.KO",
        "CHECK_HEADER.KO",
        "STP_INGEST_CONTROL_SIP.KO",
        "PROCESS_SIP_UNITARY.KO",
    ]
    assert [finding["code"] for finding in result["later_findings"]] == ["CHECK_DIGEST.KO", UNIT]
    assert result["later_findings"][1]["place"] == "manifest.xml line 9, ArchiveUnit leaf"
    assert "CHECK_DIGEST.OK" not in result["codes"]


def test_what_was_not_checked_is_said_and_not_called_passed(tmp_path):
    spoilt = attached()["edits"] | managed("<AccessRule><Rule>ACC-9</Rule></AccessRule>")["edits"]
    report = check(tmp_path, spoilt, contract=None)
    assert report.verdict == "OK"
    for word in ("agencies", "contract", "management rules", "schema", "attaches", "Viruses"):
        assert any(word in gap for gap in report.not_checked), word
    assert not {"CHECK_SEDA.OK", f"{CONTRACT}.OK", f"{M}.OK", "UNITS_RULES_COMPUTE.OK"} & set(report.codes)


@pytest.mark.parametrize("folder, verdict", [("schemas", "KO"), ("schemas/seda-2.1", "WARNING")])
def test_the_schemas_find_the_rest_and_the_official_ones_only_warn(tmp_path, folder, verdict):
    spoilt = described("<Keyword><Word>x</Word></Keyword>")
    assert check(tmp_path, **spoilt).verdict == "OK"
    report = check(tmp_path, **spoilt, schemas=shared(folder))
    assert report.codes[0] == f"CHECK_SEDA.NOT_XSD_VALID.{verdict}"
    assert "Word" in report.findings[0].detail
