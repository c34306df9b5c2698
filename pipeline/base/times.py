"""Times as they are recorded, and the dates that can be."""

from datetime import UTC, datetime

_EARLIEST, _LATEST = -3e10, 2e11
"""In seconds: the dates that a METS can state."""
_COARSEST_CLOCK = 3


def timestamp(seconds: float | None = None) -> str:
    """UTC as `YYYY-MM-DDThh:mm:ssZ`: now, or the given time kept within the years that XML dates and VITAM take."""
    if seconds is None:
        moment = datetime.now(UTC)
    else:
        moment = datetime.fromtimestamp(min(max(seconds, _EARLIEST), _LATEST), UTC)
    return f"{moment.isoformat()[:19]}Z"


def can_be_a_date(seconds: float) -> bool:
    return _EARLIEST < seconds < _LATEST


def date_warning(stated: float, on_disk: float) -> str | None:
    """What to say of a file whose date the disk or the METS cannot hold. None if both can.

    A disk holds a range of years, 1901 to 2446 on ext4, and puts the nearest in place of any other.
    """
    if not can_be_a_date(stated):
        problem = f"has a date that cannot be true ({stated} seconds from 1970)"
        return f"{problem}. The METS has {timestamp(on_disk)[:10]} in its place."
    if abs(stated - on_disk) < _COARSEST_CLOCK:
        return None
    problem = f"is dated {timestamp(stated)[:10]}, which the site's disk cannot hold"
    return f"{problem}. The METS has that date; the file itself is dated {timestamp(on_disk)[:10]}."
