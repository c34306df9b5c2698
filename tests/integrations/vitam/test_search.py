"""The paged search of units, against the rules of VITAM's query language."""

import random
from types import SimpleNamespace

import pytest

from pipeline.errors import Unavailable
from pipeline.integrations.vitam.search import units_titled
from tests.support.vitam_archive import guid
from tests.support.vitam_query import BadQuery, select

SEARCH = {"$query": [{"$match_phrase": {"Title": "swh pack"}}], "$projection": {}}


def units(count, operations):
    chance, made_by = random.Random(1), [guid("aeea") for _ in range(operations)]
    return [{"#id": guid("aeaq"), "#opi": chance.choice(made_by), "Title": f"swh-pack-{n}"} for n in range(count)]


@pytest.mark.slow
@pytest.mark.parametrize("operations", [1, 9000])
def test_every_unit_is_found_once_past_the_window_of_10000(operations):
    packs = units(10_300, operations)
    others = [unit | {"Title": "A pack from SWH"} for unit in units(20, 5)]
    vitam = SimpleNamespace(select_units=lambda query: select(query, packs + others)["$results"])

    assert sorted(unit.id for unit in units_titled(vitam, "swh pack")) == sorted(unit["#id"] for unit in packs)


def test_short_pages_do_not_end_the_search_and_a_server_that_ignores_the_query_does():
    packs = units(30, 7)
    short = SimpleNamespace(select_units=lambda query: select(query, packs)["$results"][:4])
    assert len(set(units_titled(short, "swh pack"))) == 30

    with pytest.raises(Unavailable, match="may have missed some"):
        list(units_titled(SimpleNamespace(select_units=lambda query: packs[:1]), "swh pack"))


@pytest.mark.parametrize(
    "change",
    [
        {"$filter": {"$offset": 10_000, "$limit": 1}},
        {"$filter": {"$offset": 1}},
        {"$filter": {"$scrollId": "START"}},
        {"$filter": {"$orderby": {"Title": 1}}},
        {"$query": [{"$gt": {"#id": "a"}}]},
        {"$query": [{"$gt": {"Title": "a"}}]},
        {"$query": [{"$eq": {"#opi": "a"}, "$depth": 1}]},
        {"$query": {"$eq": {"#opi": "a"}}},
        {"$projection": {"$fields": {"Title": 0}}},
    ],
    ids=str,
)
def test_the_stand_in_refuses_what_vitam_does_not_support(change):
    assert select(SEARCH, units(2, 1))["$hits"]["size"] == 2
    with pytest.raises(BadQuery):
        select(SEARCH | change, [])
