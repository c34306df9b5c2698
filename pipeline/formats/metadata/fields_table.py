"""`metadata.csv`, `metadata.xlsx` and `metadata.json`: for each path that they name, its fields."""

import json
import re
from typing import Any, NamedTuple

from pipeline.base.text import decode_prose, lines, tidy
from pipeline.errors import FileProblem
from pipeline.formats.metadata.dublin_core import DC_HEADING, field_for
from pipeline.formats.metadata.table import NoHeader, Table, read_table
from pipeline.model.description import Field

_PATH_HEADINGS = ("filename", "parts", "file name", "file_name", "filepath", "path", "file")
_RESIP_KEYS = {"id", "file", "parentid", "parentfile", "objectfiles"}
_SEDA_HEADING = re.compile(r"Title|DescriptionLevel|(Content|Management)\..+|Title\.\d+")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|REF!|VALUE!|NAME\?|DIV/0!|NUM!|NULL!|#{3,})")
_DATE_ELEMENTS = ("date", "created", "issued", "modified")
_DAY_NUMBER = re.compile(r"[3-9]\d{3}|[1-6]\d{4}")


class Record(NamedTuple):
    place: str
    """The file and the row, for messages."""
    path: str
    fields: list[Field]


def is_resip_header(cells: list[str]) -> bool:
    """Resip's lists share the name metadata.csv, but have its own leading columns and no Dublin Core."""
    if len(cells) < 2 or cells[0].lower() not in _RESIP_KEYS or any(map(DC_HEADING.fullmatch, cells)):
        return False
    keys = {cell.lower() for cell in cells} & _RESIP_KEYS
    return "file" in keys and (len(keys) > 1 or any(map(_SEDA_HEADING.fullmatch, cells)))


def _is_header(cells: list[str]) -> bool:
    telling = any(cell.lower() in _PATH_HEADINGS or DC_HEADING.fullmatch(cell) for cell in cells)
    return telling and _could_be_header(cells)


def _could_be_header(cells: list[str]) -> bool:
    return len(cells) > 1 and not cells[0].lower().startswith(("objects/", "objects\\", "data/"))


def read_metadata_table(data: bytes, name: str) -> tuple[list[Record], list[str]]:
    """The records and the warnings. A list for Resip gives none: the SEDA steps read it."""
    table = _table(data, name)
    if not table.header or is_resip_header(table.header):
        return [], [] if table.header else [f"{name} is empty, so it describes nothing."]
    key = _path_column(table)
    columns = [(n, field_for(heading)) for n, heading in enumerate(table.header) if heading and n != key]
    warnings = table.warnings + [
        f"{name}: column {n + 1} has values but no name, so it was not read."
        for n, heading in enumerate(table.header)
        if not heading and n != key and any(row.cells[n].strip() for row in table.rows)
    ]
    records = []
    for number, cells in table.rows:
        fields = [Field(blank.name, value, blank.language) for n, blank in columns if (value := tidy(cells[n]))]
        records.append(Record(place := f"{name}, row {number}", cells[key], fields))
        warnings += [
            f"{place}: {field.name} is '{field.value}', {doubt}" for field in fields if (doubt := _doubt(field))
        ]
    return records, warnings


def _doubt(field: Field) -> str:
    if field.element in _DATE_ELEMENTS and _DAY_NUMBER.fullmatch(field.value):
        return "which looks like a spreadsheet's number for a day. Format the column as dates."
    return "a spreadsheet's error. Check it." if _SPREADSHEET_ERROR.fullmatch(field.value) else ""


def _table(data: bytes, name: str) -> Table:
    # Archivematica checks no heading, so a header of custom names alone is a header too.
    for is_header in (_is_header, lambda cells: _could_be_header(cells) and all(cells)):
        try:
            table = read_table(data, name, is_header)
        except NoHeader:
            continue
        if is_header is _is_header or not re.search(r"/|\.\w{2,4}\Z|\Aobjects\Z", table.header[0]):
            return table
    raise FileProblem(name, 1, "it has no header. Its first row must name the columns, such as: filename,dc.title")


def _path_column(table: Table) -> int:
    headings = [heading.lower() for heading in table.header]
    named = (headings.index(heading) for heading in _PATH_HEADINGS if heading in headings)
    used = (n for n, heading in enumerate(headings) if heading or any(row.cells[n] for row in table.rows))
    return next(named, next(used, 0))


class _Pairs(list[tuple[str, Any]]):
    """A JSON object, with its repeated keys."""


def read_metadata_json(data: bytes, name: str) -> tuple[list[Record], list[str]]:
    text, warnings = decode_prose(data, name)
    if not text.strip():
        return [], [f"{name} is empty, so it describes nothing."]
    try:
        as_text: dict[str, Any] = {"parse_int": str, "parse_float": str, "parse_constant": str}
        items = json.loads("\n".join(lines(text)), object_pairs_hook=_Pairs, strict=False, **as_text)
    except json.JSONDecodeError as error:
        raise FileProblem(name, error.lineno, f"this is not valid JSON: {error.msg}, column {error.colno}.") from None
    except RecursionError:
        raise FileProblem(name, None, "it nests too deeply. It must be a list of objects.") from None
    items = [items] if isinstance(items, _Pairs) else items
    if not isinstance(items, list) or not all(isinstance(item, _Pairs) for item in items):
        raise FileProblem(name, 1, 'it must be a list of objects, such as [{"filename": "objects", "dc.title": "A"}].')
    return [_record(item, f"{name}, item {number}") for number, item in enumerate(items, 1)], warnings


def _record(pairs: _Pairs, place: str) -> Record:
    keys = [tidy(key).lower() for key, _ in pairs]
    at = next((keys.index(heading) for heading in _PATH_HEADINGS if heading in keys), None)
    if at is None or not isinstance(path := pairs[at][1], str):
        raise FileProblem(place, None, 'it has no "filename", which says what it describes.')
    fields = []
    for key, given in pairs[:at] + pairs[at + 1 :]:
        for value in given if type(given) is list else [given]:
            if isinstance(value, list):
                raise FileProblem(place, None, f'"{key}" must be a text or a list of texts.')
            if value is not None and (text := tidy(value if isinstance(value, str) else json.dumps(value))):
                fields.append(field_for(tidy(key))._replace(value=text))
    return Record(place, path, fields)
