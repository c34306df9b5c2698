"""Copies of office files, made by the real LibreOffice and compared with their originals."""

import datetime
import io
import subprocess
import tarfile
import zipfile

import pypdf
import pytest
from lxml import etree

from tests.support.media_files import completed, groups, pdf, set_rules, shown, warned
from tests.support.needs import program, shared
from tests.support.office_files import docx, field, opendocument, text_cell, words, xlsx
from tests.support.outputs import events

pytestmark = pytest.mark.slow

DATED_RTF = rb'{\rtf1\ansi Written {\field{\*\fldinst { DATE \\@ "dd.MM.yyyy"}}{\fldrslt {14.03.2003}}} at Leeds\par}'
LEDGER = xlsx(
    f'<row r="1">{text_cell("A1", "Drawn up on")}<c r="B1"><f>TODAY()</f><v>37694</v></c>'
    '<c r="C1"><f>B1+1</f><v>37695</v></c><c r="D1"><f>20+22</f><v>42</v></c></row>'
    f'<row r="2" hidden="1">{text_cell("A2", "Arrears")}{text_cell("ZZ2", "Furthest")}</row>',
    f'<row r="1">{text_cell("A1", "Reserve")}</row>',
)


def as_word_97(rtf, folder):
    (folder / "old.rtf").write_bytes(rtf)
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    subprocess.run(
        [program("soffice"), profile, "--headless", "--convert-to", "doc", "old.rtf"], cwd=folder, check=True
    )
    return (folder / "old.doc").read_bytes()


def texts(package, name):
    """The text of a file's OpenDocument copy and of its PDF, and all the XML of the former."""
    copies = groups(package)[name]
    archive = zipfile.ZipFile(io.BytesIO(copies["preservation"][1]))
    kept = " ".join(text for part in ("content.xml", "styles.xml") for text in etree.XML(archive.read(part)).itertext())
    printed = " ".join(page.extract_text() for page in pypdf.PdfReader(shown(package)[copies["id"]]).pages)
    return (
        kept,
        " ".join(printed.split()),
        b"".join(archive.read(part) for part in archive.namelist()).decode("latin-1"),
    )


def test_fields_and_formulas_keep_their_saved_values_and_all_text_reaches_the_reader(site, tmp_path):
    program("soffice")
    with tarfile.open(shared("samples/field-inputs.tar.gz")) as samples:
        names = ("letter-with-fields/letter.docx", "workbook-print-area/register.xlsx")
        files = {name.partition("/")[2]: samples.extractfile(f"field-inputs/{name}").read() for name in names}
    # LibreOffice dates this one today as it writes it, so the saved value is put back by hand.
    today = datetime.date.today().strftime("%d.%m.%Y")
    old = as_word_97(DATED_RTF, tmp_path).replace(today.encode("utf-16-le"), "14.03.2003".encode("utf-16-le"))
    headed = docx(words("Minutes"), header=field("TIME \\@ dd.MM.yyyy", "14.03.2003"))
    files |= {"dated.rtf": DATED_RTF, "old.doc": old, "headed.docx": headed, "ledger.xlsx": LEDGER}
    package = completed(site, files | {"broken.docx": docx("<w:r>")})

    for name in ("letter.docx", "dated.rtf", "old.doc", "headed.docx"):
        kept, printed, everything = texts(package, name)
        assert "14.03.2003" in kept and "14.03.2003" in printed, name
        assert today not in kept + printed and str(tmp_path) not in printed + everything
    assert r"C:\Letters\letter.docx" in texts(package, "letter.docx")[1]
    assert "Repairs to the north roof were refused 1921 Appealed" in texts(package, "register.xlsx")[1]
    kept, printed, everything = texts(package, "ledger.xlsx")
    assert all(word in printed for word in ("37694", "37695", "42", "Arrears", "Furthest", "Reserve")), printed
    assert "TODAY" not in everything and "20+22" in everything

    assert warned(package, "broken.docx", "has no preservation copy")
    assert warned(package, "objects/") == warned(package, "broken.docx")
    proofs = [(outcome, text) for _, outcome, text in events(package, "validation") if "Compared with" in text]
    assert [outcome for outcome, _ in proofs] == ["Pass"] * 3 * len(files)
    assert any("the saved values of 2 fields" in text for _, text in proofs)


def odt(*paragraphs):
    return opendocument("text", "".join(f"<text:p>{paragraph}</text:p>" for paragraph in paragraphs))


def rule_that_writes(content, extension, purpose="preservation", name="sabotaged"):
    octal = "".join(f"\\{byte:03o}" for byte in content)
    command = ["sh", "-c", f"printf '{octal}' > \"$2\"", "sh", "{input}", "{output}"]
    return {"name": name, "purpose": purpose, "formats": ["fmt/412"], "command": command, "extension": extension}


PAGES = [" ".join(f"page{page}word{number}" for number in range(20)) for page in range(10)]
LETTER = docx(field("DATE", "14.03.2003"), *map(words, PAGES))


def test_a_copy_that_is_blank_or_dated_today_is_discarded_and_one_a_page_short_is_named(site):
    site.configure(tools={"libreoffice": "no-such-soffice"})
    set_rules(
        site,
        rule_that_writes(odt("14.03.2003"), "odt", name="blank"),
        rule_that_writes(odt("25.12.2031", *PAGES), "odt", name="dated"),
        rule_that_writes(odt("14.03.2003", *PAGES[:-1]), "odt", name="short"),
        rule_that_writes(pdf(10), "pdf", "access", name="empty-pages"),
    )
    package = completed(site, {"a.docx": LETTER})
    tried = {text.split('"')[1]: (outcome, text) for _, outcome, text in events(package, "normalization")}
    assert [tried[name][0] for name in ("blank", "dated", "short", "empty-pages")] == [
        "failure",
        "failure",
        "success",
        "failure",
    ]
    assert "it lacks 200 of the original's 203 words" in tried["blank"][1]
    assert "has lost the value that was saved" in tried["dated"][1]
    assert warned(package, "a.docx", "look at its preservation copy: it lacks 20 of the original's 203 words")
    assert warned(package, "a.docx", "has no access copy", "discarded")
    assert [outcome for _, outcome, text in events(package, "validation") if "Compared with" in text] == ["warning"]
