"""The replicas that DSpace's B2SAFE module, or another program, put in an iRODS target before Muniment came.

They are shown and counted, but never read, changed or entered in the catalog: they are not our AIPs.
"""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

from pipeline.base.times import timestamp
from pipeline.connectors.targets.target import Listed
from pipeline.formats.metadata.handle import parse_handle

UPLOAD_TIME = "INFO_TimeOfDataUpload"
_SOURCE_LABELS = ("EUDAT_ROR", "EUDAT/ROR", "ROR")
"""The AVU with the item's address, as the releases of B2SAFE have spelt it."""
_ITEM_PAGE = re.compile(r"https?://\S+?/handle/(\d[\w.]*/[^\s?#]+)")
# Early releases of the module uploaded a Java temporary file, whose name ends in a long random number.
_NAME = re.compile(r"(\d[\d.]*)_(.+?)(?:-\d{15,19})?\.zip")


@dataclass
class EarlierReplica:
    key: str
    handle: str
    size: int
    modified: str
    labels: dict[str, str]
    fault: str | None
    """Why it cannot stand for its handle, if it cannot."""
    stands_for: str | None = None
    """In a list of what is lacking: the id of the package that is left out because of it."""


def earlier_replicas(
    listed: Iterable[Listed], labels: Mapping[str, dict[str, str]], handles: Collection[str]
) -> list[EarlierReplica]:
    """Those of the listed objects that have a handle and are not Muniment's, in the order of upload.

    `handles` are those of the site's packages, in lower case.
    """
    found = []
    for item in listed:
        own = labels.get(item.key, {})
        if "muniment_id" not in own and (handle := handle_of(item.key, own, handles)):
            found.append(EarlierReplica(item.key, handle, item.size, timestamp(item.modified), own, _fault(item, own)))
    return sorted(found, key=lambda replica: upload_order(replica.labels))


def handle_of(key: str, labels: Mapping[str, str], handles: Collection[str] = ()) -> str | None:
    """The handle of a data object: from its AVUs, or else from its name.

    A name such as 2019_45.zip may be anything, so one with a short prefix counts only if it is among `handles`.
    """
    for value in (labels.get(name, "").strip() for name in _SOURCE_LABELS):
        page = _ITEM_PAGE.match(value)
        if handle := page[1].rstrip("/") if page else parse_handle(value):
            return handle
    if "muniment_id" in labels or not (named := _NAME.fullmatch(key.rpartition("/")[2])):
        return None
    written = f"{named[1]}/{named[2]}"
    return parse_handle(written, announced=written.lower() in handles)


def upload_order(labels: Mapping[str, str]) -> tuple[bool, str]:
    return UPLOAD_TIME not in labels, labels.get(UPLOAD_TIME, "")


def _fault(item: Listed, labels: Mapping[str, str]) -> str | None:
    if not item.ready or not item.size:
        return "Its upload is not complete."
    if (status := labels.get("ADMIN_Status", "")).lower().startswith("error"):
        return f"EUDAT reports {status}."
    return None
