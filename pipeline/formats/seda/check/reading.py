"""Streaming a manifest: each object, group and unit is handed over when it ends, and then forgotten."""

import re
from collections.abc import Iterator
from typing import IO, Any

from lxml import etree

from pipeline.formats.seda.check.codes import NOT_VALID, NOT_XML
from pipeline.formats.seda.check.container import Container
from pipeline.formats.seda.check.report import SipReport
from pipeline.formats.seda.check.structure import Element
from pipeline.message import Message

_NAMESPACE = re.compile(r"fr:gouv:culture:archivesdefrance:seda:v2\.[123]")
_HOMES = {
    "BinaryDataObject": ("DataObjectGroup", "DataObjectPackage"),
    "PhysicalDataObject": ("DataObjectGroup", "DataObjectPackage"),
    "DataObjectGroup": ("DataObjectPackage",),
    "ArchiveUnit": ("ArchiveUnit", "DescriptiveMetadata"),
}


def read_namespace(container: Container, report: SipReport) -> str | None:
    """The manifest's namespace, or None if it is no use reading on."""
    place = str(container.manifest_name)
    with container.open_manifest() as stream:
        events = etree.iterparse(stream, ("start",), resolve_entities=False, no_network=True)
        _, root = next(events)
    doctype = root.getroottree().docinfo.internalDTD
    namespace, _, name = str(root.tag).removeprefix("{").rpartition("}")
    if doctype is not None and (doctype.entities() or doctype.system_url):
        report.refuse(
            NOT_XML,
            place,
            Message("preflight-doctype", "Its DOCTYPE declares entities or names a DTD, and neither is ever read."),
        )
    elif not _NAMESPACE.fullmatch(namespace):
        report.refuse(
            "CHECK_SEDA.UNSUPPORTED_SEDA_VERSION",
            place,
            Message("preflight-namespace", "Its namespace is '{namespace}'.", namespace=namespace),
        )
    elif name != "ArchiveTransfer":
        report.refuse(
            NOT_VALID,
            place,
            Message("preflight-root-element", "Its root element is {name}, and must be ArchiveTransfer.", name=name),
        )
    else:
        if next(root.itersiblings(etree.Comment, preceding=True), None) is not None:
            report.refuse(
                "CHECK_SEDA",
                place,
                Message("preflight-comment-before-root", "There is a comment before the root element."),
            )
        return namespace
    return None


def parts(stream: IO[bytes], namespace: str, schema: etree.XMLSchema | None = None) -> Iterator[tuple[str, Element]]:
    """Each part with its name, children before parents, and last the ArchiveTransfer with what is left in it."""
    homes = {f"{{{namespace}}}{name}": (name, {f"{{{namespace}}}{h}" for h in above}) for name, above in _HOMES.items()}
    # huge_tree lifts the limit of 256 levels. It is safe since `read_namespace` has refused entities.
    options: dict[str, Any] = {"remove_comments": True, "remove_pis": True, "huge_tree": True, "schema": schema}
    events = etree.iterparse(stream, tag=list(homes), resolve_entities=False, no_network=True, **options)
    for _, element in events:
        name, above = homes[tag := str(element.tag)]
        parent = element.getparent()
        if parent is None or parent.tag not in above:
            continue
        yield name, element
        element.clear(keep_tail=True)
        # One of each run stays, so that the order of the parent's children can still be judged.
        if (previous := element.getprevious()) is not None and previous.tag == tag:
            parent.remove(previous)
    assert events.root is not None
    yield "ArchiveTransfer", events.root
