"""The one way to read a table that a person saved: CSV in any encoding, separator and line end, or a workbook."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from pipeline.base.text import decode, decode_prose, lines, tidy
from pipeline.errors import FileProblem
from pipeline.message import Message, about_file, sentences

HeaderTest = Callable[[list[str]], bool]
MAX_CELLS = 10_000_000
_SEPARATORS = ",;\t|"
_ROWS_TO_LOOK_AT = 50
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_WORKBOOK = b"PK\x03\x04"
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


def row_of(file: str, number: int) -> Message:
    """The place of a row, for messages."""
    return Message("row-of-file", "{file}, row {row}", file=file, row=number)


def read_table(data: bytes, name: str, is_header: HeaderTest | None = None) -> Table:
    """A table's header and rows. The header is the first row that `is_header` accepts; without that, all are data.

    Blank rows are dropped. Data cells are not trimmed, since a path may end in a space.
    """
    if data.startswith(_OLD_EXCEL):
        cause = Message(
            "table-old-excel", "it is an old or password-protected Excel file. Save it as .xlsx or CSV UTF-8."
        )
        raise FileProblem(name, None, cause)
    if data.startswith(_WORKBOOK):
        return _from_workbook(data, name, is_header)
    text, warnings = decode_prose(data, name)
    text, separator = _find_separator(text, is_header)
    widths: dict[int, int] = {}
    table = _shape(_filled(_split(text, separator, name), name, widths), name, is_header)
    short = tuple(row.number for row in table.rows if widths[row.number] < len(table.header))
    return table._replace(warnings=warnings + table.warnings, short_rows=short)


def has_header(data: bytes, name: str, is_header: HeaderTest) -> bool:
    """Whether `read_table` would find this header. Only the first rows are parsed."""
    if data.startswith(_WORKBOOK):
        from pipeline.formats.metadata.workbook import read_sheets

        tops = [_top_rows(rows) for _, rows in read_sheets(data, name)]
    else:
        text, separator = _find_separator(decode(data).text, is_header)
        tops = [_top_rows(_split(text, separator, name))]
    return any(_header_index(rows, is_header) is not None for rows in tops)


def _top_rows(rows: Iterable[tuple[int, list[str]]]) -> list[Row]:
    """The first rows that are not blank, up to one that cannot be read."""
    top: list[Row] = []
    with suppress(FileProblem):
        top.extend(islice((Row(number, cells) for number, cells in rows if any(cells)), _ROWS_TO_LOOK_AT))
    return top


def _find_separator(text: str, is_header: HeaderTest | None) -> tuple[str, str]:
    """The text, with plain line ends and without Excel's `sep=` line, and its separator."""
    text = "\n".join(lines(text))
    if hint := _EXCEL_HINT.match(text):
        return text[hint.end() :], hint[1]
    return text, max(_SEPARATORS, key=lambda each: _fitness(text, each, is_header))


def _from_workbook(data: bytes, name: str, is_header: HeaderTest | None) -> Table:
    from pipeline.formats.metadata.workbook import read_sheets

    sheets = [(title, filled) for title, rows in read_sheets(data, name) if (filled := _filled(rows, name, {}))]
    fitting = [(title, rows) for title, rows in sheets if not is_header or _header_index(rows, is_header) is not None]
    title, rows = (fitting or sheets or [("", [])])[0]
    table = _shape(rows, name, is_header)
    unread = [
        Message(
            "table-sheet-unread",
            "{file}: only the sheet '{read}' was read, not '{other}'.",
            file=name,
            read=title,
            other=other,
        )
        for other, _ in fitting[1:]
    ]
    return table._replace(warnings=table.warnings + unread)


