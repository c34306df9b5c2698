"""Reading a SEDA document of any size, one element at a time."""

from collections.abc import Collection, Iterator
from typing import IO

from lxml import etree

from pipeline.base.xml_text import local_name


def ended(stream: IO[bytes], names: Collection[str]) -> Iterator[tuple[str, str, etree._Element]]:
    """The local name, the parent's, and the element, as each of these ends. It is then dropped from the tree.

    Raises `etree.XMLSyntaxError`.
    """
    tags = [f"{{*}}{name}" for name in names]
    for _, element in etree.iterparse(
        stream, tag=tags, resolve_entities=False, no_network=True, huge_tree=True, remove_comments=True
    ):
        parent = element.getparent()
        yield local_name(element), "" if parent is None else local_name(parent), element
        element.clear(keep_tail=True)
        # The parser still points at this one, so it is its elder of the same name that goes.
        if parent is not None and (elder := element.getprevious()) is not None and elder.tag == element.tag:
            parent.remove(elder)


def token(element: etree._Element, *path: str) -> str:
    """The text at this path of local names, with blanks collapsed as in an XSD token."""
    return " ".join((element.findtext("/".join(f"{{*}}{name}" for name in path) or ".") or "").split())
