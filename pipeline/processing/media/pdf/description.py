"""A copy's title, author and dates, which are the original's or none, and its claim to be PDF/A."""

import functools
import os
import re
import struct
from typing import Any

import pikepdf
from lxml import etree
from pikepdf import Dictionary, Name

from pipeline.processing.media.pdf.objects import entry, open_pdf, remove, word

_SPACES = {
    "rdf": "http://www.w3.org/1999/02/22-rdf-syntax-ns#",
    "dc": "http://purl.org/dc/elements/1.1/",
    "xmp": "http://ns.adobe.com/xap/1.0/",
    "xmpRights": "http://ns.adobe.com/xap/1.0/rights/",
    "pdf": "http://ns.adobe.com/pdf/1.3/",
}
_CLAIM = "http://www.aiim.org/pdfa/ns/id/"
_LANGUAGE = "{http://www.w3.org/XML/1998/namespace}lang"
_PROPERTIES = {
    # The XMP property: the kind of its value, and the entry of the information dictionary that says the same.
    "dc:title": ("Alt", "/Title"),
    "dc:creator": ("Seq", "/Author"),
    "dc:description": ("Alt", "/Subject"),
    "pdf:Keywords": ("text", "/Keywords"),
    "xmp:CreateDate": ("date", "/CreationDate"),
    "xmp:ModifyDate": ("date", "/ModDate"),
    "xmp:CreatorTool": ("text", "/Creator"),
    "pdf:Producer": ("text", "/Producer"),
    **dict.fromkeys(("dc:rights", "xmpRights:UsageTerms"), ("Alt", "")),
    **dict.fromkeys(("dc:subject", "dc:contributor", "dc:publisher", "dc:language", "dc:type"), ("Bag", "")),
    **dict.fromkeys(("dc:relation", "xmpRights:Owner"), ("Bag", "")),
    **dict.fromkeys(("dc:identifier", "dc:source", "dc:coverage", "xmpRights:WebStatement"), ("text", "")),
}
_LARGEST_XMP = 16 << 20
_XMP_DATE = re.compile(r"\d{4}(-\d\d(-\d\d(T\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d)?)?)?)?")
_PDF_DATE = re.compile(r"(?:D:)?(\d{4})(\d\d)?(\d\d)?(?:(\d\d)(\d\d)?(\d\d)?(?:(Z)|([+-]\d\d)'?(\d\d)?)?)?[\d']*")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")

Values = list[tuple[str, str]]
"""Each text of a property, after its language, which may be empty."""


def read_description(pdf: pikepdf.Pdf) -> dict[str, Values]:
    """By XMP property, what the document says of itself: in its XMP, or else in its information dictionary."""
    packet, found = _packet(pdf), {}
    for name, (kind, key) in _PROPERTIES.items():
        values = _from_xmp(packet, _qualified(name))
        if kind == "date":
            values = [value for value in values if _XMP_DATE.fullmatch(value[1])]
        if not values and key and (text := _NOT_IN_XML.sub("", word(pdf.trailer, "/Info", key)).strip()):
            values = [("", _as_xmp_date(text) if kind == "date" else text)]
        if values := [value for value in values if value[1]]:
            found[name] = values
    return found


def claimed_level(pdf: pikepdf.Pdf) -> str:
    """The part and level of PDF/A that the document claims, such as 2b. Empty if it claims none."""
    packet = _packet(pdf)
    part, level = (_from_xmp(packet, f"{{{_CLAIM}}}{name}") for name in ("part", "conformance"))
    return "".join(text for _, text in part[:1] + level[:1]).lower()[:3] if part else ""


