"""Metadata and rights, in the forms that people and spreadsheets save."""

import csv
import io
import json
import unicodedata
import zipfile
from datetime import datetime
from pathlib import Path

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline.errors import FileProblem
from pipeline.formats.metadata.checksum_list import read_checksum_list
from pipeline.formats.metadata.dates import iso_date
from pipeline.formats.metadata.description import read_description
from pipeline.formats.metadata.table import read_table
from pipeline.model.file import File
from tests.support.deposits import make_bag, md5, warned, zipped
from tests.support.outputs import faults, mets
from tests.support.site import make_tree

ROWS = [
    ["filename", "dc.title", "dc.subject", "dc.subject", "Box no."],
    ["objects", "Papers; letters", "", "", ""],
    ["objects/été/a:1.txt", 'Café, "noir"', "Drinks", "Two\nlines", "007"],
    ["objects/été", "Summer", "", "", ""],
]
EXPECTED = {
    "": [("dc.title", "Papers; letters")],
    "objects/été/a-1.txt": [
        ("dc.title", 'Café, "noir"'),
        ("dc.subject", "Drinks"),
        ("dc.subject", "Two\nlines"),
        ("box_no_", "007"),
    ],
    "objects/été": [("dc.title", "Summer")],
}


def text(rows=ROWS, separator=",", end="\r\n", **dialect):
    csv.writer(buffer := io.StringIO(), delimiter=separator, **dialect).writerows(rows)
    return buffer.getvalue().replace("\r\n", end)


def workbook(*sheets, styles=None):
    book = openpyxl.Workbook()
    for number, rows in enumerate(sheets):
        sheet = book.create_sheet() if number else book.active
        for row in rows:
            sheet.append(row)
    for cell, style in (styles or {}).items():
        book.active[cell].number_format = style
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


AS_JSON = [
    {"filename": "objects/", "dc.title": "Papers; letters", "dc.subject": None},
    {"dc.title": 'Café, "noir"', "parts": "été/a:1.txt", "dc.subject": ["Drinks", "Two\nlines"], "Box no.": "007"},
    {"filename": "objects/été/", "dc.title": "Summer"},
]
FORMS = {
    "windows-1252": ("metadata.csv", text().encode("cp1252")),
    "bom": ("metadata.csv", text().encode("utf-8-sig")),
    "utf-16 with tabs": ("metadata.csv", text(separator="\t").encode("utf-16")),
    "semicolons": ("metadata.csv", text(separator=";")),
    "cr": ("metadata.csv", text(end="\r")),
    "title row": ("Metadata.CSV", "Accession 12, part one\n\n" + text()),
    "workbook": ("metadata.xlsx", workbook([["Read me"]], [["Accession 12"], [], *ROWS])),
    "json": ("metadata.json", json.dumps(AS_JSON).encode("utf-16")),
    "excel's hint": ("metadata.csv.csv", "sep=|\n" + text(separator="|", quoting=csv.QUOTE_ALL)),
    "decomposed": ("metadata.csv", unicodedata.normalize("NFD", text())),
    "one stray byte": ("metadata.csv", text().encode().replace("Café".encode(), b"Caf\xe9")),
    "headings": ("metadata.csv", text([[f" {cell.upper().replace('DC.', 'DC:')} " for cell in ROWS[0]], *ROWS[1:]])),
    "path last": ("metadata.csv", text([[*row[1:], row[0]] for row in ROWS])),
    "margins": ("metadata.csv", text([[""] * 7, *(["", *row, ""] for row in ROWS), [""] * 7])),
    "windows paths": ("metadata.csv", text().replace("objects/", "C:\\gift\\Objects\\")),
    "two exports joined": ("metadata.csv", text(ROWS[:2]) + text([ROWS[0], *ROWS[2:]])),
}


