"""PDF's file and document structure: ISO 32000-1, clauses 7.5 and 7.7."""

import re

import pypdf
from pypdf.errors import DependencyError, LimitReachedError
from pypdf.generic import DictionaryObject, IndirectObject

from pipeline.base.version import __version__
from pipeline.formats.validation.faults import Data, Invalid, Undecided, require

PROGRAM = (f"Muniment with pypdf {pypdf.__version__}", __version__)
CHECKED = (
    "PDF structure: the header, the trailer, the cross-references, the syntax of every object, and the page tree. "
    "Page contents, fonts and conformance to PDF/A or PDF/X were not checked."
)
_END = re.compile(rb"startxref\s+(\d+)\s+%%EOF(?!.*%%EOF)", re.DOTALL)
_TABLE = re.compile(rb"\s*(xref|\d+\s+\d+\s+obj)")
_OBJECT = re.compile(rb"\s*(\d+)\s+\d+\s+obj")


def check(path: str, data: Data) -> None:
    require(re.search(rb"%PDF-[12]\.\d", data[:1024]), "it does not begin with a PDF header")
    if not (end := _END.search(data[-1024:])):
        raise Invalid("it does not end with startxref and %%EOF")
    if (shift := data.find(b"%PDF-")) and not _TABLE.match(data, min(int(end[1]), len(data))):
        raise Undecided(f"{shift} bytes come before its header")
    require(_TABLE.match(data, min(int(end[1]), len(data))), "startxref does not point at the cross-references")
    with open(path, "rb") as stream:
        try:
            _document(pypdf.PdfReader(stream, strict=True), data)
        except (Invalid, Undecided, OSError):
            raise
        except (DependencyError, LimitReachedError, NotImplementedError, RecursionError, MemoryError) as error:
            raise Undecided(f"pypdf cannot read all of it: {error}") from None
        except Exception as error:  # pypdf meets a malformed object with whatever error its use of it brings.
            raise Invalid(f"its objects cannot be read: {error}") from None


def _document(reader: pypdf.PdfReader, data: Data) -> None:
    if reader.is_encrypted and not reader.decrypt(""):
        raise Undecided("it needs a password")
    numbers = [(number, 0) for number in reader.xref_objStm]
    for generation, places in reader.xref.items():
        free = reader.xref_free_entry.get(generation, {})
        for number, place in places.items():
            if place and not free.get(number):
                found = _OBJECT.match(data, min(place, len(data)))
                require(found and int(found[1]) == number, f"object {number} is not where the cross-references say")
                numbers.append((number, generation))
    for number, generation in numbers:
        reader.get_object(IndirectObject(number, generation, reader))
        # Streams are the bulk of a PDF, and pypdf would keep them all.
        reader.resolved_objects.pop((generation, number), None)
    catalog = reader.trailer["/Root"]
    if not isinstance(catalog, DictionaryObject) or catalog.get("/Type") != "/Catalog":
        raise Invalid("its trailer names no catalog")
    require("/Size" in reader.trailer, "its trailer has no Size")
    tree = catalog["/Pages"]
    if not isinstance(tree, DictionaryObject) or tree.get("/Type") != "/Pages":
        raise Invalid("its catalog names no page tree")
    pages = list(reader.pages)
    require(pages and str(tree["/Count"]) == str(len(pages)), "its page tree does not hold the pages that it counts")
    for number, page in enumerate(pages, 1):
        require(page.get("/Type") == "/Page" and "/MediaBox" in page, f"page {number} lacks its Type or MediaBox")
