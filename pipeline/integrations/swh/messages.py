"""Decodes the journal's messages, and rebuilds each object's git form so that its id can be recomputed."""

from collections.abc import Callable
from typing import Any

import msgpack

from pipeline.integrations.swh.extrinsic import extid_headers, metadata_headers
from pipeline.integrations.swh.objects import (
    GIT_WORDS,
    HASHED_WORDS,
    TOMBSTONED,
    UNVERIFIED,
    VERIFIED,
    PackRow,
    Unusable,
    kind_of,
    name_for,
    sha1_hex,
    swhid_of,
)

Value = dict[str, Any]
KINDS = {"content": "cnt", "directory": "dir", "revision": "rev", "release": "rel", "snapshot": "snp", "origin": "ori"}
KINDS |= {"raw_extrinsic_metadata": "emd", "extid": "extid"}
RECORDS = ("origin_visit", "origin_visit_status", "skipped_content", "metadata_authority", "metadata_fetcher")
"""These have no SWHID. Each is named by the SHA-1 of its message."""
_MAY_BE_RAW = ("dir", "rev", "rel")
_MAY_LACK_ID = ("ori", "emd", "extid")
_TARGET_WORDS = {topic: GIT_WORDS.get(kind) for topic, kind in KINDS.items()} | {"snapshot": b"refs"}
_MALFORMED = (ValueError, TypeError, KeyError, AttributeError, IndexError, OverflowError, msgpack.UnpackException)


def _long_integer(code: int, data: bytes) -> object:
    return {1: 1, 2: -1}[code] * int.from_bytes(data) if code in (1, 2) else msgpack.ExtType(code, data)


def unpack(data: bytes) -> Any:
    return msgpack.unpackb(data, ext_hook=_long_integer, strict_map_key=False)


def decode(topic: str, key: bytes, message: bytes | None) -> tuple[PackRow, Value]:
    """The row and the decoded value. A content's row still lacks its bytes, which the journal does not carry."""
    try:
        if message is None:
            return PackRow(_name_in_key(topic, key), TOMBSTONED, b"", key), {}
        value = unpack(message)
        if topic == "content":
            return PackRow(_named("cnt", value["sha1_git"]), VERIFIED, b"", key, message), value
        if topic in RECORDS:
            digest = sha1_hex(message)
            return PackRow(f"{topic}:{digest}", UNVERIFIED, message, key, None, digest), dict(value)
        return _recomputed(KINDS[topic], key, message, value), value
    except _MALFORMED as error:
        raise Unusable(f"it cannot be read as a {topic} message: {error!r}") from None


def _recomputed(kind: str, key: bytes, message: bytes, value: Value) -> PackRow:
    raw = value.get("raw_manifest") if kind in _MAY_BE_RAW else None
    body = _without_header(raw) if raw else BODIES[kind](value)
    # A raw manifest is hashed as given: its header may be the very thing that is odd about it.
    found = f"swh:1:{kind}:{sha1_hex(raw)}" if raw else swhid_of(kind, body)
    claimed = found if kind in _MAY_LACK_ID and not value.get("id") else _named(kind, value["id"])
    if found == claimed:
        return PackRow(found, VERIFIED, body, key, message)
    if not raw and kind in ("rev", "rel") and any(_is_anonymous(value.get(role)) for role in ("author", "committer")):
        return PackRow(claimed, UNVERIFIED, body, key, message, sha1_hex(body))
    raise Unusable(f"it claims to be {claimed}, but its {'raw manifest gives' if raw else 'fields give'} {found}")


def _without_header(raw_manifest: bytes) -> bytes:
    return raw_manifest.split(b"\0", 1)[-1]


def raw_manifest_of(row: PackRow) -> bytes | None:
    """The raw manifest in the row's message, if it gives the row's id and has the row's body."""
    try:
        raw: bytes = unpack(row.message or b"")["raw_manifest"]
        return raw if sha1_hex(raw) == row.name[-40:] and _without_header(raw) == row.body else None
    except _MALFORMED:
        return None


def is_intact(row: PackRow) -> bool:
    if row.status == VERIFIED and ((kind := kind_of(row.name)) in HASHED_WORDS or kind == "ori"):
        return swhid_of(kind, row.body) == row.name or raw_manifest_of(row) is not None
    return row.checksum == sha1_hex(row.body)


