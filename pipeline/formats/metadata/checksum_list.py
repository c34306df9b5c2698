"""Checksum lists as md5sum, BSD md5, PowerShell, spreadsheets and people write them."""

import hashlib
import re
from collections.abc import Iterator
from typing import NamedTuple

from pipeline.base.text import decode, lines

LIST_NAME = re.compile(r"metadata/checksums?\.(md5|sha1|sha224|sha256|sha384|sha512)(?:\.txt)?", re.IGNORECASE)
_COLUMN = r'"?(?:algorithm|hash|checksum|digest|md5|sha-?\d+|path|file ?(?:name)?|name)"?'
_SAYS_NOTHING = re.compile(rf"[\s,;\x1a-]*|\s*[#;].*|(?:\s*{_COLUMN}[\s,;]*){{2,3}}|Algorithm +: \S+\s*", re.IGNORECASE)
_LISTED_PATH = re.compile(r"(?m)^Hash +: ([0-9A-Fa-f]+) *\nPath +: (.*)")
_LONGEST_LINE = 20_000


class Line(NamedTuple):
    number: int
    digest: str | None
    """None if the line cannot be read; `path` then holds the line."""
    path: str


def read_checksum_list(data: bytes, algorithm: str) -> Iterator[Line]:
    digest = f"(?P<digest>[0-9a-fA-F]{{{hashlib.new(algorithm, usedforsecurity=False).digest_size * 2}}})"
    named = r'(?:"?(?:MD5|SHA-?\d+)"?'
    forms = [
        re.compile(rf"\s*(?P<escaped>\\)?{digest}(?: \*|  |[ \t\xa0])(?P<path>.+)"),
        re.compile(rf"\s*(?P<escaped>\\)?[\w-]+ ?\((?P<path>.+)\) ?= ?{digest}\s*"),
        re.compile(rf"(?P<escaped>)\s*{named}) +{digest} +(?P<path>.+)"),
        re.compile(rf'(?P<escaped>){named}[,;\t])?"?{digest}"?[,;\t](?P<path>.+)'),
        re.compile(rf'(?P<escaped>)(?P<path>.+)[,;\t] ?"?{digest}"?\s*'),
    ]
    text, _, guessed = decode(data)
    if guessed:  # md5sum writes a name's bytes as they are, so they must be matched as they are.
        text = data.decode("utf-8", "surrogateescape").lstrip("\ufeff")
    # PowerShell's Format-List spreads one file over lines.
    for number, line in enumerate(_LISTED_PATH.sub(r"\n\1  \2", "\n".join(lines(text))).split("\n"), 1):
        readable = len(line) < _LONGEST_LINE
        match = next(filter(None, (form.fullmatch(line) for form in forms)), None) if readable else None
        if match:
            path = _unescaped(match["path"]) if match["escaped"] else match["path"]
            yield Line(number, match["digest"].lower(), path)
        elif not (readable and _SAYS_NOTHING.fullmatch(" ".join(line.split()))):
            yield Line(number, None, line)


def _unescaped(path: str) -> str:
    """The name that coreutils has escaped. It starts the line with a backslash when it has."""
    return re.sub(r"\\([nr\\])", lambda code: {"n": "\n", "r": "\r"}.get(code[1], "\\"), path)
