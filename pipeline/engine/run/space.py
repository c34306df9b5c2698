"""Whether the disks have room for a package. One that would fill them waits instead."""

import shutil

from pipeline.catalog.packages import PackageRecord
from pipeline.errors import Unavailable
from pipeline.message import Message
from pipeline.site import Site

_RECORDS_PER_FILE = 10_000
"""Bytes of METS, manifest and catalog."""


def require_room(site: Site, record: PackageRecord) -> None:
    """Raise Unavailable unless there is room for a SIP beside the package and for an AIP in the store.

    A step that needs more waits when it meets the end.
    """
    records = record.file_count * _RECORDS_PER_FILE
    needs = [(site.watched, record.size + records), (site.store, record.size + records), (site.var, records)]
    present = [(folder, folder.stat().st_dev, size) for folder, size in needs if folder.is_dir()]
    for folder, device, _ in present:
        wanted = site.settings.engine.min_free + sum(size for _, other, size in present if other == device)
        if (free := shutil.disk_usage(folder).free) < wanted:
            raise Unavailable(
                Message(
                    "no-room-for-package",
                    "The disk of {folder} has {free:size} free, and this package needs {wanted:size}. "
                    "It starts by itself once there is room.",
                    folder=folder,
                    free=free,
                    wanted=wanted,
                )
            )