def other_tombstone(row: PackRow) -> str | None:
    """The name of a tombstone that withdraws this object without giving its name, if there can be one."""
    if (kind := kind_of(row.name)) == "cnt":
        return f"sha1:{sha1_hex(row.body)}"
    if row.key and (kind in RECORDS or kind == "emd"):
        return f"{'raw_extrinsic_metadata' if kind == 'emd' else kind}:{sha1_hex(row.key)}"
    return None


def _named(kind: str, digest: bytes) -> str:
    if len(digest) != 20:
        raise ValueError("an id has 20 bytes")
    return name_for(kind, digest.hex())


def _name_in_key(topic: str, key: bytes) -> str:
    if topic in RECORDS:
        return f"{topic}:{sha1_hex(key)}"
    given = unpack(key)
    if topic == "raw_extrinsic_metadata" and isinstance(given, dict):  # Older keys are some of its fields.
        return f"{topic}:{sha1_hex(key)}"
    if topic == "origin":
        return swhid_of("ori", given["url"].encode())
    if topic == "content" and isinstance(given, bytes):  # Older keys are the plain SHA-1, which is not the SWHID's.
        return "sha1:" + _named("cnt", given)[-40:]
    return _named(KINDS[topic], given["sha1_git"] if topic == "content" else given)


def _is_anonymous(person: Value | None) -> bool:
    return bool(person and len(person["fullname"]) == 32 and person.get("name") is None and person.get("email") is None)


def _directory(value: Value) -> bytes:
    entries = sorted(value["entries"], key=lambda e: e["name"] + b"/" if e["type"] == "dir" else e["name"])
    return b"".join([b"%o %s\0%s" % (entry["perms"], entry["name"], entry["target"]) for entry in entries])


def _revision(value: Value) -> bytes:
    headers = [(b"tree", value["directory"].hex().encode())]
    headers += [(b"parent", parent.hex().encode()) for parent in value["parents"] if parent]
    headers += _signed(b"author", value["author"], value["date"])
    headers += _signed(b"committer", value["committer"], value["committer_date"])
    # Old messages keep the extra headers in their metadata.
    headers += value.get("extra_headers") or (value.get("metadata") or {}).get("extra_headers") or ()
    return _with_headers(headers, value["message"])


def _release(value: Value) -> bytes:
    headers = [(b"object", value["target"].hex().encode()), (b"type", _TARGET_WORDS[value["target_type"]])]
    headers += [(b"tag", value["name"]), *_signed(b"tagger", value.get("author"), value.get("date"))]
    return _with_headers(headers, value["message"])


def snapshot_body(value: Value) -> bytes:
    parts = []
    for name, branch in sorted(value["branches"].items()):
        kind, target = (branch["target_type"], branch["target"]) if branch else ("dangling", b"")
        parts.append(b"%s %s\0%d:%s" % (kind.encode(), name, len(target), target))
    return b"".join(parts)


def _signed(role: bytes, person: Value | None, date: Value | None) -> list[tuple[bytes, bytes]]:
    if person is None or date is None:
        return [(role, person["fullname"])] if person else []
    moment = date["timestamp"]
    fraction = (b".%06d" % moment["microseconds"]).rstrip(b"0") if moment["microseconds"] else b""
    if (offset := date.get("offset_bytes")) is None:
        sign = b"-" if date["offset"] < 0 or date.get("negative_utc") else b"+"
        offset = sign + b"%02d%02d" % divmod(abs(int(date["offset"])), 60)
    return [(role, b"%s %d%s %s" % (person["fullname"], moment["seconds"], fraction, offset))]


def _with_headers(headers: list[Any], message: bytes | None) -> bytes:
    text = b"".join([b"%s %s\n" % (name, value.replace(b"\n", b"\n ")) for name, value in headers])
    return text if message is None else text + b"\n" + message


BODIES: dict[str, Callable[[Value], bytes]] = {
    "dir": _directory,
    "rev": _revision,
    "rel": _release,
    "snp": snapshot_body,
    "ori": lambda value: value["url"].encode(),
    "emd": lambda value: _with_headers(metadata_headers(value), value["metadata"]),
    "extid": lambda value: _with_headers(extid_headers(value), None),
}
