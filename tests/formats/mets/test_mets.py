"""What the METS and logs/fileMeta/ say."""

import io
import zipfile

import metsrw
import pytest
from lxml import etree

from tests.support import outputs
from tests.support.site import make_tree
from tests.support.standard_workflow import (
    GATES,
    LETTERS,
    approve_until,
    bitmap,
    deposit,
    folder_at,
    listed,
    straight_through,
)

pytestmark = pytest.mark.slow

METADATA = """filename,dc.title,dc.subject,dc.subject,dcterms.isPartOf,Box Number
objects,Letters & <papers>,,,,
objects/1921,The year 1921,,,Fonds 4,
objects/a.txt,To A,Love,War,,7
"""
RIGHTS = """\
file,basis,status,jurisdiction,determination_date,citation,terms,start_date,end_date,note,grant_act,\
grant_restriction,grant_start_date,grant_end_date,grant_note,doc_id_type,doc_id_value,doc_id_role
objects/a.txt,copyright,copyrighted,ca,2011-01-01,,,2011-01-01,open,&,replicate,disallow,2011-01-01,2031-12-31,G,T,V,R
objects/a.txt,statute,,uk,2011-01-01,Act 4,,2011-01-01,2020-01-01,N,use,allow,2011-01-01,,,T,V,
objects/a.txt,license,,,,,CC0,,2030-01-01,N,,,,,,,V,
objects/a.txt,donor,,,,,,2011-01-01,,N,migrate,conditional,,,,T,V,R
objects/c.txt,copyright,,,,,,,,,,,,,,,,
objects/c.txt,statute,,,,,,,,,,,,,,,,
objects/c.txt,license,,,,,,,,,,,,,,,,
objects/c.txt,policy,,,,,,,,,,,,,,,,
objects/c.txt,other,,,,,,,,,,,,,,,,
"""


def described(mets, label):
    """The type and the fields of each dmdSec of the div with this label, in order."""
    div = mets.find(f"{{*}}structMap[@TYPE='physical']//{{*}}div[@LABEL='{label}']")
    wraps = [mets.find(f"{{*}}dmdSec[@ID='{name}']/{{*}}mdWrap") for name in div.get("DMDID", "").split()]
    leaves = [[(e.prefix, etree.QName(e).localname, e.text) for e in wrap.iter() if not len(e)] for wrap in wraps]
    return [(wrap.get("OTHERMDTYPE") or wrap.get("MDTYPE"), found) for wrap, found in zip(wraps, leaves, strict=True)]


def section_of(mets, file):
    return mets.find(f"{{*}}amdSec[@ID='{file.get('ADMID')}']")


@pytest.mark.parametrize("workflow", ["standard", "unattended"])
def test_dublin_core_custom_fields_and_rights(site, workflow):
    source = deposit(site, LETTERS | {"metadata/metadata.csv": METADATA, "metadata/rights.csv": RIGHTS})
    package = site.ingest(source, "--workflow", workflow, "--approve-all")
    mets = outputs.mets(package)

    assert outputs.faults(package, source) == []
    assert described(mets, "objects") == [("DC", [("dc", "title", "Letters & <papers>")])]
    year, identity = described(mets, "1921")
    assert year == ("DC", [("dc", "title", "The year 1921"), ("dcterms", "isPartOf", "Fonds 4")])
    assert identity[0] == "PREMIS:OBJECT"
    assert described(mets, "a.txt") == [
        ("DC", [("dc", "title", "To A"), ("dc", "subject", "Love"), ("dc", "subject", "War")]),
        ("CUSTOM", [(None, "box_number", "7")]),
    ]
    assert described(mets, "c.txt") == []
    files = listed(package)
    copyright, statute, license, donor = section_of(mets, files["objects/a.txt"]).iterfind(".//{*}rightsStatement")
    assert copyright.findtext(".//{*}copyrightApplicableDates/{*}endDate") == "OPEN"
    assert copyright.findtext(".//{*}termOfRestriction/{*}endDate") == "2031-12-31"
    assert statute.findtext(".//{*}statuteCitation") == "Act 4" and statute.find(".//{*}termOfGrant") is not None
    assert license.findtext(".//{*}licenseTerms") == "CC0" and license.find("{*}rightsGranted") is None
    assert (donor.findtext("{*}rightsBasis"), donor.findtext(".//{*}otherRightsBasis")) == ("Other", "Donor")
    assert len(section_of(mets, files["objects/c.txt"]).findall("{*}rightsMD")) == 5
    assert section_of(mets, files["objects/1921/b.txt"]).findall("{*}rightsMD") == []
    read = metsrw.METSDocument.fromtree(mets.getroottree()).get_file(path="objects/a.txt")
    assert (len(read.dmdsecs), len(read.get_premis_rights())) == (2, 4)


def test_a_blank_template_claims_nothing(site):
    package = straight_through(site, LETTERS)

    assert outputs.mets(package).findall(".//{*}dublincore") == []
    assert "metadata/dublincore.xml" not in outputs.payload(package)
    assert outputs.events(package, "deletion") == []


