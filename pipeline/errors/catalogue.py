"""The catalogue of error codes: `codes/*.toml` says what each means and what to do about it."""

import tomllib
from functools import cache
from pathlib import Path
from typing import NamedTuple


class Code(NamedTuple):
    meaning: str
    remedy: str


@cache
def codes() -> dict[str, Code]:
    tables = (
        tomllib.loads(path.read_text("utf-8")) for path in sorted(Path(__file__).with_name("codes").glob("*.toml"))
    )
    return {code: Code(**entry) for table in tables for code, entry in table.items()}


def remedy(code: str) -> str:
    """What to do next. A third party's step may use a code that the catalogue lacks."""
    known = codes().get(code)
    return known.remedy if known else "Mend what the message describes, then retry the package."
