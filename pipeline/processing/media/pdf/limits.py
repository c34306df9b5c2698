"""The limits of clauses 6.1.8 and 6.1.13 of ISO 19005-2, which an original may pass anywhere among its objects."""

import re
from collections.abc import Iterator
from typing import Any

import pikepdf
from pikepdf import Array, Dictionary, Name, Stream

from pipeline.message import Message
from pipeline.processing.media.pdf.objects import listed

LONGEST_STRING, LONGEST_NAME, LARGEST_INTEGER = 32767, 127, 2**31 - 1
_SUSPECT = re.compile(rb"[ -]\d{10}\b|/[^\s/]{128}|#[89a-fA-F]")
"""Few objects have this in their text, and only those need to be gone through."""


def limit_passed(pdf: pikepdf.Pdf) -> str:
    """The first thing that is found beyond what PDF/A allows, as a clause. Empty if there is none."""
    for item in pdf.objects:
        if isinstance(item, pikepdf.Object):
            item = item.stream_dict if isinstance(item, Stream) else item
            text = item.unparse(resolved=True)
            if len(text) <= LONGEST_STRING and not _SUSPECT.search(text):
                continue
        for fault in _faults(item):
            return fault
    return ""


def _faults(item: Any) -> Iterator[str]:
    parts: list[Any] = []
    readable: list[Any] = []
    if isinstance(item, Dictionary):
        parts, readable = list(item.values()), [item.get("/BaseFont"), item.get("/S")]
        if any(len(key.encode(errors="replace")) - 1 > LONGEST_NAME for key in item.keys()):
            yield _name_too_long()
    elif isinstance(item, Array):
        parts = listed(item)
        if len(parts) > 1 and isinstance(parts[0], Name) and parts[0] in (Name.Separation, Name.DeviceN):
            readable = listed(parts[1])
    elif isinstance(item, Name) and len(bytes(item)) - 1 > LONGEST_NAME:
        yield _name_too_long()
    elif isinstance(item, pikepdf.String) and len(bytes(item)) > LONGEST_STRING:
        yield Message("pdfa-text-too-long", "it holds a text of more than 32,767 bytes")
    elif isinstance(item, int) and not -LARGEST_INTEGER - 1 <= item <= LARGEST_INTEGER:
        yield Message("pdfa-number-too-large", "it holds a number that is too large, {number:,}", number=item)
    if not all(_is_utf8(bytes(name)) for name in readable if isinstance(name, Name)):
        yield Message("pdfa-name-not-utf8", "the name of a font, colour or tag in it is not in UTF-8")
    for part in parts:
        if not getattr(part, "is_indirect", False):
            yield from _faults(part)


def _name_too_long() -> str:
    return Message("pdfa-name-too-long", "it holds a name of more than 127 bytes")


def _is_utf8(name: bytes) -> bool:
    return name.decode(errors="ignore").encode() == name
