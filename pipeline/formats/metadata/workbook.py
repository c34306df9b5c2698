"""The cells of an .xlsx workbook, as the text that its author saw."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime, time
from typing import Any

from pipeline.base.text import decode
from pipeline.errors import FileProblem
from pipeline.message import Message

MAX_UNPACKED = 256 << 20
_LAST_ROW = 1 << 20

Rows = Iterator[tuple[int, list[str]]]


def read_sheets(data: bytes, name: str) -> Iterator[tuple[str, Rows]]:
    """Each sheet's title and numbered rows, visible sheets first. A formula gives its last result."""
    import openpyxl

    with _explained(name):
        _refuse_bombs(data, name)
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    for sheet in sorted(book.worksheets, key=lambda sheet: sheet.sheet_state != "visible"):
        yield sheet.title, _rows(sheet, name)


@contextmanager
def _explained(name: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except FileProblem:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML readers raise.
        cause = Message(
            "workbook-unreadable", "it is not a readable .xlsx workbook ({reason}). Save it again.", reason=error
        )
        raise FileProblem(name, None, cause) from None


def _refuse_bombs(data: bytes, name: str) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED:
            cause = Message(
                "workbook-too-large", "it unpacks to over {limit} MiB. Save it as CSV.", limit=MAX_UNPACKED >> 20
            )
            raise FileProblem(name, None, cause)
        for part in archive.infolist():
            with archive.open(part) as stream:
                if "<!ENTITY" in decode(stream.read(1 << 16)).text:
                    cause = Message(
                        "workbook-entities", "it declares XML entities, which are never expanded. Save it again."
                    )
                    raise FileProblem(name, None, cause)


def _rows(sheet: Any, name: str) -> Rows:
    sheet.reset_dimensions()  # Some writers declare too few rows, and some a million.
    with _explained(name):
        for number, cells in enumerate(sheet.iter_rows(), 1):
            if number > _LAST_ROW:
                raise ValueError(Message("workbook-too-many-rows", "it has more rows than a sheet can"))
            yield number, ["" if cell.value is None else _shown(cell.value, cell.number_format) for cell in cells]


def _shown(value: object, style: str) -> str:
    if isinstance(value, datetime) and value.time() != time():
        return value.isoformat(timespec="seconds")
    if isinstance(value, date):
        # Excel makes the first of the month out of "March 1921". The day that it hides was never typed.
        letters = re.sub(r'\[.*?\]|".*?"', "", style.lower())
        if "d" in letters or value.day != 1:
            return value.isoformat()[: len("YYYY-MM-DD")]
        return value.isoformat()[: len("YYYY-MM" if "m" in letters else "YYYY")]
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        if style.endswith("%"):
            return f"{value * 100:.15g}%"
        if fixed := re.fullmatch(r"(0+)(?:\.(0+))?", style):
            padded = f"{value:0{len(style)}.{len(fixed[2] or '')}f}"
            return padded if float(padded) == value else f"{value:.15g}"
        return str(value) if isinstance(value, int) else f"{value:.15g}"
    return re.sub("_x000[dD]_\n?", "\n", str(value))
