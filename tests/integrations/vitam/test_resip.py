import csv
import io
import json
import shutil
import tarfile
import zipfile

import pytest
from lxml import etree

from tests.integrations.vitam.conftest import only
from tests.support.needs import shared
from tests.support.outputs import objects, seda_faults
from tests.support.site import make_tree
from tests.support.vitam_archive import Archive

MAIL = "Root/CSIC Tech : points remarquables PMO"
LISTED = {
    "Root": [],
    MAIL: [],
    f"{MAIL}/Node 1.1": [],
    f"{MAIL}/Node 1.1/201609_TdB_suivi_des_activites_VITAM.ods": ["BinaryMaster_1"],
    f"{MAIL}/Node 1.2": [],
    f"{MAIL}/Node 1.2/image001.jpg": ["BinaryMaster_1"],
    "Root/Node 2": [],
}


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("resip")
    with tarfile.open(shared("samples/vitam/resip.tar.gz")) as archive:
        archive.extractall(folder, **({"filter": "tar"} if hasattr(tarfile, "tar_filter") else {}))
    return folder / "resip"


@pytest.fixture
def judged(site, tmp_path):
    """Builds a deposit's SIPs, and gives the package and what the stand-in's archive makes of them."""
    only(site, "submit-to-vitam")

    def judge(deposit):
        package, archive = site.ingest(deposit), Archive(tmp_path / "archive")
        assert package["state"] == "completed", package["error"]
        archive.agencies |= {"UNSET", "Service_producteur", "Service_versant"}
        contract = {"Status": "ACTIVE", "FormatUnidentifiedAuthorized": True}
        archive.contracts = {"UNSET": contract, "ArchivalAgreement0": contract}
        assert package["seda"]
        for sip in package["seda"]:
            status, reply, _ = archive.ingest(f"{package['id']}{sip[-8:]}", site.root / sip, blank=False)
            assert status != "KO", reply.decode()
        return package, archive

    return judge


def versions(archive):
    return {way: sorted(unit.objects) for way, unit in archive.paths()}


def manifest(package):
    return etree.fromstring(zipfile.ZipFile(package["seda"][0]).read("manifest.xml"))


def listed(samples, folder, name, content=None):
    """The sample tree, with one CSV beside it."""
    shutil.copytree(samples / "SampleWithoutLinksModelV2", folder / "SampleWithoutLinksModelV2", dirs_exist_ok=True)
    return make_tree(folder, {name: content or (samples / name).read_bytes()})


def faults_of(site, deposit):
    package = site.ingest(deposit)
    assert (package["step"], package["error"]["code"]) == ("verify-seda-inputs", "seda-description-invalid")
    return package["error"]["message"].split("\n")[1:]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "version"), [("SampleWithLinksModelV2", "2.2"), ("SampleWithoutLinksModelV2", "2.1")])
def test_the_sample_folders_give_resips_tree(site, judged, samples, name, version):
    site.configure(seda={"version": version})
    package, archive = judged(samples / name)
    tree = versions(archive)
    assert len(tree) == 21 and all(way.split("/")[0] == "Root" and "__" not in way for way in tree)
    assert tree[MAIL] == ["BinaryMaster_1", "TextContent_1"]
    assert tree[f"{MAIL}/201609_TdB_suivi_des_activites_VITAM.ods"] == [
        "BinaryMaster_1",
        "PhysicalMaster_1",
        "TextContent_1",
    ]
    assert tree["Root/Node 2/Node 2.3 - Many/SmallContract.text"] == ["BinaryMaster_1"]
    assert dict(archive.paths())[MAIL].values("Management/AccessRule/*") == ["ACC-00002", "2015-11-19"]
    assert "image001.jpg" in [found.text for found in manifest(package).iter("{*}Filename")]
    # TextContent is an extension in SEDA 2.1, which VITAM takes and the official schema does not.
    assert any("has no TextContent" in warning for warning in package["warnings"]) == (version == "2.1")
    assert version == "2.1" or seda_faults(package["seda"]) == []


