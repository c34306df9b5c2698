"""What a reader finds in an office file, and which of its fields must keep the values that were saved."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Literal

Part = Literal["body", "margins", "notes", "comments", "cells", "shapes"]
"""`margins` are headers and footers. `notes` are footnotes, endnotes and a speaker's notes."""

CHANGING_FIELDS = {
    **{"DATE": 0x1F, "TIME": 0x20, "CREATEDATE": 0x15, "SAVEDATE": 0x16, "PRINTDATE": 0x17, "EDITTIME": 0x19},
    **{"FILENAME": 0x1D, "TEMPLATE": 0x1E, "FILESIZE": 0x45, "REVNUM": 0x18, "NUMWORDS": 0x1B, "NUMCHARS": 0x1C},
    **{"AUTHOR": 0x11, "LASTSAVEDBY": 0x14, "USERNAME": 0x3C, "USERINITIALS": 0x3D, "USERADDRESS": 0x3E},
    **{"INFO": 0x0E, "TITLE": 0x0F, "SUBJECT": 0x10, "KEYWORDS": 0x12, "COMMENTS": 0x13, "DOCPROPERTY": 0x55},
    **{"MERGEFIELD": 0x3B, "DOCVARIABLE": 0x40, "IF": 0x07, "REF": 0x03, "STYLEREF": 0x0A, "SEQ": 0x0C},
    **{"INCLUDETEXT": 0x44, "FILLIN": 0x27, "=": 0x22},
}
"""Word's fields that LibreOffice would work out anew, each with its number in the binary format."""
_PAGE_FIELDS = ("PAGE", "NUMPAGES", "SECTIONPAGES", "PAGEREF", "SECTION", "NOTEREF")


@dataclass
class DocumentText:
    reader: str
    """Who read it, for PREMIS."""
    parts: dict[Part, list[str]] = field(default_factory=lambda: defaultdict(list))
    """The pieces of text in each part, which are joined with nothing between them."""
    saved_fields: list[str] = field(default_factory=list)
    """The saved values of its changing fields."""
    has_pictures: bool = False

    def whole(self) -> str:
        return "\n".join("".join(pieces) for pieces in self.parts.values())


def field_name(instruction: str) -> str:
    """The kind of a Word field, such as DATE."""
    found = re.match(r"\s*(=|[A-Za-z]+)", instruction)
    return found[1].upper() if found else ""


class FieldStack:
    """Follows the fields of a Word text, which nest, and enters in a `DocumentText` what a reader would see."""

    def __init__(self, text: DocumentText, part: Part) -> None:
        self._text, self._part = text, part
        self._instructions: list[str] = []
        self._results: list[str | None] = []
        """None while the field's instruction is still being read."""

    def begin(self) -> None:
        self._instructions.append("")
        self._results.append(None)

    def separate(self) -> None:
        if self._results:
            self._results[-1] = ""

    def end(self) -> None:
        if not self._results:
            return
        name, result = field_name(self._instructions.pop()), self._results.pop() or ""
        if name in CHANGING_FIELDS and None not in self._results:
            self._text.saved_fields.append(result)
        # A page's number follows the layout, which is not the same in any two programs.
        self.add(" " if name in _PAGE_FIELDS else result)

    def add(self, characters: str) -> None:
        if not self._results:
            self._text.parts[self._part].append(characters)
        elif (result := self._results[-1]) is None:
            self._instructions[-1] += characters
        else:
            self._results[-1] = result + characters
