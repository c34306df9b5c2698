"""The one way to read a table that a person saved: CSV in any encoding, separator and line end, or a workbook."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from pipeline.base.text import decode_prose, lines, tidy
from pipeline.errors import FileProblem
from pipeline.formats.metadata.dates import iso_date as iso_date

HeaderTest = Callable[[list[str]], bool]
MAX_CELLS = 10_000_000
_SEPARATORS = ",;\t|"
_ROWS_TO_LOOK_AT = 50
_EXCEL_HINT = re.compile(r'\A"?sep=(.)"?[,;\t ]*\n', re.IGNORECASE)


class Row(NamedTuple):
    number: int
    """As a spreadsheet shows it."""
    cells: list[str]


class Table(NamedTuple):
    header: list[str]
    rows: list[Row]
    warnings: list[str]
    short_rows: tuple[int, ...] = ()
    """The numbers of the CSV rows that were written with fewer cells than the header, and have been padded."""


class NoHeader(FileProblem):
    """No row near the top is the header that the caller looks for."""


def read_table(data: bytes, name: str, is_header: HeaderTest | None = None) -> Table:
    """The header is the first row that `is_header` accepts. Without one, every row is data.

    Blank rows are dropped. Data cells are not trimmed, since a path may end in a space.
    """
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise FileProblem(name, None, "it is an old or password-protected Excel file. Save it as .xlsx or CSV UTF-8.")
    if data.startswith(b"PK\x03\x04"):
        return _from_workbook(data, name, is_header)
    text, warnings = decode_prose(data, name)
    text = "\n".join(lines(text))
    hint = _EXCEL_HINT.match(text)
    text = text[hint.end() :] if hint else text
    separator = hint[1] if hint else max(_SEPARATORS, key=lambda each: _fitness(text, each, is_header))
    widths: dict[int, int] = {}
    table = _shape(_filled(_split(text, separator, name), name, widths), name, is_header)
    short = tuple(row.number for row in table.rows if widths[row.number] < len(table.header))
    return table._replace(warnings=warnings + table.warnings, short_rows=short)


def _from_workbook(data: bytes, name: str, is_header: HeaderTest | None) -> Table:
    from pipeline.formats.metadata.workbook import read_sheets

    sheets = [(title, filled) for title, rows in read_sheets(data, name) if (filled := _filled(rows, name, {}))]
    fitting = [(title, rows) for title, rows in sheets if not is_header or _header_index(rows, is_header) is not None]
    title, rows = (fitting or sheets or [("", [])])[0]
    table = _shape(rows, name, is_header)
    unread = [f"{name}: only the sheet '{title}' was read, not '{other}'." for other, _ in fitting[1:]]
    return table._replace(warnings=table.warnings + unread)


def _split(text: str, separator: str, name: str) -> Iterator[tuple[int, list[str]]]:
    """The csv module either refuses a space beside a quote, or lets an unclosed one swallow rows in silence."""
    mark = re.escape(separator)
    cell = re.compile(
        rf'(?: *+"(?P<quoted>(?:[^"]++|"")*+)" *|(?P<plain>(?: *"[^"{mark}\n]*"|(?! *"))[^{mark}\n]*))'
        rf"(?P<end>{mark}|\n|\Z)"
    )
    position, number, cells = 0, 1, list[str]()
    while position < len(text) or cells:
        if not (match := cell.match(text, position)) or len(cells) > MAX_CELLS // 100:
            cause = 'a cell opens with a quote (") that does not close at its end. Write a quote inside a cell twice.'
            raise FileProblem(name, number, "the row has too many cells." if match else cause)
        cells.append(match["plain"] if match["quoted"] is None else match["quoted"].replace('""', '"'))
        position = match.end()
        if match["end"] != separator:
            yield number, cells
            number, cells = number + 1, []


def _filled(rows: Iterable[tuple[int, list[str]]], name: str, widths: dict[int, int]) -> list[Row]:
    """Without blank rows, or blank cells at the end of a row. `widths` is given each row's width as written."""
    kept, count = [], 0
    for number, cells in rows:
        if (count := count + (width := len(cells))) > MAX_CELLS:
            raise _too_large(name)
        while cells and not tidy(cells[-1]):
            cells.pop()
        if cells:
            kept.append(Row(number, cells))
            widths[number] = width
    return kept


def _too_large(name: str) -> FileProblem:
    return FileProblem(name, None, f"it has over {MAX_CELLS:,} cells. Split the deposit.")


def _fitness(text: str, separator: str, is_header: HeaderTest | None) -> tuple[int, int]:
    """How well a separator explains the top of the file: by the header's width, then by rows of equal width."""
    rows: list[Row] = []
    with suppress(FileProblem):
        filled = (Row(*row) for row in _split(text[:1_000_000], separator, "") if any(row[1]))
        rows.extend(islice(filled, _ROWS_TO_LOOK_AT))
    index = _header_index(rows, is_header) if is_header else None
    widths = Counter(len(row.cells) for row in rows if len(row.cells) > 1)
    return 0 if index is None else len(rows[index].cells), max(widths.values(), default=0)


def _header_index(rows: list[Row], is_header: HeaderTest) -> int | None:
    tops = enumerate(rows[:_ROWS_TO_LOOK_AT])
    return next((index for index, row in tops if is_header([tidy(cell) for cell in row.cells])), None)


def _shape(rows: list[Row], name: str, is_header: HeaderTest | None) -> Table:
    header: list[str] = []
    warnings = []
    if is_header and rows:
        if (index := _header_index(rows, is_header)) is None:
            raise NoHeader(name, rows[0].number, "no row near the top names the columns that this file must have.")
        written = rows[index]
        header = [tidy(cell) for cell in written.cells]
        above = [row for row in rows[:index] if sum(map(bool, row.cells)) >= max(len(header), 2)]
        warnings = [f"{name}, row {row.number}: is above the header, so it was not read." for row in above]
        rows = [row for row in rows[index + 1 :] if row.cells != written.cells]
        if long := [row.number for row in rows if len(row.cells) > len(header)]:
            others = f" So do rows {', '.join(map(str, long[1:20]))}." if long[1:] else ""
            cause = "the row has more cells than the header. Name every column, and quote a value with a separator."
            raise FileProblem(name, long[0], cause + others)
    width = len(header) or max((len(row.cells) for row in rows), default=0)
    if width * len(rows) > MAX_CELLS:
        raise _too_large(name)
    for row in rows:
        row.cells.extend([""] * (width - len(row.cells)))
    return Table(header, rows, warnings)