def test_resips_own_files_are_kept_in_the_aip_as_metadata(site, tmp_path):
    if "verify-seda-inputs" not in (site.root / "workflows/unattended.yml").read_text():
        site.edit_workflow("  - sanitize-names", "  - verify-seda-inputs\n  - sanitize-names")
    files = {"a/__ArchiveUnitMetadata.xml": "<Content><Title>A</Title></Content>", "a/b.txt": "B\n"}
    package = site.ingest(make_tree(tmp_path / "own", files))
    assert objects(package) == {name: text.encode() for name, text in files.items()}
    assert not any("__ArchiveUnitMetadata" in warning for warning in package["warnings"])


def test_the_xml_files_win_over_the_context_and_every_file_can_be_sent(site, judged, samples, tmp_path):
    site.configure(seda={"version": "2.2", "send_all_files": True})
    deposit = shutil.copytree(samples / "SampleWithLinksModelV2", tmp_path / "both")
    shutil.copy(samples / "ExportContext.config", deposit)
    package, _ = judged(deposit)
    assert seda_faults(package["seda"], deposit) == []
    assert manifest(package).findtext("{*}Comment").startswith("Test Avec valeurs")
    assert manifest(package).findtext(".//{*}AcquisitionInformation") == "Test Acquisition Information"


def test_the_context_and_the_exclusions_apply(judged, samples, tmp_path):
    context = json.loads((samples / "ExportContext.config").read_text())
    files = {
        "metadata/ExportContext.config": json.dumps(context | {"metadataFilterFlag": True}),
        "metadata/ExcludePatterns.config": (samples / "ExcludePatterns.config").read_bytes(),
        "pagefile.sys/pagefile.sys": "swap",
        "pagefile.sys/old pagefile.sys": "kept",
        "pagefile.sys/__init__.py": "kept",
        "pagefile.sys/__ArchiveUnitMetadata.xml": "<Content><Secret>x</Secret><Tag>t</Tag></Content>",
    }
    package, archive = judged(make_tree(tmp_path / "disk", files))
    assert set(archive.tree()) == {"pagefile.sys", "pagefile.sys/old pagefile.sys", "pagefile.sys/__init__.py"}
    assert any("leave 1 file out" in warning for warning in package["warnings"])
    assert seda_faults(package["seda"]) == []
    expected = {
        "MessageIdentifier": "SIP SEDA de test",
        "ArchivalAgreement": "ArchivalAgreement0",
        "ReplyCodeListVersion": "ReplyCodeListVersion0",
        "TransferringAgency/{*}Identifier": "Identifier5",
        "LegalStatus": "Public Archive",
        "SubmissionAgencyIdentifier": "Service_versant",
        "Tag": "t",
        "Secret": None,
    }
    assert {path: manifest(package).findtext(f".//{{*}}{path}") for path in expected} == expected


@pytest.mark.slow
@pytest.mark.parametrize(("name", "more"), [("MetadataTestOK1col.csv", {"Root2": []}), ("MetadataTestOK3col.csv", {})])
def test_the_sample_lists_give_resips_tree(judged, samples, tmp_path, name, more):
    package, archive = judged(listed(samples, tmp_path / "list", name))
    assert versions(archive) == LISTED | more
    mail = dict(archive.paths())[MAIL]
    assert mail.values("Content/Addressee/*")[::2] == ["DEGUILHEN Frédéric", "LAIR Jean-Séverin"]
    assert mail.values("Content/OriginatingSystemId")[0].startswith("<79980C36")
    assert manifest(package).xpath("//*[local-name()='Description']/@xml:lang") == ["fr"]
    assert any("out of the SIP" in warning for warning in package["warnings"])


