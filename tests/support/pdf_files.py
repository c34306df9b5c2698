"""Small PDFs, each with one of the things that a copy could lose."""

import io
import tarfile
from pathlib import Path

import pikepdf
from pikepdf import Array, Dictionary, Name
from PIL import Image

from tests.support.needs import shared

LINES = " ".join(f"0 -14 Td (Line {number} of the minutes of the vestry, well-attended) Tj" for number in range(12))
TEXT = f"BT /F 11 Tf 30 280 Td {LINES} ET"
PICTURE = "1 0 0 rg 40 20 120 60 re f 0 g"
INKS = "0 0.9 0.9 0 k 200 20 60 60 re f 0 g"
"""A colour for printing presses, which PDF/A does not let a page in sRGB keep as it is."""
POSTSCRIPT = (
    "%!PS-Adobe-3.0\n%%Title: Terrier\n%%Pages: 2\n%%EndComments\n"
    "%%Page: 1 1\n/Times-Roman 30 selectfont 70 700 moveto (Glebe terrier) show 70 400 200 100 rectfill showpage\n"
    "%%Page: 2 2\n%%PageOrientation: Landscape\n0 0 1 setrgbcolor 70 100 100 300 rectfill showpage\n%%EOF\n"
)


def document(content=f"{PICTURE} {TEXT}", pages=2, font=None, paper=(0, 0, 400, 300)):
    pdf = pikepdf.new()
    font = pdf.make_indirect(font or Dictionary(Type=Name.Font, Subtype=Name.Type1, BaseFont=Name.Helvetica))
    for _ in range(pages):
        page = pdf.add_blank_page().obj
        page.MediaBox, page.Resources = Array(paper), Dictionary(Font=Dictionary(F=font))
        page.Contents = pdf.make_stream(content.encode())
    return pdf


def saved(pdf, **options):
    stream = io.BytesIO()
    pdf.save(stream, **options)
    return stream.getvalue()


def annotate(pdf, kind, place=(200, 90, 300, 105), **entries):
    annotation = pdf.make_indirect(Dictionary(Type=Name.Annot, Subtype=Name(kind), Rect=place, **entries))
    pdf.pages[0].obj.Annots = Array([*pdf.pages[0].obj.get("/Annots", []), annotation])
    return annotation


def tagged(content=TEXT, **options):
    pdf = document(f"/P <</MCID 0>> BDC {content} EMC", **options)
    tree = pdf.Root.StructTreeRoot = pdf.make_indirect(Dictionary(Type=Name.StructTreeRoot))
    tree.K = Array([pdf.make_indirect(Dictionary(S=Name.P, P=tree, Pg=page.obj, K=0)) for page in pdf.pages])
    return pdf


def in_a_missing_font():
    """Tagged, in a font that no machine has, whose letters are narrower than those of any stand-in."""
    name = Name("/ParishHand")
    descriptor = Dictionary(Type=Name.FontDescriptor, FontName=name, Flags=32, ItalicAngle=0, StemV=80)
    font = Dictionary(Type=Name.Font, Subtype=Name.TrueType, BaseFont=name, FontDescriptor=descriptor)
    font.Encoding, font.FirstChar, font.LastChar, font.Widths = Name.WinAnsiEncoding, 32, 126, Array([450] * 95)
    return tagged(f"BT /F 11 Tf 30 280 Td 14 TL {LINES} (and a last line) ' 1 0 (and one more) \" ET", font=font)


def commented(content=f"{PICTURE} {TEXT}", **options):
    """With 2 links, 3 comments, a bookmark and a form field. None has a picture of its own."""
    pdf = document(content, **options)
    annotate(pdf, "/Link", A=Dictionary(S=Name.URI, URI="https://example.org/"), Border=[0, 0, 0])
    annotate(pdf, "/Link", Dest=[pdf.pages[1].obj, Name.Fit], Border=[0, 0, 0])
    annotate(pdf, "/Text", (340, 200, 360, 220), Contents="Check this date")
    corners = [30, 262, 200, 262, 30, 250, 200, 250]
    annotate(pdf, "/Highlight", (30, 250, 200, 262), QuadPoints=corners, C=[1, 1, 0])
    annotate(pdf, "/FreeText", (280, 30, 390, 60), Contents="Seen", DA="/Helv 12 Tf 0 g")
    field = annotate(pdf, "/Widget", FT=Name.Tx, T="warden", V="A. Clerk", DA="/F 11 Tf 0 g", F=4)
    pdf.Root.AcroForm = Dictionary(Fields=[field], NeedAppearances=True, DR=pdf.pages[0].obj.Resources)
    with pdf.open_outline() as outline:
        outline.root.append(pikepdf.OutlineItem("Second meeting", 1))
    return pdf


