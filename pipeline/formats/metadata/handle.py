"""Handles, such as 11858/00-097C-0000-0001-487A-4, as people write them in metadata."""

import re
from collections.abc import Iterable
from urllib.parse import quote, unquote

_URL = r"(?:https?://)?hdl\.handle\.net/"
_WRITTEN = re.compile(rf"(?:({_URL})|(hdl:/{{0,2}}\s*|info:hdl/|urn:hdl:))?(\d[\w.]*)/(\S+)", re.IGNORECASE)
# Unannounced, only a prefix of the registry's own shape counts: 2019/45 is an accession number, and 10.1000/1 a DOI.
_SURE_PREFIX = re.compile(r"\d{5,}(\.\w+)*|2[01](\.\w+)+")


def parse_handle(text: str, announced: bool = True) -> str | None:
    """The handle that a text is, or None. `announced`: the text is known to be meant as one."""
    match = _WRITTEN.fullmatch(text.strip())
    if not match:
        return None
    resolver, scheme, prefix, suffix = match.groups()
    if not (announced or resolver or scheme or _SURE_PREFIX.fullmatch(prefix)):
        return None
    if resolver:
        suffix = unquote(re.split("[?#]", suffix)[0]).rstrip("/")
    return f"{prefix}/{suffix}"


def find_handle(fields: Iterable[tuple[str, str]]) -> str | None:
    """A package's handle, from its fields as names and values: one named `handle`, else an identifier that is one."""
    named = [(name.lower(), value) for name, value in fields]
    found = [parse_handle(value) for name, value in named if name.rpartition(".")[2] == "handle"]
    identifiers = ("dc.identifier", "dcterms.identifier", "external-identifier")
    found += [parse_handle(value, announced=False) for name, value in named if name.startswith(identifiers)]
    return next(filter(None, found), None)


def handle_url(handle: str) -> str:
    return f"http://hdl.handle.net/{quote(handle, safe='/:@', errors='replace')}"