@pytest.mark.slow
def test_a_list_with_rules_is_built_as_resip_does_and_stopped_before_a_vitam(site, vitam, samples, tmp_path):
    only(site, "submit-to-vitam")
    deposit = listed(samples, tmp_path / "list", "MetadataTestManagementOK3col.csv")
    (fault,) = faults_of(site, deposit)
    assert "csv:7" in fault and "needs a ClassificationLevel" in fault
    site.configure(vitam={"url": None})
    package = site.ingest(deposit)
    assert any("VITAM would refuse" in warning for warning in package["warnings"])
    rules = [[part.text for part in rule] for rule in manifest(package).iter("{*}AccessRule")]
    assert rules == [
        ["ACC-00002", "2015-11-19"],
        ["ACC-00001", "2015-11-19", "ACC-00002", "true", "ACC-00003", "ACC-00004"],
    ]


@pytest.mark.parametrize(
    ("name", "said"),
    [("MetadataTestTagKO.csv", "'Description Level'"), ("MetadataTestLineKO.csv", "csv:4: it has fewer")],
)
def test_the_faulty_lists_give_resips_error(site, samples, tmp_path, name, said):
    only(site)
    assert said in faults_of(site, listed(samples, tmp_path / "list", name))[0]


@pytest.mark.slow
def test_the_lists_with_object_files(site, judged, samples, tmp_path):
    files = {"metadata/metadata.csv": (samples / "metadata_OK.csv").read_bytes(), "SIP-01.pdf": "%PDF-1.4\n%%EOF"}
    package, archive = judged(make_tree(tmp_path / "three", files))
    assert versions(archive) == {"SIP-01-title.pdf": ["BinaryMaster_1"], "SIP-02-title.pdf": [], "SIP-03-title.pdf": []}
    assert any("SIP-02.pdf" in warning and "does not have" in warning for warning in package["warnings"])
    text = (samples / "ExportedMetadataWithExtendedFormat.csv").read_text().replace("../../../src/test/", "")
    rows = list(csv.DictReader(io.StringIO(text), delimiter=";"))
    named = {path: path for row in rows for path in row["ObjectFiles"].split("|") if path}
    found = manifest(site.ingest(make_tree(tmp_path / "exported", named | {"list.csv": text})))
    parents = {
        u.findtext("*/{*}Title"): u.getparent().findtext("{*}Content/{*}Title") for u in found.iter("{*}ArchiveUnit")
    }
    titles = {row["Id"]: row["Content.Title"] for row in rows}
    assert parents == {row["Content.Title"]: titles.get(row["ParentId"]) for row in rows}
    assert [version.text for version in found.iter("{*}DataObjectVersion")].count("TextContent_1") == 2


@pytest.mark.parametrize(
    ("encoding", "separator"),
    [("utf-8", ","), ("utf-8-sig", ";"), ("utf-16", "\t"), ("utf-16-be", "|"), ("cp1252", ",")],
)
def test_a_list_saved_otherwise_reads_the_same(site, samples, tmp_path, encoding, separator):
    only(site, "submit-to-vitam")
    name, saved = "MetadataTestOK3col.csv", io.StringIO()
    rows = csv.reader(io.StringIO((samples / name).read_text("cp1252")), delimiter=";")
    csv.writer(saved, delimiter=separator).writerows(rows)

    def described(content):
        found = manifest(site.ingest(listed(samples, tmp_path / "list", name, content))).find(
            ".//{*}DescriptiveMetadata"
        )
        return [(part.tag, part.text) for part in found.iter() if not part.tag.endswith("Id")]

    assert described(saved.getvalue().encode(encoding)) == described(None)


def test_a_list_with_its_columns_moved_and_in_capitals_is_still_read(judged, tmp_path):
    rows = "CONTENT.TITLE;ID;content.writer.fullname;FILE;PARENTID\nA\x00;1;Anne;a.txt;\n"
    package, archive = judged(make_tree(tmp_path / "moved", {"metadata/list.csv": rows, "a.txt": "A"}))
    assert archive.tree() == {"A\ufffd": b"A"}
    assert archive.paths()[0][1].values("Content/Writer/FullName") == ["Anne"]
    assert any("control character" in warning for warning in package["warnings"])