def describe(tmp_path, files):
    """The description of a package whose one file has been given a safe name."""
    make_tree(tmp_path / "metadata", files)
    entries = [
        File(0, "0", "objects", "objects", "folder", "generated"),
        File(1, "1", "objects/été", "été", "folder"),
        File(2, "2", "objects/été/a-1.txt", "été/a:1.txt"),
        *(File(3, "3", f"metadata/{name}", f"metadata/{name}", use="metadata") for name in files),
    ]
    return read_description(tmp_path, entries)


@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_as_the_clean_file(tmp_path, form):
    found = describe(tmp_path, dict([FORMS[form]]))
    read = {"": found.description.package} | {entry.path: fields for entry, fields in found.description.fields.items()}
    assert {path: [field[:2] for field in fields] for path, fields in read.items()} == EXPECTED
    assert found.problems == []
    assert len(found.warnings) == (form in ("windows-1252", "one stray byte"))


@pytest.mark.slow
def test_the_mets_is_the_same_as_from_a_clean_file(take, tmp_path):
    def descriptions(folder, name, data):
        package = take(make_tree(tmp_path / folder, {"été/a:1.txt": "a", f"metadata/{name}": data}))
        assert faults(package) == []
        root = mets(package)
        found = {}
        for division in root.iterfind("{*}structMap[@TYPE='physical']//{*}div[@DMDID]"):
            for section in division.get("DMDID").split():
                wrap = root.find(f"{{*}}dmdSec[@ID='{section}']/{{*}}mdWrap")
                if wrap.get("MDTYPE") != "PREMIS:OBJECT":
                    values = [(item.tag, item.text) for item in wrap.iter() if (item.text or "").strip()]
                    found.setdefault(division.get("LABEL"), []).extend(values)
        return found

    clean = descriptions("clean", "metadata.csv", text())
    assert ("{http://purl.org/dc/elements/1.1/}title", 'Café, "noir"') in clean["a-1.txt"] and len(clean) == 3
    from_excel = ("Accession 12\r" + text(separator=";", end="\r")).encode("cp1252")
    assert descriptions("excel", "Metadata.CSV", from_excel) == clean
    assert descriptions("workbook", *FORMS["workbook"]) == clean


@pytest.mark.slow
def test_a_row_that_matches_no_file_is_a_warning_before_the_first_gate(site, workflow, tmp_path):
    files = {
        "a.txt": "a",
        "metadata/metadata.csv": "filename,dc.title\ndata/a.txt,A\ndata/typo.txt,B\ndata,All\n",
        "metadata/rights.csv": "file,basis\n\nobjects/gone.txt,donor\n",
        "metadata/metadata.xls": "old",
        "rights.csv": "file,basis\n",
    }
    package = site.ingest(make_bag(tmp_path / "bag", files), "--workflow", workflow)
    assert package["step"] in ("appraise-for-submission", "delete-working-copy")
    assert warned(package, "metadata.csv, row 3", "data/typo.txt") and warned(package, "rights.csv, row 3", "gone.txt")
    assert len(warned(package, "matches nothing")) == 2
    assert warned(package, "metadata.xls", "not read") and warned(package, "data/rights.csv is not in metadata/")


@pytest.mark.slow
def test_every_problem_is_reported_and_a_mended_package_goes_on(site, tmp_path):
    files = {
        "a.txt": "a",
        "metadata/metadata.csv": "filename,dc.title\nobjects/a.txt,Smith, J.\n",
        "metadata/rights.csv": "file,basis,grant_restriction\na.txt,whim,\na.txt,donor,maybe\n",
    }
    package = site.ingest(make_tree(tmp_path / "d", files))
    assert (package["step"], package["error"]["code"]) == ("verify-metadata", "metadata-invalid")
    assert all(row in package["error"]["message"] for row in ("metadata.csv, row 2", "row 2: its basis", "row 3: its"))
    make_tree(Path(package["path"]), {"metadata/metadata.csv": 'filename,dc.title\na.txt,"Smith, J."'})
    Path(package["path"], "metadata/rights.csv").unlink()
    site.run("retry", package["id"])
    site.serve_until_idle()
    assert mets(site.status(package["id"])).findtext(".//{*}dublincore/{*}title") == "Smith, J."


