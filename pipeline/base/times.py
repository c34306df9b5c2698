"""Times as they are recorded, and the dates that can be."""

from datetime import UTC, datetime

_EARLIEST, _LATEST = -3e10, 2e11
"""In seconds: the dates that a METS can state."""


def timestamp(seconds: float | None = None) -> str:
    """UTC as `YYYY-MM-DDThh:mm:ssZ`: now, or the given time kept within the years that XML dates and VITAM take."""
    if seconds is None:
        moment = datetime.now(UTC)
    else:
        moment = datetime.fromtimestamp(min(max(seconds, _EARLIEST), _LATEST), UTC)
    return f"{moment.isoformat()[:19]}Z"


def can_be_a_date(seconds: float) -> bool:
    return _EARLIEST < seconds < _LATEST
