"""The one way to match a path that a person or a tool wrote to a file that exists."""

import posixpath
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Generic, TypeVar
from urllib.parse import unquote

from pipeline.formats.names import folded, legible

Found = TypeVar("Found")


def _composed(path: str) -> str:
    return unicodedata.normalize("NFC", legible(path))


def _spellings(written: str) -> Iterator[str]:
    yield written
    yield re.sub("%(0A|0D|25)", lambda code: chr(int(code[1], 16)), written, flags=re.IGNORECASE)
    yield re.sub("%(0A|0D)", lambda code: chr(int(code[1], 16)), written, flags=re.IGNORECASE)
    yield written.replace("\\", "/")
    yield written.strip().replace("\\", "/")
    yield unquote(written, errors="surrogateescape")


class PathIndex(Generic[Found]):
    """Tries the exact spelling first, then looser ones. A loose one that fits two files matches neither."""

    def __init__(self, by_path: Mapping[str, Found]) -> None:
        self._exact = by_path
        self._loose: dict[Callable[[str], str], dict[str, Found | None]] = {}

    def find(self, written: str, bases: Sequence[str] = ("",)) -> Found | None:
        """The file that `written` names, taken from the first of the folders `bases` in which there is one."""
        if (found := self._exact.get(posixpath.join(bases[0], written))) is not None:
            return found
        spellings = list(dict.fromkeys(_spellings(written)))
        paths = [posixpath.normpath(posixpath.join(base, spelling)) for base in bases for spelling in spellings]
        for path in paths:
            if path in self._exact:
                return self._exact[path]
        for loosen in (_composed, _any_case):
            table = self._table(loosen)
            for path in paths:
                if (found := table.get(loosen(path))) is not None:
                    return found
        return None

    def _table(self, loosen: Callable[[str], str]) -> dict[str, Found | None]:
        if loosen not in self._loose:
            table = self._loose[loosen] = {}
            for path, found in self._exact.items():
                key = loosen(path)
                table[key] = None if key in table and table[key] is not found else found
        return self._loose[loosen]


def _any_case(path: str) -> str:
    return folded(legible(path))