LAUGHS = "".join(f'<!ENTITY e{n} "{f"&e{n - 1};" * 10 if n else "ha"}">' for n in range(10))


@pytest.mark.parametrize(
    ("name", "data", "says"),
    [
        ("metadata.csv", 'filename,dc.title\nobjects,"Open\nété,"Next"\n', "row 2: a cell opens with a quote"),
        ("metadata.csv", "objects/été,Summer\nété/a:1.txt,A\n", "no header"),
        ("metadata.csv", "filename,dc.title\nobjects,Письма\n".encode("cp1251"), "Save it as UTF-8"),
        ("metadata.csv", "filename,dc.title\robjects,Café noir\r".encode("mac_roman"), "Save it as UTF-8"),
        ("metadata.xlsx", b"\xd0\xcf\x11\xe0 old", "Save it as .xlsx"),
        ("metadata.xlsx", zipped({"a": "b"}), "not a readable .xlsx"),
        ("metadata.json", '[\n{"filename": "objects",}]', "line 2"),
        ("metadata.json", '[{"dc.title": "A"}]', 'item 1: it has no "filename"'),
        ("metadata.json", '[{"filename": "objects", "dc.title": {"en": "A"}}]', "must be a text"),
        ("metadata.json", "[" * 100_000, "nests too deeply"),
        ("rights.csv", "file,basis,grant_restrictoin\nobjects,donor,disallow\n", "Did you mean 'grant_restriction'"),
        ("rights.csv", "file,status\nobjects,unknown\n", "no column 'basis'"),
        ("dublincore.xml", f"<!DOCTYPE d [{LAUGHS}]><d><title>&e9;</title></d>", "entit"),
        ("dublincore.xml", '<!DOCTYPE d [<!ENTITY e SYSTEM "metadata.csv">]><d><title>&e;</title></d>', "entit"),
    ],
    ids=range(14),
)
def test_what_cannot_be_read_for_certain_says_why(tmp_path, name, data, says):
    found = describe(tmp_path, {name: data})
    assert len(found.problems) == 1 and name in found.problems[0] and says in found.problems[0]
    assert (found.description.package, found.description.fields) == ([], {})


def test_a_workbook_with_entities_is_refused(tmp_path):
    with zipfile.ZipFile(io.BytesIO(workbook(ROWS))) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    parts["xl/worksheets/sheet1.xml"] = f"<!DOCTYPE worksheet [{LAUGHS}]>".encode() + parts["xl/worksheets/sheet1.xml"]
    assert "entities" in describe(tmp_path, {"metadata.xlsx": zipped(parts)}).problems[0]


def test_a_workbook_gives_what_its_author_saw():
    row = [datetime(1921, 3, 4), datetime(1921, 3, 1), 7, 1921.0, 0.1 + 0.2, 12345678901234567, True]
    table = read_table(workbook([row], styles={"B1": "mmm-yy", "C1": "000"}), "x")
    assert table.rows[0].cells[:5] + table.rows[0].cells[6:] == ["1921-03-04", "1921-03", "007", "1921", "0.3", "TRUE"]


def test_dublin_core_xml_wins_over_the_objects_row_and_says_so(tmp_path):
    xml = '<?xml version="1.0" encoding="ISO-8859-1"?><m xmlns:t="http://purl.org/dc/terms/"><Title xml:lang="fr">'
    xml += " Été </Title><t:ispartof>Fonds</t:ispartof><creator/></m>"
    rows = "filename,dc.title,dc.creator\nobjects,Other,Office\n"
    found = describe(tmp_path, {"DublinCore.XML": xml.encode("latin-1"), "metadata.csv": rows})
    assert found.description.package == [
        ("dc.title", "Été", "fr"),
        ("dcterms.isPartOf", "Fonds", ""),
        ("dc.creator", "Office", ""),
    ]
    assert "dc.title" in found.warnings[0]


