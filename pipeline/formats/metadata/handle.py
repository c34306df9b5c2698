"""Handles, such as 11858/00-097C-0000-0001-487A-4, as people write them in metadata."""

import re
from collections.abc import Iterable
from urllib.parse import quote, unquote

_URL = r"(?:https?://)?hdl\.handle\.net/"
_WRITTEN = re.compile(rf"(?:({_URL})|(hdl:/{{0,2}}\s*|info:hdl/|urn:hdl:))?(\d[\w.]*)/(\S+)", re.IGNORECASE)
# Unannounced, only a prefix of the registry's own shape counts: 2019/45 is an accession number, and 10.1000/1 a DOI.
_SURE_PREFIX = re.compile(r"\d{5,}(\.\w+)*|2[01](\.\w+)+")


def parse_handle(text: str, announced: bool = True) -> str | None:
    match = _WRITTEN.fullmatch(text.strip())
    if not match or not (announced or match[1] or match[2] or _SURE_PREFIX.fullmatch(match[3])):
        return None
    return f"{match[3]}/{unquote(re.split('[?#]', match[4])[0]).rstrip('/') if match[1] else match[4]}"


def find_handle(fields: Iterable[tuple[str, str]]) -> str | None:
    """From a package's metadata, as names and values: a field named `handle`, else an identifier that is one."""
    named = [(name.lower(), value) for name, value in fields]
    found = [parse_handle(value) for name, value in named if name.rpartition(".")[2] == "handle"]
    identifiers = ("dc.identifier", "dcterms.identifier", "external-identifier")
    found += [parse_handle(value, announced=False) for name, value in named if name.startswith(identifiers)]
    return next(filter(None, found), None)


def handle_url(handle: str) -> str:
    return f"http://hdl.handle.net/{quote(handle, safe='/:@', errors='replace')}"
