"""The text of PowerPoint 97 to 2003 files. The names in the comments are those of [MS-PPT]."""

import struct
from collections.abc import Iterator

import olefile

from pipeline.processing.media.office.document_text import DocumentText, Part

_SLIDE_PLACE, _SLIDE_LIST, _TEXT_ROLE = 0x03F3, 0x0FF0, 0x0F9F  # SlidePersistAtom, SlideListWithText, TextHeaderAtom
_ENCODINGS = {0x0FA0: "utf-16-le", 0x0FA8: "latin-1"}  # TextCharsAtom, TextBytesAtom
_LIST_OF_SLIDES, _LIST_OF_NOTES = 0, 2
_SPEAKERS_NOTES = 2
_HEADER = struct.Struct("<HHI")


def text_of(path: str) -> DocumentText:
    with olefile.OleFileIO(path) as file:
        (last_edit,) = struct.unpack_from("<I", file.openstream("Current User").read(), 16)
        stream = memoryview(file.openstream("PowerPoint Document").read())
    objects = _current_objects(stream, last_edit)
    text = DocumentText("Muniment's reader of PowerPoint files")
    (document_id,) = struct.unpack_from("<I", stream, last_edit + 24)
    for kind, instance, body in _records(objects[document_id]):
        if kind == _SLIDE_LIST and instance in (_LIST_OF_SLIDES, _LIST_OF_NOTES):
            part: Part = "notes" if instance == _LIST_OF_NOTES else "body"
            # A slide's text lies partly in this list, and partly in its own drawing.
            listed = (atom for inner, _, atom in _records(body) if inner == _SLIDE_PLACE)
            for container in (body, *(objects[struct.unpack_from("<I", atom)[0]] for atom in listed)):
                text.parts[part] += _texts(container, notes_alone=part == "notes")
    return text


def _records(data: memoryview) -> Iterator[tuple[int, int, memoryview]]:
    """The kind, instance and body of each record. The instance of one that holds no others is given as -1."""
    position = 0
    while position + _HEADER.size <= len(data):
        flags, kind, length = _HEADER.unpack_from(data, position)
        position += _HEADER.size + length
        yield kind, flags >> 4 if flags & 0xF == 0xF else -1, data[position - length : position]


def _current_objects(stream: memoryview, edit: int) -> dict[int, memoryview]:
    """The newest form of each object, by its id. A fast save leaves the older forms in the file."""
    objects: dict[int, memoryview] = {}
    while edit:
        earlier, directory_at = struct.unpack_from("<II", stream, edit + 16)  # UserEditAtom
        entries = next(_records(stream[directory_at:]))[2]
        numbers = iter(struct.unpack(f"<{len(entries) // 4}I", entries))
        for entry in numbers:
            for number in range(entry & 0xFFFFF, (entry & 0xFFFFF) + (entry >> 20)):
                objects.setdefault(number, next(_records(stream[next(numbers) :]))[2])
        edit = earlier if earlier < edit else 0
    return objects


def _texts(container: memoryview, notes_alone: bool) -> Iterator[str]:
    wanted = not notes_alone
    for kind, instance, body in _records(container):
        if instance >= 0:
            yield from _texts(body, notes_alone)
        elif kind == _TEXT_ROLE and notes_alone:
            wanted = body[0] == _SPEAKERS_NOTES
        elif kind in _ENCODINGS and wanted:
            yield bytes(body).decode(_ENCODINGS[kind], "replace") + "\n"
