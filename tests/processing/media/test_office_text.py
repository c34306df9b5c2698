"""Text that an office file hides, cuts off or works out anew must reach the reader as it was saved."""

import datetime
import io
import zipfile

import pypdfium2
import pytest

from pipeline.processing.media import Unfaithful
from pipeline.processing.media.office import comparison
from tests.support.media_files import completed, groups, shown, warned
from tests.support.needs import program
from tests.support.office_files import docx, opendocument, text_cell, words, xlsx


def numbered(word, count):
    return [f"{word}{number}x" for number in range(count)]


def paragraphs(texts):
    return "".join(f"<text:p>{text}</text:p>" for text in texts)


LINES = numbered("line", 90)
ACCOUNTS = xlsx(
    '<row r="1"><c r="A1"><f>TODAY()</f><v>37694</v></c>'
    '<c r="B1" t="str"><f>IF(TODAY()+A1&gt;80000,"overdue","")</f><v></v></c>'
    '<c r="C1" t="str"><f>IF(A1&gt;40000,"overdue","")</f><v></v></c>'
    '<c r="D1"><f t="array" ref="D1:D2">TODAY()+{1;2}</f><v>37695</v></c></row>'
    f'<row r="2"><c r="D2"><v>37696</v></c></row><row r="3">{text_cell("A3", "&#10;".join(LINES))}</row>'
)
MINUTES = opendocument(
    "text",
    '<text:p>Paris, le <text:date text:fixed="true" text:date-value="2003-03-14">14 mars 2003</text:date></text:p>'
    '<text:section text:name="s" text:display="none"><text:p>Annexe</text:p></text:section>',
)
DATED_SHEET = opendocument(
    "spreadsheet",
    '<table:table table:name="S"><table:table-column/><table:table-row>'
    '<table:table-cell table:formula="of:=Now_" office:value-type="float" office:value="37694"><text:p>37694</text:p>'
    "</table:table-cell></table:table-row></table:table><table:named-expressions>"
    '<table:named-expression table:name="Now_" table:expression="of:=TODAY()" table:base-cell-address="$S.$A$1"/>'
    "</table:named-expressions>",
)
FRAME = (
    '<draw:frame {} svg:x="2cm" svg:y="10cm" svg:width="15cm" svg:height="9cm">'
    "<draw:text-box>{}</draw:text-box></draw:frame>"
).format
TALK = opendocument(
    "presentation",
    f"<draw:page>{FRAME('', paragraphs(['Welcome']))}<presentation:notes>"
    + FRAME('presentation:class="notes" presentation:style-name="n"', paragraphs(LINES[:45]))
    + f'</presentation:notes></draw:page><draw:page draw:style-name="h">{FRAME("", paragraphs(["Spare"]))}</draw:page>',
    '<style:style style:name="n" style:family="presentation"/><style:style style:name="h" style:family="drawing-page">'
    '<style:drawing-page-properties presentation:visibility="hidden"/></style:style>',
)
CLIPPED = docx(
    '</w:p><w:tbl><w:tblGrid><w:gridCol w:w="3000"/></w:tblGrid><w:tr><w:trPr><w:trHeight w:val="300" '
    f'w:hRule="exact"/></w:trPr><w:tc><w:p>{words(" ".join(LINES))}</w:p></w:tc></w:tr></w:tbl><w:p>'
)
UNDATED_COMMENT = (
    rb"{\rtf1\ansi Agreed{\*\atnid A}{\*\atnauthor A}\chatn{\*\annotation Doubtful} {\deleted struck}\par}"
)


@pytest.mark.slow
def test_what_is_hidden_or_cut_off_lies_on_a_page_and_nothing_is_worked_out_today(site):
    program("soffice")
    wanted = {
        "accounts.xlsx": (ACCOUNTS, ["03/14/03", "37695", "37696", *LINES]),
        "minutes.odt": (MINUTES, ["14 mars 2003", "Annexe"]),
        "dated.ods": (DATED_SHEET, ["37694"]),
        "talk.odp": (TALK, ["Welcome", "Spare", *LINES[:45]]),
        "clipped.docx": (CLIPPED, LINES),
        "comment.rtf": (UNDATED_COMMENT, ["Agreed"]),
    }
    package = completed(site, {name: content for name, (content, _) in wanted.items()})
    assert not warned(package, "objects/")
    copies, pdfs = groups(package), shown(package)
    for name, (_, texts) in wanted.items():
        with pypdfium2.PdfDocument(pdfs[copies[name]["id"]]) as document:
            seen = " ".join(page.get_textpage().get_text_bounded() for page in document)
        assert [text for text in texts if text not in seen] == [], name
        assert "overdue" not in seen
    kept = zipfile.ZipFile(io.BytesIO(copies["comment.rtf"]["preservation"][1])).read("content.xml").decode()
    assert "Doubtful" in kept and datetime.date.today().isoformat() not in kept


def test_text_beyond_the_edge_of_the_page_does_not_count_as_shown(tmp_path):
    (tmp_path / "a.docx").write_bytes(docx(words("Minutes")))

    def proof_with_text_at(height):
        (tmp_path / "a.pdf").write_bytes(
            b"%%PDF-1.4\n1 0 obj<</Type/Catalog/Pages 2 0 R>>endobj\n2 0 obj<</Type/Pages/Kids[3 0 R]/Count 1>>endobj\n"
            b"3 0 obj<</Type/Page/Parent 2 0 R/MediaBox[0 0 200 100]/Contents 4 0 R"
            b"/Resources<</Font<</F<</Type/Font/Subtype/Type1/BaseFont/Helvetica>>>>>>>>endobj\n"
            b"4 0 obj<<>>stream\nBT/F 12 Tf 9 %d Td(Minutes)Tj ET\nendstream endobj\ntrailer<</Root 1 0 R>>" % height
        )
        return comparison.with_pdf(str(tmp_path / "a.docx"), str(tmp_path / "a.pdf"), "our-folder", None)

    assert not proof_with_text_at(50).losses
    with pytest.raises(Unfaithful, match="lacks 1 of"):
        proof_with_text_at(-50)


@pytest.mark.parametrize(
    ("text", "code_page", "charset"), [("Дорогой друг", 1251, 204), ("Καλή μέρα", 1253, 161), ("Été passé", 1252, 0)]
)
@pytest.mark.parametrize("escaped", [True, False])
def test_the_words_of_an_rtf_file_are_compared_in_its_own_alphabet(tmp_path, text, code_page, charset, escaped):
    body = text.encode(f"cp{code_page}")
    body = b"".join(b"\\'%02x" % byte for byte in body) if escaped else body
    fonts = rb"{\fonttbl{\f0\fcharset%d Times;}{\f1\fcharset0 Arial;}}" % charset
    (tmp_path / "a.rtf").write_bytes(rb"{\rtf1\ansi\ansicpg1252\deff0%s\f1\plain %s\par}" % (fonts, body))

    def proof_of(copied):
        (tmp_path / "a.odt").write_bytes(opendocument("text", paragraphs([copied])))
        return comparison.with_opendocument(str(tmp_path / "a.rtf"), str(tmp_path / "a.odt"), "our-folder", None)

    assert not proof_of(text).losses
    with pytest.raises(Unfaithful, match="lacks 2 of the original's 2 words"):
        proof_of("")
