"""How long each deposit in the inbox has gone unchanged, by our own looks at it.

The dates that iRODS lists come from another machine's clock, and ours may be set at any time, so neither is used.
"""

import json
import socket
import time
from collections.abc import Iterable
from pathlib import Path

from pipeline.base import disk
from pipeline.site import Site

_BOOT_ID = Path("/proc/sys/kernel/random/boot_id")


def first_seen(site: Site, states: Iterable[str]) -> dict[str, float]:
    """For each state of a deposit, the `time.monotonic()` at which it was first seen. Other states are forgotten.

    That count holds for one boot of one machine, so each machine keeps its own, and starts again after a reboot.
    """
    file = site.var / "inbox" / f"seen-by-{socket.gethostname()}.json"
    boot, now = _boot_id(), time.monotonic()
    known = _read(file, boot)
    seen = {state: min(known.get(state, now), now) for state in states}
    if seen != known:
        disk.make_folders(file.parent)
        disk.write_text(file, json.dumps({"boot": boot, "seen": seen}))
    return seen


def _boot_id() -> str:
    try:
        return _BOOT_ID.read_text().strip()
    except OSError:
        return ""


def _read(file: Path, boot: str) -> dict[str, float]:
    """Empty if the file is missing or damaged, which only makes deposits wait again."""
    try:
        saved = json.loads(file.read_bytes())
        return {state: float(moment) for state, moment in saved["seen"].items()} if saved["boot"] == boot else {}
    except (OSError, ValueError, TypeError, KeyError, AttributeError):
        return {}