def test_a_table_among_the_content_is_only_content(judged, tmp_path):
    _, archive = judged(
        make_tree(tmp_path / "data", {"index.csv": "File,Title\na.txt,A\n", "a.txt": "A", "__a_b": "B"})
    )
    assert set(archive.tree()) == {"data", "data/index.csv", "data/a.txt", "data/__a_b"}


def test_links_give_more_parents_also_across_sips(site, judged, tmp_path):
    files = {"a/z.txt": "Z\n", "a/##g##/__BinaryMaster_1_g.txt": "G\n", "a/b": None, "c/y.txt": "Y\n"}
    deposit = make_tree(tmp_path / "linked", files)
    (deposit / "c/z").symlink_to("../a/z.txt")
    (deposit / "a/b/g").symlink_to("../##g##")
    (deposit / "c/out").symlink_to("../../elsewhere")
    expected = {"a": b"G\n", "a/b": b"G\n", "a/z.txt": b"Z\n", "c": None, "c/z.txt": b"Z\n", "c/y.txt": b"Y\n"}
    package, archive = judged(deposit)
    assert archive.tree() == expected and seda_faults(package["seda"]) == []
    assert any("c/out: is not in the SIP" in warning for warning in package["warnings"])
    site.configure(seda={"max_objects": 2})
    assert judged(deposit)[1].tree().keys() == expected.keys()


@pytest.mark.slow
def test_a_unit_can_stand_for_an_archived_one(site, vitam, letters, tmp_path):
    site.ingest(letters)
    site.configure(seda={"max_objects": 1})
    year = dict(vitam.archive.paths())["letters/1990"]
    update = f"<Management><UpdateOperation><SystemId>{year.id}</SystemId></UpdateOperation></Management>"
    site.ingest(
        make_tree(tmp_path / "more", {"y/__ArchiveUnitMetadata.xml": update, "y/c.txt": "C\n", "y/d.txt": "D\n"})
    )
    assert {"letters/1990/c.txt", "letters/1990/d.txt"} < vitam.archive.tree().keys()


def test_every_fault_is_reported_at_once(site, vitam, tmp_path):
    only(site)
    files = {
        "ExportContext.config": "{",
        "ExcludePatterns.config": '["("]',
        "a/__ArchiveUnitMetadata.xml": "<Content>\n<Title>A</Content>",
        "b/__ArchiveUnitMetadata.xml": "<Content><DescriptionLevel>Box</DescriptionLevel>"
        "<EndDate>2020</EndDate></Content>",
        "c/__BinaryMaster_1__one.txt": "1",
        "c/__BinaryMaster_1__two.txt": "2",
        "d/##g##/loose.txt": "3",
        "e/__BinaryMaster_1__x.txt": "4",
        "e/__BinaryMaster_1__BinaryDataObjectMetadata.xml": '<MessageDigest algorithm="MD5">00</MessageDigest>',
    }
    said = "\n".join(faults_of(site, make_tree(tmp_path / "faulty", files)))
    for words in (
        "config:1",
        "'('",
        "a/__ArchiveUnitMetadata.xml:2",
        "'Box'",
        "'2020'",
        "two.txt",
        "loose.txt",
        "digest",
    ):
        assert words in said
    rows = "Id;ParentId;File;Title;attr\n1;2;;A;\n2;1;;B;\n2;;;C;\n3;;a.txt;D;lang=fr\n"
    said = "\n".join(faults_of(site, make_tree(tmp_path / "rows", {"metadata/list.csv": rows, "a.txt": "A"})))
    assert all(words in said for words in ("its own parent", "csv:4: '2' is also on", "csv:5: the attributes"))