def turned_and_in_inks():
    """Its pages must be drawn again. They are turned, and their corner is not at the origin."""
    pdf = commented(f"{PICTURE} {INKS} {TEXT}", paper=(-50, 10, 400, 300))
    pdf.pages[0].obj.Rotate = 90
    return pdf


def layered(extra=""):
    pdf = document(f"/OC /Shown BDC {TEXT} EMC /OC /Hidden BDC {PICTURE} EMC {extra}", pages=1)
    shown, hidden = (pdf.make_indirect(Dictionary(Type=Name.OCG, Name=name)) for name in ("Text", "Draft"))
    pdf.pages[0].obj.Resources.Properties = Dictionary(Shown=shown, Hidden=hidden)
    pdf.Root.OCProperties = Dictionary(OCGs=[shown, hidden], D=Dictionary(OFF=[hidden], Order=[shown]))
    return pdf


def signed_and_scripted():
    pdf = document()
    signature = Dictionary(Type=Name.Sig, ByteRange=[0, 1, 2, 3], Contents=pikepdf.String(b"\x30\x00"))
    pdf.Root.AcroForm = Dictionary(Fields=[annotate(pdf, "/Widget", (0, 0, 0, 0), FT=Name.Sig, T="seal", V=signature)])
    pdf.Root.OpenAction = Dictionary(S=Name.JavaScript, JS="app.alert('Welcome')")
    annotate(pdf, "/Text", Contents="Not for readers", F=2)
    return pdf


def described():
    pdf = document()
    pdf.trailer.Info = pdf.make_indirect(
        Dictionary(Title="Procès-verbal <1921> & after", Author="The vestry", CreationDate="D:20030405060708+01'00'")
    )
    return pdf


def scanned():
    """One picture in JPEG 2000."""
    picture = io.BytesIO()
    Image.radial_gradient("L").convert("RGB").save(picture, "JPEG2000")
    pdf = document("300 0 0 300 0 0 cm /Scan Do", pages=1)
    entries = {"Width": 256, "Height": 256, "ColorSpace": Name.DeviceRGB, "BitsPerComponent": 8}
    scan = pdf.make_stream(picture.getvalue(), Subtype=Name.Image, Filter=Name.JPXDecode, **entries)
    pdf.pages[0].obj.Resources.XObject = Dictionary(Scan=scan)
    return pdf


def with_tabs(extra=""):
    """Report writers leave tabs and line ends in their text. No font has a glyph for those."""
    return document(rf"BT /F 11 Tf 30 280 Td (Warden:\tA. Clerk\r) Tj [(\001and) -300 (others)] TJ ET {extra}", pages=1)


def beyond_limits():
    """By words of the warning, a PDF that passes one of the limits of PDF/A."""
    far, named, wordy, german = document(), document(), document(), tagged()
    annotate(far, "/Link", Dest=[far.pages[1].obj, Name.XYZ, 0, 2**32 - 1, 0], Border=[0, 0, 0])
    named.Root.Dests = Dictionary({"/" + "a" * 128: [named.pages[1].obj, Name.Fit]})
    wordy.docinfo.Subject = "a" * 32768
    german.Root.StructTreeRoot.K[0].S = pikepdf.Object.parse(b"/#dcberschrift")
    return {"4,294,967,295": far, "127 bytes": named, "32,767 bytes": wordy, "not in UTF-8": german}


def field_cases():
    with tarfile.open(shared("samples/field-inputs.tar.gz")) as archive:
        entries = (entry for entry in archive if Path(entry.name).parent.name in ("pdf-features", "pdf-with-film"))
        return {Path(entry.name).name: archive.extractfile(entry).read() for entry in entries if entry.isfile()}


def assortment():
    return {
        "plain.pdf": saved(document()),
        "tagged.pdf": saved(tagged()),
        "missing-font.pdf": saved(in_a_missing_font()),
        "commented.pdf": saved(commented()),
        "turned.pdf": saved(turned_and_in_inks()),
        "layered.pdf": saved(layered()),
        "described.pdf": saved(described()),
        "tabs.pdf": saved(with_tabs()),
        "tabs-inks.pdf": saved(with_tabs(INKS)),
        "scanned.pdf": saved(scanned()),
        "restricted.pdf": saved(commented(), encryption=pikepdf.Encryption(owner="vestry", user="")),
        "terrier.ps": POSTSCRIPT.encode(),
        "signed.pdf": saved(signed_and_scripted()),
        "tagged-inks.pdf": saved(tagged(f"{INKS} {TEXT}")),
        "layered-inks.pdf": saved(layered(INKS)),
    }
