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
        raise FileProblem(name, None, f"it is not a readable .xlsx workbook ({error}). Save it again.") from None


def _refuse_bombs(data: bytes, name: str) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED:
            raise FileProblem(name, None, f"it unpacks to over {MAX_UNPACKED >> 20} MiB. Save it as CSV.")
        for part in archive.infolist():
            with archive.open(part) as stream:
                if "<!ENTITY" in decode(stream.read(1 << 16)).text:
                    raise FileProblem(name, None, "it declares XML entities, which are never expanded. Save it again.")


def _rows(sheet: Any, name: str) -> Rows:
    sheet.reset_dimensions()  # Some writers declare too few rows, and some a million.
    with _explained(name):
        for number, cells in enumerate(sheet.iter_rows(), 1):
            if number > _LAST_ROW:
                raise ValueError("it has more rows than a sheet can")
            yield number, ["" if cell.value is None else _shown(cell.value, cell.number_format) for cell in cells]


def _shown(value: object, style: str) -> str:
    if isinstance(value, datetime) and value.time() != time():
        return value.isoformat(timespec="seconds")
    if isinstance(value, date):
        # Excel makes the first of the month out of "March 1921". The day that it hides was never typed.
        letters = re.sub(r'\[.*?\]|".*?"', "", style.lower())
        return value.isoformat()[: 10 if "d" in letters or value.day != 1 else 7 if "m" in letters else 4]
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
