"""Plug-ins that were written for the first release run unchanged. plugin/ holds those of its guide, word for word."""

import json
from pathlib import Path

import pytest

from pipeline import Reception
from pipeline.catalog.database import open_catalog
from pipeline.engine.workflow.registry import registry
from pipeline.site import Site
from tests.support import outputs
from tests.support.site import make_tree
from tests.support.standard_workflow import deposit

GUIDE = Path(__file__).with_name("plugin")
PLAIN_KEYS = """
import json

@microservice("leave")
def leave(package, options):
    letter = package.by_path["objects/a.txt"]
    package.update(letter, facts=letter.facts | {"ink": "blue"})
    package.note(letter, "pages", [1, 2])
    package.facts["box"] = {"shelf": package.facts["shelf"]}
    package.remember("told", ["once"])
    (made := package.scratch / "made").write_text("A transcript.")
    package.add(made, "objects/a-transcript.txt", facts={"typist": "a program"})
    return Outcome.success()

@microservice("read-back")
def read_back(package, options):
    files = {file.name: file.facts for file in package.files if file.facts}
    seen = {"files": files, "package": package.facts, "told": package.recall("told"), "never": package.recall("never")}
    package.write("logs/seen.json", json.dumps(seen))
    return Outcome.success()
"""


def inventory(package):
    header, *entries = map(json.loads, outputs.payload(package)["inventory.jsonl"].splitlines())
    return header["facts"], {entry["path"]: entry.get("facts", {}) for entry in entries}


def test_the_guides_step(site, install):
    install.project((GUIDE / "pyproject.toml").read_text(), {"word_count": (GUIDE / "word_count.py.txt").read_text()})
    site.edit_workflow("  - identify-formats", "  - identify-formats\n  - {run: count-words, options: {at_least: 3}}")
    package = site.ingest(deposit(site, {"a.txt": "Dear A\n", "b.txt": "one two three\n"}))

    _, files = inventory(package)
    assert (files["objects/a.txt"]["words"], files["objects/b.txt"]["words"]) == (2, 3)
    assert [text for text in package["warnings"] if "words" in text] == ["objects/a.txt: has only 2 words."]
    assert len(outputs.events(package, "metadata extraction")) == 2


def test_the_guides_intake(site, install):
    install.module((GUIDE / "bulletin.py.txt").read_text())
    opened = Site.open(site.root)
    for _ in range(2):
        registry().intakes["daily-bulletin"].run(Reception(opened, open_catalog(opened)))

    assert [package["name"] for package in site.status()] == ["bulletin"]


@pytest.mark.slow
def test_facts_with_plain_keys(site, install):
    install.module(PLAIN_KEYS)
    site.edit_workflow("  - identify-formats", "  - leave\n  - identify-formats\n  - read-back")
    opened = Site.open(site.root)
    reception = Reception(opened, open_catalog(opened))
    with reception.staging() as folder:
        reception.submit(make_tree(folder, {"a.txt": "Dear A\n"}), "letters", "unattended", facts={"shelf": 7})
    site.serve_until_idle()

    package = site.status("letters")
    assert json.loads(outputs.payload(package)["logs/seen.json"]) == {
        "files": {"a.txt": {"ink": "blue", "pages": [1, 2]}, "a-transcript.txt": {"typist": "a program"}},
        "package": {"shelf": 7, "box": {"shelf": 7}},
        "told": ["once"],
        "never": None,
    }
    of_package, of_files = inventory(package)
    assert of_package.items() >= {"shelf": 7, "box": {"shelf": 7}}.items()
    assert of_files["objects/a.txt"].items() >= {"ink": "blue", "ingested": True, "digested": True}.items()
