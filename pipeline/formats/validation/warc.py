"""Uncompressed WARC 1.0 and 1.1: ISO 28500."""

import base64
import hashlib
import re

from pipeline.base.disk import BLOCK
from pipeline.formats.validation.faults import Data, require

CHECKED = (
    "WARC structure: each record's version line, required fields, length, ending and, where it has one, "
    "block digest. What the records hold was not examined."
)
_MAX_HEADER = 1 << 20
_REQUIRED = {
    "WARC-Record-ID": r"<[A-Za-z][\w+.-]*:\S+>",
    "Content-Length": r"[0-9]{1,19}",
    "WARC-Date": r"\d{4}(-\d\d(-\d\d(T\d\d:\d\d(:\d\d(\.\d{1,9})?)?Z)?)?)?",
    "WARC-Type": r"\S+",
}
_WITH_TARGET = ("response", "resource", "request", "revisit", "conversion", "continuation")


def check(path: str, data: Data) -> None:
    at = 0
    while at < len(data):
        record = f"the record at byte {at}"
        blank = data.find(b"\r\n\r\n", at, at + _MAX_HEADER)
        require(blank > 0, f"{record} has no complete header")
        fields = _fields(data[at:blank].decode("latin-1"), record)
        start = blank + 4
        end = start + int(fields["content-length"])
        require(data[end : end + 4] == b"\r\n\r\n", f"{record} does not end where its Content-Length says")
        require(_digest_fits(data, start, end, fields.get("warc-block-digest", "")), f"{record} fails its block digest")
        at = end + 4


def _fields(header: str, record: str) -> dict[str, str]:
    version, *rows = re.sub(r"\r\n[ \t]+", " ", header).split("\r\n")
    require(re.fullmatch(r"WARC/(1\.[01]|0\.1[78])", version), f"{record} does not begin with a WARC version")
    require(all(re.match(r"[!-9;-~]+:", row) for row in rows), f"{record} has a header line that is not a field")
    fields = {name.lower(): value.strip() for name, _, value in (row.partition(":") for row in rows)}
    for name, form in _REQUIRED.items():
        require(re.fullmatch(form, fields.get(name.lower(), "")), f"{record} lacks a proper {name}")
    require(fields["warc-type"] not in _WITH_TARGET or "warc-target-uri" in fields, f"{record} lacks WARC-Target-URI")
    return fields


def _digest_fits(data: Data, start: int, end: int, labelled: str) -> bool:
    label, _, written = labelled.partition(":")
    if (algorithm := label.lower().replace("-", "")) not in ("md5", "sha1", "sha256", "sha512"):
        return True
    digest = hashlib.new(algorithm, usedforsecurity=False)
    for at in range(start, end, BLOCK):
        digest.update(data[at : min(at + BLOCK, end)])
    encodings = (base64.b16encode, base64.b32encode, base64.b64encode, base64.urlsafe_b64encode)
    return written.rstrip("=").lower() in (encode(digest.digest()).decode().rstrip("=").lower() for encode in encodings)
