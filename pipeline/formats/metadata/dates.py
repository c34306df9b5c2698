"""Dates as people and spreadsheets write them. What could be two dates is never guessed."""

import re
import unicodedata
from datetime import date

_MONTHS = (
    "january janvier januar",
    "february février februar",
    "march mars märz",
    "april avril",
    "may mai",
    "june juin juni",
    "july juillet juli",
    "august août",
    "september septembre",
    "october octobre oktober",
    "november novembre",
    "december décembre dezember",
)
_MIDNIGHT = re.compile(r"[t ]+(?:0?0:00(?::00(?:\.0+)?)?|12:00(?::00)? ?am)z?\Z")
_FORMS = (
    r"(?P<year>\d{4})[-/.年](?P<month>\d\d?)[-/.月](?P<day>\d\d?)日?",
    r"(?P<year>1[5-9]\d\d|2[01]\d\d)(?P<month>\d\d)(?P<day>\d\d)",
    r"(?P<day>\d\d?)(?:st|nd|rd|th|er|\.)?[- ](?P<month>[^\W\d]{3,9})\.?,?[- ](?P<year>\d{4})",
    r"(?P<month>[^\W\d]{3,9})\.? (?P<day>\d\d?)(?:st|nd|rd|th)?,? (?P<year>\d{4})",
)
_EITHER_ORDER = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4})")


def iso_date(text: str) -> str | None:
    """`YYYY-MM-DD` if the text names one day and can name no other."""
    text = _MIDNIGHT.sub("", unicodedata.normalize("NFKC", text).strip().lower())
    readings: set[str | None] = set()
    if match := _EITHER_ORDER.fullmatch(text):
        readings = {_day(match[3], match[1], match[2]), _day(match[3], match[2], match[1])} - {None}
    elif match := next(filter(None, (re.fullmatch(form, text) for form in _FORMS)), None):
        readings = {_day(match["year"], match["month"], match["day"])}
    return readings.pop() if len(readings) == 1 else None


def _day(year: str, month: str, day: str) -> str | None:
    named = [n for n, names in enumerate(_MONTHS, 1) if any(name.startswith(month) for name in names.split())]
    try:
        return date(int(year), named[0] if len(named) == 1 else int(month), int(day)).isoformat()
    except ValueError:
        return None