def write_description(pdf: pikepdf.Pdf, claims_pdfa: bool) -> None:
    """Write the XMP anew, with those of the document's own properties that PDF/A knows, and an output intent."""
    packet = etree.Element("{adobe:ns:meta/}xmpmeta", nsmap={"x": "adobe:ns:meta/"})
    graph = etree.SubElement(packet, _qualified("rdf:RDF"), nsmap={"rdf": _SPACES["rdf"]})
    spaces = _SPACES | {"pdfaid": _CLAIM} if claims_pdfa else _SPACES
    about = etree.SubElement(graph, _qualified("rdf:Description"), {_qualified("rdf:about"): ""}, nsmap=spaces)
    if claims_pdfa:
        etree.SubElement(about, f"{{{_CLAIM}}}part").text = "2"
        etree.SubElement(about, f"{{{_CLAIM}}}conformance").text = "B"
    for name, values in read_description(pdf).items():
        _add_property(etree.SubElement(about, _qualified(name)), _PROPERTIES[name][0], values)
    start = '<?xpacket begin="\ufeff" id="W5M0MpCehiHzreSzNTczkc9d"?>\n'.encode()
    written = start + etree.tostring(packet, encoding="utf-8") + b'\n<?xpacket end="w"?>'
    pdf.Root.Metadata = pdf.make_stream(written, Type=Name.Metadata, Subtype=Name.XML)
    if "/OutputIntents" not in pdf.Root:
        profile = pdf.make_stream(_srgb_profile(), N=3)
        intent = Dictionary(
            Type=Name.OutputIntent, S=Name.GTS_PDFA1, OutputConditionIdentifier="sRGB", DestOutputProfile=profile
        )
        pdf.Root.OutputIntents = pikepdf.Array([intent])


def forget_making(pdf: pikepdf.Pdf) -> None:
    """Take out what Ghostscript says of the day on which it made a PDF, and of itself."""
    remove(pdf.Root, "/Metadata")
    remove(pdf.trailer.get("/Info"), "/CreationDate", "/ModDate", "/Producer")


def withdraw_claim(path: str, target: str) -> None:
    """Write the same document as one that does not claim to be PDF/A. The target may be the file itself."""
    with open_pdf(path) as pdf, open(f"{target}.new", "xb") as stream:
        write_description(pdf, claims_pdfa=False)
        pdf.save(stream, fix_metadata_version=False)
    os.replace(f"{target}.new", target)


def _add_property(element: Any, kind: str, values: Values) -> None:
    if kind in ("text", "date"):
        element.text = values[0][1]
        return
    items = etree.SubElement(element, _qualified(f"rdf:{kind}"))
    if kind == "Alt":
        values = list({language or "x-default": text for language, text in values}.items())
    for language, text in values:
        etree.SubElement(items, _qualified("rdf:li"), {_LANGUAGE: language} if kind == "Alt" else {}).text = text


@functools.cache
def _qualified(name: str) -> str:
    prefix, local = name.split(":")
    return f"{{{_SPACES[prefix]}}}{local}"


def _packet(pdf: pikepdf.Pdf) -> list[Any]:
    """The outermost descriptions in the document's XMP. None if that cannot be read."""
    if not isinstance(stream := entry(pdf.Root, "/Metadata"), pikepdf.Stream):
        return []
    parser = etree.XMLParser(resolve_entities=False, no_network=True, recover=True)
    try:
        root = etree.fromstring(stream.read_bytes()[:_LARGEST_XMP], parser)
    except (etree.XMLSyntaxError, pikepdf.PdfError):
        return []
    return [] if root is None else [about for graph in root.iter(_qualified("rdf:RDF")) for about in graph]


def _from_xmp(packet: list[Any], name: str) -> Values:
    for about in packet:
        if text := (about.get(name) or "").strip():
            return [("", text)]
        if (element := about.find(name)) is not None:
            items = list(element.iter(_qualified("rdf:li"))) or [element]
            return [(item.get(_LANGUAGE, ""), text) for item in items if (text := (item.text or "").strip())]
    return []


def _as_xmp_date(text: str) -> str:
    if not (date := _PDF_DATE.fullmatch(text)):
        return ""
    year, month, day, hour, minute, second, utc, zone_hours, zone_minutes = date.groups()
    written = "-".join(filter(None, (year, month, day)))
    if hour:
        zone = utc or (f"{zone_hours}:{zone_minutes or '00'}" if zone_hours else "")
        written += f"T{hour}:{minute or '00'}:{second or '00'}{zone}"
    return written


@functools.cache
def _srgb_profile() -> bytes:
    from PIL import ImageCms

    profile = bytearray(ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes())
    profile[24:36] = struct.pack(">6H", 1999, 10, 1, 0, 0, 0)  # The date of the sRGB standard, in place of today's.
    return bytes(profile)
