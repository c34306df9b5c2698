"""Small office files, written by hand so that they hold values that no program would work out today."""

import io
import zipfile

_OFFICE = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
_PACKAGE = "http://schemas.openxmlformats.org/package/2006"
_WORD = "http://schemas.openxmlformats.org/wordprocessingml/2006/main"
_SHEET = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
_TYPE = "application/vnd.openxmlformats-officedocument."


def _relations(*links):
    items = (f'<Relationship Id="r{n}" Type="{_OFFICE}/{kind}" Target="{to}"/>' for n, (kind, to) in enumerate(links))
    return f'<Relationships xmlns="{_PACKAGE}/relationships">{"".join(items)}</Relationships>'


def _package(parts, links):
    """`parts` gives the type and the XML of each part, the main one first, and `links` what that one refers to."""
    main = next(iter(parts))
    types = "".join(
        f'<Override PartName="/{name}" ContentType="{_TYPE}{kind}+xml"/>' for name, (kind, _) in parts.items()
    )
    default = '<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr("[Content_Types].xml", f'<Types xmlns="{_PACKAGE}/content-types">{default}{types}</Types>')
        archive.writestr("_rels/.rels", _relations(("officeDocument", main)))
        archive.writestr(main.replace("/", "/_rels/") + ".rels", _relations(*links))
        for name, (_, content) in parts.items():
            archive.writestr(name, content)
    return stream.getvalue()


def words(text):
    return f'<w:r><w:t xml:space="preserve">{text}</w:t></w:r>'


def field(instruction, saved):
    mark = '<w:r><w:fldChar w:fldCharType="{}"/></w:r>'.format
    code = f"<w:r><w:instrText>{instruction}</w:instrText></w:r>"
    return mark("begin") + code + mark("separate") + words(saved) + mark("end")


def docx(*paragraphs, header=""):
    spaces = f'xmlns:w="{_WORD}" xmlns:r="{_OFFICE}"'
    body = "".join(f"<w:p>{paragraph}</w:p>" for paragraph in paragraphs)
    body += '<w:sectPr><w:headerReference w:type="default" r:id="r0"/></w:sectPr>'
    parts = {
        "word/document.xml": (
            "wordprocessingml.document.main",
            f"<w:document {spaces}><w:body>{body}</w:body></w:document>",
        ),
        "word/header1.xml": ("wordprocessingml.header", f"<w:hdr {spaces}><w:p>{header}</w:p></w:hdr>"),
    }
    return _package(parts, [("header", "header1.xml")])


def text_cell(place, text):
    return f'<c r="{place}" t="inlineStr"><is><t>{text}</t></is></c>'


def xlsx(*sheets):
    """Each sheet is the XML of its rows. All but the first are hidden."""
    listed = "".join(
        f'<sheet name="S{n}" sheetId="{n + 1}" r:id="r{n}" state="{"hidden" if n else "visible"}"/>'
        for n in range(len(sheets))
    )
    book = f'<workbook xmlns="{_SHEET}" xmlns:r="{_OFFICE}"><sheets>{listed}</sheets></workbook>'
    parts = {"xl/workbook.xml": ("spreadsheetml.sheet.main", book)}
    for number, rows in enumerate(sheets):
        content = f'<worksheet xmlns="{_SHEET}"><sheetData>{rows}</sheetData></worksheet>'
        parts[f"xl/worksheets/sheet{number}.xml"] = "spreadsheetml.worksheet", content
    return _package(parts, [("worksheet", f"worksheets/sheet{number}.xml") for number in range(len(sheets))])


def opendocument(kind, body, styles=""):
    """`kind` is text, spreadsheet or presentation."""
    urn, media_type = "urn:oasis:names:tc:opendocument:xmlns", f"application/vnd.oasis.opendocument.{kind}"
    names = {name: name for name in ("office", "text", "table", "style", "presentation", "manifest")}
    names |= {"draw": "drawing", "svg": "svg-compatible"}
    spaces = " ".join(f'xmlns:{prefix}="{urn}:{name}:1.0"' for prefix, name in names.items())
    entry = '<manifest:file-entry manifest:full-path="{}" manifest:media-type="{}"/>'.format
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", media_type)
        archive.writestr(
            "content.xml",
            f'<office:document-content {spaces} xmlns:of="{urn}:of:1.2" office:version="1.2">'
            f"<office:automatic-styles>{styles}</office:automatic-styles>"
            f"<office:body><office:{kind}>{body}</office:{kind}></office:body></office:document-content>",
        )
        archive.writestr(
            "META-INF/manifest.xml",
            f'<manifest:manifest {spaces} manifest:version="1.2">'
            f"{entry('/', media_type)}{entry('content.xml', 'text/xml')}</manifest:manifest>",
        )
    return stream.getvalue()