def _split(text: str, separator: str, name: str) -> Iterator[tuple[int, list[str]]]:
    """The number and the cells of each row.

    The csv module will not do: it either refuses a space beside a quote, or lets an unclosed one swallow rows.
    """
    mark = re.escape(separator)
    cell = re.compile(
        rf'(?: *+"(?P<quoted>(?:[^"]++|"")*+)" *|(?P<plain>(?: *"[^"{mark}\n]*"|(?! *"))[^{mark}\n]*))'
        rf"(?P<end>{mark}|\n|\Z)"
    )
    position, number, cells = 0, 1, list[str]()
    while position < len(text) or cells:
        if not (match := cell.match(text, position)):
            cause = Message(
                "table-quote-unclosed",
                'a cell opens with a quote (") that does not close at its end. Write a quote inside a cell twice.',
            )
            raise FileProblem(name, number, cause)
        if len(cells) > MAX_CELLS // 100:
            raise FileProblem(name, number, Message("table-row-too-long", "the row has too many cells."))
        cells.append(match["plain"] if match["quoted"] is None else match["quoted"].replace('""', '"'))
        position = match.end()
        if match["end"] != separator:
            yield number, cells
            number, cells = number + 1, []


def _filled(rows: Iterable[tuple[int, list[str]]], name: str, widths: dict[int, int]) -> list[Row]:
    """The rows that are not blank, without blank cells at their ends. `widths` is given each one's width as written."""
    kept, count = [], 0
    for number, cells in rows:
        width = len(cells)
        count += width
        if count > MAX_CELLS:
            raise _too_large(name)
        while cells and not tidy(cells[-1]):
            cells.pop()
        if cells:
            kept.append(Row(number, cells))
            widths[number] = width
    return kept


def _too_large(name: str) -> FileProblem:
    cause = Message("table-too-large", "it has over {limit:,} cells. Split the deposit.", limit=MAX_CELLS)
    return FileProblem(name, None, cause)


def _fitness(text: str, separator: str, is_header: HeaderTest | None) -> tuple[int, int]:
    """How well a separator explains the top of the file: by the header's width, then by rows of equal width."""
    rows = _top_rows(_split(text[:1_000_000], separator, ""))
    index = _header_index(rows, is_header) if is_header else None
    widths = Counter(len(row.cells) for row in rows if len(row.cells) > 1)
    return 0 if index is None else len(rows[index].cells), max(widths.values(), default=0)


def _header_index(rows: list[Row], is_header: HeaderTest) -> int | None:
    tops = enumerate(rows[:_ROWS_TO_LOOK_AT])
    return next((index for index, row in tops if is_header([tidy(cell) for cell in row.cells])), None)


def _shape(rows: list[Row], name: str, is_header: HeaderTest | None) -> Table:
    header: list[str] = []
    warnings: list[str] = []
    if is_header and rows:
        if (index := _header_index(rows, is_header)) is None:
            cause = Message("table-no-header", "no row near the top names the columns that this file must have.")
            raise NoHeader(name, rows[0].number, cause)
        written = rows[index]
        header = [tidy(cell) for cell in written.cells]
        above = [row for row in rows[:index] if sum(map(bool, row.cells)) >= max(len(header), 2)]
        unread = Message("table-row-above-header", "is above the header, so it was not read.")
        warnings = [about_file(row_of(name, row.number), unread) for row in above]
        rows = [row for row in rows[index + 1 :] if row.cells != written.cells]
        if long := [row.number for row in rows if len(row.cells) > len(header)]:
            raise _wider_than_header(name, long)
    width = len(header) or max((len(row.cells) for row in rows), default=0)
    if width * len(rows) > MAX_CELLS:
        raise _too_large(name)
    for row in rows:
        row.cells.extend([""] * (width - len(row.cells)))
    return Table(header, rows, warnings)


def _wider_than_header(name: str, numbers: list[int]) -> FileProblem:
    cause = Message(
        "table-row-too-wide",
        "the row has more cells than the header. Name every column, and quote a value with a separator.",
    )
    others = Message("table-rows-too", "So do rows {rows}.", rows=numbers[1:20]) if numbers[1:] else ""
    return FileProblem(name, numbers[0], sentences(cause, others))
