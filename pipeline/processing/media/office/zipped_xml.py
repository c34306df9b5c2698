"""Reading and rewriting the XML parts of a zipped office file."""

import os
import shutil
import zipfile
from collections.abc import Mapping

from lxml import etree

from pipeline.message import Message
from pipeline.processing.media import ToolFailed

MAX_PART_SIZE = 200_000_000
"""Bytes of XML in one part. It is held in memory, where it takes about ten times as much."""

Element = etree._Element


def read_part(archive: zipfile.ZipFile, name: str) -> Element:
    """The root of a part. Entities are not expanded, and nothing is fetched."""
    if archive.getinfo(name).file_size > MAX_PART_SIZE:
        raise ToolFailed(
            Message(
                "office-part-too-large",
                "it holds more than {limit:size} of XML in one part, which is too much to compare",
                limit=MAX_PART_SIZE,
            )
        )
    parser = etree.XMLParser(resolve_entities=False, no_network=True, huge_tree=True, remove_comments=True)
    return etree.fromstring(archive.read(name), parser)


def rewrite(source: str, target: str, parts: Mapping[str, Element]) -> None:
    """Copy a zipped file with these parts in the place of its own. `target` may be `source`."""
    unfinished = f"{target}.part"
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(unfinished, "w") as new:
        for member in old.infolist():
            entry = zipfile.ZipInfo(member.filename, member.date_time)
            entry.compress_type, entry.file_size = member.compress_type, member.file_size
            if member.filename in parts:
                new.writestr(entry, etree.tostring(parts[member.filename], xml_declaration=True, encoding="UTF-8"))
            else:
                with old.open(member) as read, new.open(entry, "w") as written:
                    shutil.copyfileobj(read, written)
    os.replace(unfinished, target)


def attribute(element: Element, local_name: str) -> str:
    """The value of an attribute in whatever namespace. Empty if there is none."""
    return next((value for name, value in element.items() if name.rpartition("}")[2] == local_name), "")


def replace_with_text(element: Element, text: str) -> None:
    """Take an element out of its parent, and leave `text` where it stood."""
    parent, before = element.getparent(), element.getprevious()
    assert parent is not None
    text += element.tail or ""
    if before is None:
        parent.text = (parent.text or "") + text
    else:
        before.tail = (before.tail or "") + text
    parent.remove(element)
