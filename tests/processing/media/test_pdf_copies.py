"""What the copies of PDF and PostScript keep, what they name as lost, and what they claim."""

import datetime
import io

import pypdf
import pytest

from tests.support import pdf_files
from tests.support.media_files import completed, groups, opened, shown, warned
from tests.support.needs import program
from tests.support.outputs import events
from tests.support.pdf_files import field_cases
from tests.support.site import TestSite
from tests.support.standard_workflow import straight_through

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    program("gs")
    site = TestSite.create(tmp_path_factory.mktemp("pdf") / "site")
    site.configure(tools={"verapdf": "no-such-verapdf"})
    stored = straight_through(site, pdf_files.assortment() | field_cases())
    assert stored["state"] == "completed", stored
    return stored


@pytest.fixture(scope="module")
def copies(package):
    return {name: group["preservation"][1] for name, group in groups(package).items() if "preservation" in group}


def read(data):
    return pypdf.PdfReader(io.BytesIO(data))


def proof_of(package, name):
    (text,) = [text for _, _, text in events(package, "validation") if f"objects/{name}:" in text and "PDF/A" in text]
    return text


def test_every_file_gets_a_copy_and_only_those_that_lose_something_a_warning(package, copies):
    assert set(copies) == set(pdf_files.assortment()) | set(field_cases())
    lossy = {"report.pdf", "externalLink.pdf", "fileAttachment.pdf", "signed.pdf"}
    lossy |= {"tagged-inks.pdf", "layered-inks.pdf"}
    assert {name for name in copies if warned(package, f"/{name}", "copy")} == lossy
    assert len(shown(package, "thumbnails")) == len(copies)


@pytest.mark.parametrize(
    ("name", "losses", "gone"),
    [
        ("report.pdf", ["1 embedded film"], b"/Screen"),
        ("externalLink.pdf", ["1 link that launches"], b"/Launch"),
        ("fileAttachment.pdf", ["1 attached file"], b"/EmbeddedFile"),
        ("signed.pdf", ["1 digital signature", "1 script", "1 comment"], b"/JavaScript"),
        ("tagged-inks.pdf", ["2 accessibility tags"], b"/StructTreeRoot"),
        ("layered-inks.pdf", ["2 layers"], b"/OCProperties"),
    ],
)
def test_what_cannot_be_kept_is_taken_out_and_named(package, copies, name, losses, gone):
    assert warned(package, name, *losses)
    assert gone not in copies[name]


def test_a_form_keeps_its_68_fields_and_its_tags(package, copies):
    original, copy = read(field_cases()["FRPEnForm.pdf"]), read(copies["FRPEnForm.pdf"])
    values = [{name: field.get("/V") for name, field in reader.get_fields().items()} for reader in (original, copy)]
    assert values[0] == values[1]
    assert sum(len(page.get("/Annots", [])) for page in copy.pages) == 68
    assert "/StructTreeRoot" in copy.root_object
    assert "keeps 68 form fields, 7 bookmarks, 179 accessibility tags" in proof_of(package, "FRPEnForm.pdf")


@pytest.mark.parametrize("name", ["commented.pdf", "turned.pdf", "restricted.pdf"])
def test_links_comments_bookmarks_and_fields_are_kept(copies, name):
    copy = read(copies[name])
    annotations = [annotation.get_object() for annotation in copy.pages[0]["/Annots"]]
    kinds = [annotation["/Subtype"] for annotation in annotations]
    assert kinds == ["/Link", "/Link", "/Text", "/Highlight", "/FreeText", "/Widget"]
    assert annotations[1]["/Dest"][0] == copy.pages[1].indirect_reference
    assert all(annotation["/AP"]["/N"].get_data() for annotation in annotations[2:])
    assert [(item.title, copy.get_destination_page_number(item)) for item in copy.outline] == [("Second meeting", 1)]
    assert copy.get_fields()["warden"]["/V"] == "A. Clerk"
    assert not copy.is_encrypted


@pytest.mark.parametrize("name", ["tagged.pdf", "missing-font.pdf"])
def test_tags_stay_tied_to_the_page_and_missing_fonts_are_embedded(copies, name):
    copy = read(copies[name])
    assert copy.root_object["/StructTreeRoot"]["/K"][1].raw_get("/Pg") == copy.pages[1].indirect_reference
    assert b"/MCID 0" in copy.pages[1].get_contents().get_data()
    assert "/FontFile3" in copy.pages[1]["/Resources"]["/Font"]["/F"]["/FontDescriptor"]


def test_a_scan_keeps_its_picture_byte_for_byte(copies):
    original = pdf_files.scanned()
    assert original.pages[0].Resources.XObject.Scan.read_raw_bytes() in copies["scanned.pdf"]


def test_a_copy_has_the_title_and_date_of_its_original_or_none(package, copies):
    xmp = read(copies["described.pdf"]).xmp_metadata
    assert (xmp.dc_title, xmp.dc_creator) == ({"x-default": "Procès-verbal <1921> & after"}, ["The vestry"])
    assert b"<xmp:CreateDate>2003-04-05T06:07:08+01:00<" in copies["described.pdf"]
    assert read(copies["terrier.ps"]).metadata.title == "Terrier"
    assert read(copies["plain.pdf"]).metadata is None
    access = shown(package)[groups(package)["terrier.ps"]["id"]].read_bytes()
    today = datetime.date.today()
    originals = field_cases()
    for name, data in [*copies.items(), ("access", access)]:
        for ours in (f"{today:%Y%m%d}", f"{today:%Y-%m-%d}", ">Untitled<", "pytest", "sheets.pdf", "input.p"):
            assert ours.encode() not in data or ours.encode() in originals.get(name, b""), name


def test_premis_says_what_was_compared_and_that_nothing_validated_the_claim(package):
    assert "PDFium drew all 2 pages of each" in proof_of(package, "plain.pdf")
    assert "declares PDF/A-2b, and that claim was not validated" in proof_of(package, "plain.pdf")
    assert "only Ghostscript could read the original" in proof_of(package, "terrier.ps")
    assert "the text was not compared" in proof_of(package, "terrier.ps")


def test_a_thumbnail_shows_the_first_page_the_way_up_that_a_reader_sees_it(package):
    by_name, thumbnails = groups(package), shown(package, "thumbnails")
    plain, turned = (opened(thumbnails[by_name[name]["id"]].read_bytes()) for name in ("plain.pdf", "turned.pdf"))
    assert (plain.size, turned.height) == ((100, 75), 100)
    assert turned.width == pytest.approx(100 * 290 / 450, abs=1)
    assert plain.getpixel((25, 62)) == pytest.approx((255, 0, 0), abs=12)


def test_a_verapdf_that_does_not_run_costs_no_copy_and_is_named(site):
    program("gs")
    site.configure(tools={"verapdf": program("false")})
    package = completed(site, {"a.pdf": pdf_files.saved(pdf_files.document())})
    assert "preservation" in groups(package)["a.pdf"]
    assert warned(package, "a.pdf", "its claim to be PDF/A was not validated: veraPDF ended with status")
    assert "It does not run: veraPDF ended with status" in " ".join(site.run("doctor").out.split())
