"""Facts are a stored format, in which ours and those of plug-ins never mix."""

import json
import re
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline.model.facts import OF_FILES, type_name
from tests.support.facts import DECLARING_MODULES, PLACES, declared_facts
from tests.support.needs import REPOSITORY

SAMPLES = {"str": "ours", "bool": True, "int": 3, "float": 1.5, "list": ["ours"], "dict": {"ours": 1}}
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=2), inner, max_size=2),
    max_leaves=3,
)


def unprefixed():
    """The keys that were in use before ours had a prefix. Never add to that file, and never change it."""
    return set(Path(__file__).with_name("stored_facts.txt").read_text().splitlines())


def test_every_stored_key_keeps_its_name_and_its_type():
    assert len(unprefixed()) > 40
    assert unprefixed() - declared_facts() == set()


def test_a_new_key_begins_with_our_prefix():
    """It is pinned in tests/compatibility/public.txt once it is released."""
    assert [line for line in declared_facts() - unprefixed() if not line.split()[1].startswith("muniment.")] == []


def test_our_facts_are_declared_only_where_every_process_finds_them():
    sources = [*REPOSITORY.glob("pipeline/**/*.py"), *REPOSITORY.glob("microservices/**/*.py")]
    declaring = {path for path in sources if re.search(r"= (Own)?(File|Package|Journal)Fact[(\[]", path.read_text())}

    assert declaring == {Path(module.__file__) for module in DECLARING_MODULES}


@pytest.mark.slow
@pytest.mark.parametrize("place", PLACES)
@settings(max_examples=50)
@given(data=st.data())
def test_our_facts_and_a_plugins_come_back_apart_whatever_its_keys(place, data):
    facts = PLACES[place]
    our_keys = st.sampled_from(sorted(facts.declared))
    own = {key: SAMPLES[type_name(facts.declared[key]).split()[0]] for key in data.draw(st.sets(our_keys))}
    prefixes = st.lists(st.sampled_from(["plugin:", "muniment."]), max_size=3).map("".join)
    their_keys = st.builds(str.__add__, prefixes, our_keys | st.text(max_size=3))
    of_plugins = data.draw(st.dictionaries(their_keys, JSON, max_size=6))

    stored = json.loads(json.dumps(facts.join(own, of_plugins)))

    assert facts.split(stored) == (own, of_plugins)


def test_a_plugins_key_is_stored_as_it_is_unless_it_is_ours():
    stored = OF_FILES.join({"scanned": True}, {"words": 3, "scanned": "page 1", "muniment.later": 1})

    assert stored == {"scanned": True, "words": 3, "plugin:scanned": "page 1", "plugin:muniment.later": 1}


def test_what_a_plugin_stored_under_our_key_in_an_earlier_release_is_known_by_its_type():
    assert OF_FILES.split({"scanned": "page 1", "identified": True}) == ({"identified": True}, {"scanned": "page 1"})
