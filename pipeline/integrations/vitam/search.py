"""Finding any number of archive units, within what VITAM's query language supports.

`$offset` and `$limit` together may not pass 10,000, `#id` takes no comparison, and an analysed field such as `Title`
takes no ordering. So the pages are ordered by `#opi`, the operation that made the unit, which every unit has. Each page
begins at the last operation of the one before, and leaves out the units of it that were seen.
"""

from collections.abc import Iterator
from typing import NamedTuple

from pipeline.connectors.vitam import GUID, Vitam
from pipeline.errors import Unavailable

PAGE = 1000


class FoundUnit(NamedTuple):
    id: str
    title: str


def units_titled(vitam: Vitam, phrase: str) -> Iterator[FoundUnit]:
    """Each unit whose title has these words in a row, once. VITAM ignores case, accents, punctuation and endings."""
    operation = ""
    seen: set[str] = set()
    while True:
        terms: list[object] = [{"$match_phrase": {"Title": phrase}}]
        if operation:
            terms += [{"$gte": {"#opi": operation}}, {"$nin": {"#id": sorted(seen)}}]
        page = vitam.select_units(
            {
                "$roots": [],
                "$query": [{"$and": terms}],
                "$filter": {"$limit": PAGE, "$orderby": {"#opi": 1}},
                "$projection": {"$fields": {"#id": 1, "#opi": 1, "Title": 1}},
            }
        )
        # Only an empty page ends it: the total stops at 10,000, and a page may be shorter than was asked.
        if not page:
            return
        for hit in page:
            unit, made_by = str(hit.get("#id")), str(hit.get("#opi"))
            if not (GUID.fullmatch(unit) and GUID.fullmatch(made_by)) or made_by < operation or unit in seen:
                raise Unavailable(
                    "VITAM did not give its units with their ids and in the order of #opi, as it was asked to, "
                    "so the search may have missed some. Show this to VITAM's administrator."
                )
            if made_by != operation:
                operation, seen = made_by, set()
            seen.add(unit)
            yield FoundUnit(unit, str(hit.get("Title", "")))
