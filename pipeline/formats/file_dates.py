"""Dates of files that the disk or the METS cannot hold."""

from pipeline.base.times import can_be_a_date, timestamp
from pipeline.message import Message

_COARSEST_CLOCK = 3


def date_warning(stated: float, on_disk: float) -> Message | None:
    """What to say of a file whose date the disk or the METS cannot hold. None if both can.

    A disk holds a range of years, 1901 to 2446 on ext4, and puts the nearest in place of any other.
    """
    if not can_be_a_date(stated):
        return Message(
            "date-impossible",
            "has a date that cannot be true ({seconds} seconds from 1970). The METS has {on_disk} in its place.",
            seconds=str(stated),  # It may be infinite, which JSON cannot hold.
            on_disk=_day(on_disk),
        )
    if abs(stated - on_disk) < _COARSEST_CLOCK:
        return None
    return Message(
        "date-beyond-disk",
        "is dated {stated}, which the site's disk cannot hold. "
        "The METS has that date; the file itself is dated {on_disk}.",
        stated=_day(stated),
        on_disk=_day(on_disk),
    )


def _day(seconds: float) -> str:
    return timestamp(seconds)[:10]
