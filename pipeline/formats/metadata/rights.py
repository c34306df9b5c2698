"""`rights.csv`, with Archivematica's columns: one rights statement a row."""

import re
from dataclasses import dataclass, field, fields
from difflib import get_close_matches

from pipeline.base.text import tidy
from pipeline.errors import FileProblem, suggestion
from pipeline.formats.metadata.dates import iso_date
from pipeline.formats.metadata.table import NoHeader, read_table
from pipeline.model.rights import Rights as Rights

_CHOICES = {
    "basis": ("copyright", "statute", "license", "donor", "policy", "other"),
    "grant_restriction": ("allow", "disallow", "conditional"),
}
_CLEAR_DATE = re.compile(r"\d{4}(-(0\d|1[0-2]))?|\d{4}-\d\d-\d\d[T ]\d\d:\d\d\S*")


COLUMNS = ("file", *(item.name for item in fields(Rights)))


@dataclass
class RightsList:
    statements: list[tuple[str, str, Rights]] = field(default_factory=list)
    """Each with its place, for messages, and the path as written."""
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def _column(heading: str) -> str:
    name = re.sub(r"[\s.-]+", "_", heading.lower())
    return "file" if name in ("filename", "file_name") else name


def read_rights(data: bytes, name: str) -> RightsList:
    try:
        table = read_table(data, name, lambda cells: len(set(map(_column, cells)) & set(COLUMNS)) > 1)
    except NoHeader:
        raise FileProblem(name, 1, "it has no header. Its first row must name the columns: file,basis,...") from None
    if not table.header:
        return RightsList(warnings=[f"{name} is empty, so it states no rights."])
    found = RightsList(warnings=table.warnings)
    columns = [_column(heading) for heading in table.header]
    if lacking := [needed for needed in ("file", "basis") if needed not in columns]:
        found.problems += [f"{name}: it has no column '{needed}'. Add it." for needed in lacking]
    for n, (heading, column) in enumerate(zip(table.header, columns, strict=True)):
        if column in COLUMNS:
            if column in columns[:n]:
                found.problems.append(f"{name}: the column '{heading}' is there twice. Keep one.")
        elif get_close_matches(column, COLUMNS, cutoff=0.8):
            # To pass over a misspelt column could lift a restriction.
            found.problems.append(f"{name}: unknown column '{heading}'. {suggestion(column, COLUMNS)}")
        elif any(row.cells[n].strip() for row in table.rows):
            found.warnings.append(f"{name}: column {n + 1}, '{heading}', is not a rights column, so it was not read.")
    for number, cells in [] if lacking else table.rows:
        values = {column: tidy(cell) for column, cell in zip(columns, cells, strict=True) if column in COLUMNS[1:]}
        _add(found, f"{name}, row {number}", cells[columns.index("file")], values)
    return found


def _add(found: RightsList, place: str, path: str, values: dict[str, str]) -> None:
    problems = [] if path.strip() else [f"{place}: its file is empty. Name a file, a folder or 'objects'."]
    for column, choices in _CHOICES.items():
        written = values.get(column, "")
        values[column] = written.lower().replace("licence", "license")
        if values[column] not in choices and (written or column == "basis"):
            problems.append(f"{place}: its {column} is '{written}', but must be one of: {', '.join(choices)}.")
    for column, written in values.items():
        if column.endswith("end_date") and written.lower() == "open":
            values[column] = "open"
        elif column.endswith("_date") and written and not _CLEAR_DATE.fullmatch(written):
            values[column] = (day := iso_date(written)) or written
            if not day:
                unclear = f"{place}: its {column} '{written}' does not name one day, so it was kept as typed."
                found.warnings.append(f"{unclear} Write it as YYYY-MM-DD.")
    granted = [column for column, value in values.items() if column.startswith("grant_") and value]
    if granted and "grant_act" not in granted:
        found.warnings.append(f"{place}: it has no grant_act, so {' and '.join(granted)} had no effect. Name the act.")
        values |= dict.fromkeys(granted, "")
    found.problems += problems
    if not problems:
        found.statements.append((place, path, Rights(**values)))
