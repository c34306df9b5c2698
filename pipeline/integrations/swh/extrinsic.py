"""The manifests from which Software Heritage computes the ids of external ids and of extrinsic metadata."""

from datetime import datetime
from math import floor
from typing import Any

import msgpack

from pipeline.integrations.swh.objects import swhid_of

Headers = list[tuple[bytes, bytes]]
_CONTEXT = ("origin", "visit", "snapshot", "release", "revision", "path", "directory")


def extid_headers(value: dict[str, Any]) -> Headers:
    fields = [
        ("extid_type", value["extid_type"]),
        ("extid_version", value.get("extid_version") or None),
        ("extid", value["extid"]),
        ("target", value["target"]),
        ("payload_type", value.get("payload_type")),
        ("payload", value.get("payload")),
    ]
    return _encoded(fields)


def metadata_headers(value: dict[str, Any]) -> Headers:
    # Old messages say what kind of thing the target is, and give an origin by its URL.
    target = swhid_of("ori", value["target"].encode()) if value.get("type") == "origin" else value["target"]
    authority, fetcher = value["authority"], value["fetcher"]
    fields = [
        ("target", target),
        ("discovery_date", _seconds(value["discovery_date"])),
        ("authority", " ".join([authority["type"], authority["url"]])),
        ("fetcher", " ".join([fetcher["name"], fetcher["version"]])),
        ("format", value["format"]),
    ]
    return _encoded([*fields, *((name, value.get(name)) for name in _CONTEXT)])


def _seconds(date: Any) -> int:
    """Since 1970, rounded down."""
    if isinstance(date, msgpack.Timestamp):
        return int(date.seconds)
    moment = datetime.fromisoformat(date[b"d"])
    if moment.tzinfo is None:
        raise ValueError("its discovery date has no time zone")
    return floor(moment.replace(microsecond=0).timestamp())


def _encoded(fields: list[tuple[str, Any]]) -> Headers:
    def as_bytes(value: Any) -> bytes:
        return value if isinstance(value, bytes) else b"%d" % value if isinstance(value, int) else value.encode()

    return [(name.encode(), as_bytes(value)) for name, value in fields if value is not None]
