"""What a person, or the clock, decided about a package that waited at a stop."""

from typing import NamedTuple


class Decision(NamedTuple):
    """How a package left a gate or quarantine."""

    verdict: str
    """`approved`, `released`, or `elapsed` when its time ran out."""
    time: str
    by: str = ""
    """Empty where nobody knows, as when a folder is moved."""
    reason: str = ""