@pytest.mark.parametrize("gate", [GATES[0], GATES[-1]])
def test_a_filled_template_describes_the_package(site, gate):
    package, folder = folder_at(site, LETTERS, gate)
    form = folder / "metadata/dublincore.xml"
    form.write_text(form.read_text().replace("<dc:title>", "<dc:title>Lettres d'été"), encoding="utf-16")
    package = approve_until(site, package)

    assert described(outputs.mets(package), "objects") == [("DC", [("dc", "title", "Lettres d'été")])]
    assert "metadata/dublincore.xml" in listed(package, "metadata")


def test_copies_and_extracted_files_lead_back_to_their_sources(site):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("picture.bmp", bitmap())
    package = straight_through(site, {"box.zip": packed.getvalue()})
    mets = outputs.mets(package)
    files = {
        path.rpartition(".")[2]: f for use in ("original", "preservation") for path, f in listed(package, use).items()
    }
    event_types = {e.findtext(".//{*}eventIdentifierValue"): e.findtext("{*}eventType") for e in mets.iter("{*}event")}

    def relations(kind):
        return {
            (r.findtext("{*}relationshipSubType"), f"file-{r.findtext('.//{*}relatedObjectIdentifierValue')}"): (
                event_types[r.findtext(".//{*}relatedEventIdentifierValue")]
            )
            for r in section_of(mets, files[kind]).iterfind(".//{*}relationship")
        }

    assert outputs.faults(package) == []
    assert relations("zip") == {("includes", files["bmp"].get("ID")): "unpacking"}
    assert relations("tif") == {("has source", files["bmp"].get("ID")): "normalization"}
    assert relations("bmp")["is source of", files["tif"].get("ID")] == "normalization"
    assert relations("bmp")["is included in", files["zip"].get("ID")] == "unpacking"
    assert section_of(mets, files["bmp"]).findtext(".//technicalMetadata/value[@name='width']") == "8"
    read = metsrw.METSDocument.fromtree(mets.getroottree())
    assert read.get_file(use="preservation").derived_from.path.endswith("picture.bmp")


def test_each_file_has_a_valid_premis_document(site):
    package = straight_through(site, LETTERS | {"metadata/rights.csv": RIGHTS})
    payload, mets = outputs.payload(package), outputs.mets(package)
    schema = outputs._checker().schema("mets", ("http://www.loc.gov/premis/v3", "premis.xsd"))
    files = {f"logs/fileMeta/{file.get('ID')[5:]}.xml": file for file in mets.iter("{*}file")}

    assert {path for path in payload if path.startswith("logs/fileMeta/")} == set(files)
    assert len(files) >= len(LETTERS)
    for path, file in files.items():
        document = etree.fromstring(payload[path])
        schema.assertValid(document)
        for tag in ("messageDigest", "eventIdentifierValue", "rightsStatementIdentifierValue"):
            here, there = ([e.text for e in tree.iter(f"{{*}}{tag}")] for tree in (document, section_of(mets, file)))
            assert here == there


def test_submission_documentation_is_preserved_but_not_shown(site):
    documents = {"metadata/submissionDocumentation/signed/deed.bmp": bitmap()}
    source = deposit(site, documents | {"objects/submissionDocumentation/content.txt": "A record\n"})
    package = site.ingest(source, "--workflow", "standard", "--approve-all")

    assert outputs.faults(package, source) == []
    assert set(listed(package)) == {"objects/submissionDocumentation/content.txt"}
    ((path, deed),) = listed(package, "submissionDocumentation").items()
    assert path == "objects/submissionDocumentation-1/signed/deed.bmp"
    assert [copy.get("GROUPID") for copy in listed(package, "preservation").values()] == [deed.get("GROUPID")]
    assert [path.name[37:] for path in site.root.glob("outbox/dip/*/*/*")] == ["content.txt"]
    assert "logs/submissionDocumentation.log" not in outputs.payload(package)


def test_the_absence_of_submission_documentation_is_logged(site):
    log = outputs.payload(straight_through(site, LETTERS))["logs/submissionDocumentation.log"]

    assert log == b"No submission documentation added\n"


def test_long_and_odd_names_are_found_from_the_mets(site):
    source = deposit(site, {f"{'é' * 122}+ &.bmp": bitmap(), f"{'史' * 73}.txt": "A\n", "a+b #1.txt": "B\n"})
    package = site.ingest(source, "--workflow", "standard", "--approve-all")
    read = metsrw.METSDocument.fromtree(outputs.mets(package).getroottree())

    assert outputs.faults(package, source) == []
    assert {f.path for f in read.all_files() if f.path and f.path.startswith("objects/")} == {
        f"objects/{path}" for path in outputs.objects(package)
    }


def test_the_packages_own_section_names_the_software_even_with_no_event(site, tmp_path):
    package = site.ingest(make_tree(tmp_path / "letters", {"a.txt": "a"}))
    section = outputs.mets(package).find("{*}amdSec[@ID='amdSec_0']")

    assert section.find(".//{*}event") is None and section.findtext(".//{*}agentName") == "Muniment"
