"""Word 97 to 2003 files: their text, and their fields. The names in the comments are those of [MS-DOC]."""

import re
import shutil
import struct
from itertools import pairwise

import olefile

from pipeline.processing.media.office.document_text import CHANGING_FIELDS, DocumentText, FieldStack, Part

_WORD_97 = 0xC0
_ENCRYPTED, _SECOND_TABLE = 1 << 8, 1 << 9
_STORY_LENGTHS_AT = 0x4C
_STORIES: tuple[Part | None, ...] = ("body", "notes", None, None, "comments", "notes", None)
"""Text, footnotes, headers, macros, comments, endnotes, text boxes. Word keeps headers and boxes that no page shows."""
_PLACES_AT = 0x9A  # FibRgFcLcb97
_PIECES, _FIELD_LISTS = 33, (16, 17, 18, 19, 48, 57, 59)  # Clx, and the Plcfld of each story
_FORMATS, _PAGE = 12, 512  # PlcBteChpx, and the size of the pages that it lists
_IS_DELETED = 0x0800  # sprmCFRMarkDel
_PIECE_IS_DELETED = 0x182  # the same as a Prm0, set to true
_OPERAND_SIZES = (1, 1, 2, 4, 2, 2, 0, 3)
"""By the top three bits of a Sprm. 0 stands for an operand that begins with its size."""
_ONE_BYTE_TEXT = 1 << 30
_BEGIN, _SEPARATE, _END = "\x13", "\x14", "\x15"
_QUOTE = 0x23
"""A kind of field whose saved value LibreOffice takes as it is."""


def is_readable(file: olefile.OleFileIO) -> bool:
    """Whether it is of Word 97 or later, and needs no password."""
    version, flags = struct.unpack_from("<2xH6xH", file.openstream("WordDocument").read(12))
    return bool(version >= _WORD_97 and not flags & _ENCRYPTED)


def _streams(file: olefile.OleFileIO) -> tuple[bytes, str]:
    """The main stream, and the name of the table stream."""
    main = file.openstream("WordDocument").read()
    return main, "1Table" if struct.unpack_from("<H", main, 10)[0] & _SECOND_TABLE else "0Table"


def _place(main: bytes, number: int) -> slice:
    """Where one of the document's tables lies in the table stream."""
    start, length = struct.unpack_from("<II", main, _PLACES_AT + 8 * number)
    return slice(start, start + length)


def text_of(path: str) -> DocumentText:
    with olefile.OleFileIO(path) as file:
        main, table_name = _streams(file)
        table = file.openstream(table_name).read()
    characters = _characters(_without_deletions(main, table[_place(main, _FORMATS)]), table[_place(main, _PIECES)])
    text, start = DocumentText("Muniment's reader of Word files"), 0
    for part, length in zip(_STORIES, struct.unpack_from("<7I", main, _STORY_LENGTHS_AT), strict=True):
        if part:
            story = characters[2 * start : 2 * (start + length)].decode("utf-16-le", "replace")
            _read_story(re.sub("[\x1f\u1f1f]", "", story), FieldStack(text, part))
        start += length
    return text


def _without_deletions(main: bytes, formats: bytes) -> bytes:
    """The main stream with optional hyphens in the place of text that was deleted while changes were tracked."""
    kept, count = bytearray(main), (len(formats) - 4) // 8
    for (number,) in struct.iter_unpack("<I", formats[4 * (count + 1) :]):
        page = main[(offset := (number & 0x3FFFFF) * _PAGE) : offset + _PAGE]  # ChpxFkp
        bounds = struct.unpack_from(f"<{page[-1] + 1}I", page)
        for run, (start, end) in enumerate(pairwise(bounds)):
            at = 2 * page[4 * len(bounds) + run]
            if at and _marks_deletion(page[at + 1 : at + 1 + page[at]]):
                kept[start:end] = b"\x1f" * len(kept[start:end])
    return bytes(kept)


def _marks_deletion(settings: bytes) -> bool:
    while len(settings) > 2:
        (setting,) = struct.unpack_from("<H", settings)
        if setting == _IS_DELETED:
            return bool(settings[2] & 1)
        settings = settings[2 + (_OPERAND_SIZES[setting >> 13] or 1 + settings[2]) :]
    return False


def _characters(main: bytes, pieces: bytes) -> bytes:
    """All the text in UTF-16, put together by the table of its pieces."""
    formats = []
    while pieces[0] == 1:  # Prc: the formatting of whole pieces, which comes first
        end = 3 + struct.unpack_from("<H", pieces, 1)[0]
        formats.append(pieces[3:end])
        pieces = pieces[end:]
    count = (struct.unpack_from("<I", pieces, 1)[0] - 4) // 12
    bounds = struct.unpack_from(f"<{count + 1}I", pieces, 5)
    found = []
    for number in range(count):
        offset, change = struct.unpack_from("<IH", pieces, 5 + 4 * (count + 1) + 8 * number + 2)
        length = bounds[number + 1] - bounds[number]
        if _marks_deletion(formats[change >> 1]) if change & 1 else change & 0x1FF == _PIECE_IS_DELETED:
            found.append(b"\x1f\x1f" * min(length, len(main)))
        elif offset & _ONE_BYTE_TEXT:
            offset = (offset ^ _ONE_BYTE_TEXT) // 2
            found.append(main[offset : offset + length].decode("cp1252", "replace").encode("utf-16-le"))
        else:
            found.append(main[offset : offset + 2 * length])
    return b"".join(found)


def _read_story(story: str, fields: FieldStack) -> None:
    marks = {_BEGIN: fields.begin, _SEPARATE: fields.separate, _END: fields.end}
    for piece in re.split("([\x13-\x15])", story):
        if piece in marks:
            marks[piece]()
        else:
            fields.add(piece)


def fix_fields(source: str, target: str) -> bool:
    """Write the document with each changing field marked as one that keeps its saved value. False if it has none."""
    with olefile.OleFileIO(source) as file:
        main, table_name = _streams(file)
        table = file.openstream(table_name).read()
    fixed = bytearray(table)
    for place in (_place(main, number) for number in _FIELD_LISTS):
        count = max(place.stop - place.start - 4, 0) // 6
        for at in range(place.start + 4 * (count + 1), min(place.stop, len(table)) - 1, 2):
            if table[at] & 0x1F == ord(_BEGIN) and table[at + 1] in CHANGING_FIELDS.values():
                fixed[at + 1] = _QUOTE
    if fixed == table:
        return False
    shutil.copyfile(source, target)
    with olefile.OleFileIO(target, write_mode=True) as file:
        file.write_stream(table_name, bytes(fixed))
    return True
