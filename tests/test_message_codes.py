"""What is stored with a package is a code with parameters, so that it can be put into any language."""

import ast
import pickle
from collections import defaultdict
from string import Formatter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline.catalog import packages
from pipeline.catalog.database import open_catalog
from pipeline.catalog.runs import runs_of
from pipeline.errors import Unavailable
from pipeline.message import Message, about_file, restore_messages, sentences, store_messages
from pipeline.site import Site
from tests.support.needs import REPOSITORY
from tests.support.site import make_tree

OUTCOMES = ("success", "warning", "skipped", "unavailable", "waiting", "awaiting_approval", "quarantined")
PLACE_OF_THE_MESSAGE = {f"Outcome.{name}": 0 for name in OUTCOMES} | {"Outcome.failure": 1, "Failure": 1}


@pytest.fixture(scope="module")
def calls():
    """Every call in the product: where it stands, what is called, and the call."""
    found = []
    for file in (*REPOSITORY.glob("pipeline/**/*.py"), *REPOSITORY.glob("microservices/**/*.py")):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Call):
                found.append((f"{file.relative_to(REPOSITORY)}:{node.lineno}", ast.unparse(node.func), node))
    return found


@pytest.fixture(scope="module")
def declared(calls):
    """The messages whose code is a literal. The others put a stored message together again."""
    made = [(place, call) for place, name, call in calls if name == "Message"]
    found = [(place, call) for place, call in made if isinstance(call.args[0], ast.Constant)]
    others = {place.partition(":")[0] for place, call in made if not isinstance(call.args[0], ast.Constant)}
    assert len(found) > 500 and others == {"pipeline/message.py", "pipeline/catalog/clock_correction.py"}
    return found


@pytest.mark.slow
def test_a_code_has_one_wording(declared):
    wordings = defaultdict(set)
    for _, call in declared:
        wordings[call.args[0].value].add(ast.literal_eval(call.args[1]))

    assert {code: texts for code, texts in wordings.items() if len(texts) > 1} == {}


@pytest.mark.slow
def test_a_wording_names_exactly_the_parameters_that_it_is_given(declared):
    def named(call):
        return {name for _, name, _, _ in Formatter().parse(call.args[1].value) if name is not None}

    assert [place for place, call in declared if named(call) != {given.arg for given in call.keywords}] == []


def test_no_step_ends_or_warns_in_finished_english(calls):
    def is_finished_text(call, name):
        place = 0 if name.endswith("package.warn") else PLACE_OF_THE_MESSAGE.get(name)
        if place is None or len(call.args) <= place:
            return False
        return isinstance(call.args[place], ast.Constant | ast.JoinedStr | ast.BinOp)

    assert sum(name in PLACE_OF_THE_MESSAGE for _, name, _ in calls) > 100
    assert [place for place, name, call in calls if is_finished_text(call, name)] == []


def test_the_catalog_gives_back_the_code_and_the_parameters(site, tmp_path):
    (site.root / "workflows/unattended.yml").write_text('name: unattended\nsteps: [{id: judge, command: ["false"]}]')
    package = site.ingest(make_tree(tmp_path / "letters", {"a.txt": "a"}))
    catalog = open_catalog(Site.open(site.root))
    record = packages.get(catalog, package["id"])

    assert package["message"] == "false ended with status 1."
    for message in (record.message, record.error["message"], runs_of(catalog, record.id)[-1].message):
        assert (message.code, message.parameters) == ("command-status", {"program": "false", "status": 1})


def test_numbers_sizes_and_lists_are_put_into_words():
    wording = "{count:# file|# files} of {size:size}: {names}."

    assert Message("x", wording, count=1, size=1, names=["a"]) == "1 file of 1 byte: a."
    assert Message("x", wording, count=1200, size=1_500_000, names=["a", "b"]) == "1,200 files of 1.5 MB: a, b."


@given(st.text(st.sampled_from("{}#|:%\\\x00\x1b\udcff aé")))
def test_a_name_stays_text_whatever_it_holds(name):
    message = sentences(about_file(name, Message("x", "is {what}.", what=name)), "Plain.")

    for copy in (restore_messages(store_messages(message)), pickle.loads(pickle.dumps(message))):
        assert copy == f"{name}: is {name}. Plain."
        assert copy.parameters["parts"][0].parameters["message"].code == "x"
    assert str(Unavailable(message)).code == message.code
