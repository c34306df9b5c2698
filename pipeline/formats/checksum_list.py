"""Checksum lists as md5sum, BSD md5, PowerShell and people write them."""

import hashlib
import re
from collections.abc import Iterator
from typing import NamedTuple

from pipeline.formats.text import decode, lines

LIST_NAME = re.compile(r"metadata/checksum\.(md5|sha1|sha256|sha512)", re.IGNORECASE)


class Line(NamedTuple):
    number: int
    digest: str | None
    """None if the line cannot be read; `path` then holds the line."""
    path: str


def read_checksum_list(data: bytes, algorithm: str) -> Iterator[Line]:
    digest = f"(?P<digest>[0-9a-fA-F]{{{hashlib.new(algorithm, usedforsecurity=False).digest_size * 2}}})"
    forms = [
        re.compile(rf"\s*(?P<escaped>\\)?{digest}(?: \*|  |[ \t])(?P<path>.+)"),
        re.compile(rf"\s*(?P<escaped>\\)?[\w-]+ ?\((?P<path>.+)\) ?= ?{digest}\s*"),
    ]
    for number, text in enumerate(lines(decode(data).text), 1):
        if not text.strip() or text.lstrip().startswith(("#", ";")):
            continue
        match = next(filter(None, (form.fullmatch(text) for form in forms)), None)
        if match is None:
            yield Line(number, None, text)
        else:
            yield Line(
                number, match["digest"].lower(), _unescaped(match["path"]) if match["escaped"] else match["path"]
            )


def _unescaped(path: str) -> str:
    """coreutils starts a line with a backslash when it has escaped the name."""
    return re.sub(r"\\([nr\\])", lambda code: {"n": "\n", "r": "\r"}.get(code[1], "\\"), path)