def test_rights_of_a_folder_reach_its_files_and_no_date_is_guessed(tmp_path):
    rows = "Basis;File;Start Date;End Date;Grant Act;grant_restriction;grant_start_date\n"
    rows += "Licence;objects/été;31/12/1999;OPEN;publish;Disallow;01/02/2024\n"
    found = describe(tmp_path, {"RIGHTS.csv": rows.encode("utf-16")})
    (rights,) = found.description.rights_of(File(2, "2", "objects/été/a-1.txt", "été/a:1.txt"))
    assert found.description.rights_of(File(4, "4", "objects/b.txt", "b.txt")) == []
    assert (rights.basis, rights.grant_restriction) == ("license", "disallow")
    assert (rights.start_date, rights.end_date, rights.grant_start_date) == ("1999-12-31", "open", "01/02/2024")
    assert len(found.warnings) == 1 and "row 2: its grant_start_date '01/02/2024'" in found.warnings[0]


def test_what_a_spreadsheet_spoilt_is_a_warning(tmp_path):
    found = describe(tmp_path, {"metadata.csv": "filename,dc.date,dc.title\nobjects,45364,#REF!\nété,1921,A\n"})
    assert len(found.warnings) == 2 and "'45364'" in found.warnings[0] and "'#REF!'" in found.warnings[1]


def test_a_list_for_resip_is_left_to_the_seda_steps(tmp_path):
    found = describe(tmp_path, {"metadata.csv": "Id;File;ParentId;Title\n1;été;;Summer\n"})
    assert (found.description.fields, found.problems, found.warnings) == ({}, [], [])


def test_dates():
    same = ["2024-03-13", "2024/3/13", "13.03.2024", "3/13/2024", "13-Mar-2024", "March 13, 2024", "13 mars 2024"]
    assert {iso_date(written) for written in [*same, "20240313", "3/13/2024 0:00"]} == {"2024-03-13"}
    assert {iso_date(written) for written in ("01/02/2024", "13/03/24", "2024-02-30", "45364", "1 jui 2024")} == {None}


@pytest.mark.parametrize(
    "form",
    [
        "\nAlgorithm       Hash        Path\n---------       ----        ----\nMD5             {upper}       a b.txt\n",
        '#TYPE FileHash\n"Algorithm","Hash","Path"\n"MD5","{upper}","a b.txt"\n',
        "\nAlgorithm : MD5\nHash      : {upper}\nPath      : a b.txt\n",
        "filename;md5\na b.txt;{digest}\n;\n",
        "{digest}\ta b.txt",
        "MD5(a b.txt)= {digest}",
    ],
)
def test_checksum_lists_from_powershell_openssl_and_spreadsheets(form):
    (line,) = read_checksum_list(form.format(digest=md5("a"), upper=md5("a").upper()).encode("utf-16"), "md5")
    assert (line.digest, line.path.strip('"')) == (md5("a"), "a b.txt")


CELLS = st.text('ab é漢,;\t|"\n', max_size=6)


@given(
    st.lists(st.tuples(CELLS, CELLS).map(lambda pair: ["key", *pair, "end"]), max_size=5),
    st.sampled_from(",;\t|"),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_what_the_csv_module_writes_reads_back(rows, separator, end, encoding):
    data = text([["filename", "b", "c", "d"], *rows], separator, end).encode(encoding)
    assert [row.cells for row in read_table(data, "x", lambda cells: cells[0] == "filename").rows] == rows


@given(st.binary(max_size=60) | st.text('a,;"\r\n\0 ', max_size=30).map(str.encode))
def test_any_bytes_are_a_table_or_a_problem(data):
    try:
        table = read_table(data, "x.csv")
    except FileProblem as problem:
        assert problem.file == "x.csv"
    else:
        assert len({len(row.cells) for row in table.rows}) <= 1
