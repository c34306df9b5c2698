"""Which protection is in force against a copy into a receive folder that only pauses."""

import sys
from collections.abc import Iterator

from pipeline.base import disk
from pipeline.base.text import counted
from pipeline.engine.arrival.writers import CAP_LEASE, has_capability, leases_tell
from pipeline.engine.run.kept_drops import KEPT
from pipeline.operations.doctor import Diagnosis
from pipeline.site import Site

SUBJECT = "unfinished copies"


def examine(site: Site) -> Iterator[Diagnosis]:
    daemon = _running_daemon(site)
    who = "The running daemon" if daemon else "A daemon started from this shell"
    leases = leases_tell(site.watched)
    if leases and has_capability(CAP_LEASE, daemon or "self"):
        yield Diagnosis(SUBJECT, "ok", f"Leases are in force. {who} waits for any writer of a file that it may read.")
        return
    if leases:
        seen = (
            f"Close events are in force. {who} lacks CAP_LEASE, so it sees another user's copy only if that began "
            "while it ran; the unit that `muniment service` writes has that right."
        )
    else:
        events = "only the writers on this machine" if sys.platform == "linux" else "no writers"
        seen = f"watched/ is shared with other machines or is of an unknown kind, so Muniment sees {events}."
    if not (grace := site.settings.engine.keep_drops):
        risk = "engine.keep_drops is 0, so an unseen copy that pauses can be stored short and lost. Set it to 1d."
        yield Diagnosis(SUBJECT, "warning", f"{seen} {risk}")
        return
    held = counted(len(list(site.watched.glob(f"{KEPT}/*/"))), "package")
    period = f"{grace / 3600:g} hours" if grace >= 3600 else f"{grace:g} seconds"
    kept = f"A grace period covers the rest: dropped files are kept for {period} after completion, now those of {held}."
    yield Diagnosis(SUBJECT, "ok", f"{seen} {kept}")


def _running_daemon(site: Site) -> int | None:
    """The daemon's process number, if one runs. The lock is only read: taking it could keep a daemon from starting."""
    try:
        process = int((site.var / "daemon.lock").read_text())
        with disk.open_regular(f"/proc/{process}/cmdline") as stream:
            return process if b"serve" in stream.read().split(b"\0") else None
    except (OSError, ValueError):
        return None
