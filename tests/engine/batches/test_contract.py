"""What the engine promises a file step, tried with one that counts letters. Its helpers are threads."""

import sys
import threading
from dataclasses import replace

import pytest

from pipeline import Site, Unavailable
from pipeline.engine.batches.helper import Helper
from pipeline.engine.batches.lanes import Cores
from pipeline.engine.batches.offers import open_offers
from tests.support.outputs import payload
from tests.support.site import make_tree, wait_for
from tests.support.workflows import write_workflow

pytestmark = pytest.mark.slow
PLUGIN = """
import threading
from pathlib import Path
from pipeline.message import Message
from pipeline.processing.file_steps import *

seen, codes, down_at, signatures = [], [], ["d.txt"], ["old"]
may_work = threading.Event()
may_work.set()

def choose(package, options):
    return Choice([FileTask(file) for file in package.files], signatures[0])

def count(batch):
    ((path, _),) = batch.items
    if (name := Path(path).name) in down_at:
        raise Unavailable("The counter is down.")
    seen.append(name)
    (batch.output / "count").write_text(f"{len(Path(path).read_text())} by {batch.basis}")
    batch.keep("count")
    return [Message("counted", "{name} was counted.", name=name)]

def count_when_let(batch):
    may_work.wait(120)
    return count(batch)

FILES = FileWork(choose, count_when_let, BatchShape(files=1, side_by_side=False))

@file_step("count", FILES)
def apply(package, results):
    for file, said, output in results.each:
        codes.append(said.code)
        package.add(output / "count", f"logs/{file.name}.count", use="log")
    return Outcome.success()
"""
LETTERS = {"a.txt": "aaaa", "b.txt": "bbb", "c.txt": "cc", "d.txt": "d"}


@pytest.fixture
def counter(site, install):
    install.module(PLUGIN)
    write_workflow(site, "verify-structure", "assign-identities", "count", "compile-mets", "store-aip")
    __import__("a_plugin")
    return sys.modules["a_plugin"]


def counts(package):
    return {path[5]: text.decode() for path, text in payload(package).items() if path.endswith(".count")}


@pytest.mark.parametrize("signatures, redone", [("old", []), ("new", ["a.txt", "b.txt", "c.txt"])])
def test_results_outlast_a_wait_unless_what_they_depend_on_has_changed(site, tmp_path, counter, signatures, redone):
    assert site.ingest(make_tree(tmp_path / "letters", LETTERS))["message"].startswith("The counter is down.")
    counter.seen.clear()
    counter.down_at.clear()
    counter.signatures[0] = signatures

    assert site.run("retry", "letters").status == 0
    assert counter.seen == [*redone, "d.txt"] and counter.codes == ["counted"] * 4
    assert counts(site.status("letters")) == {name[0]: f"{len(text)} by {signatures}" for name, text in LETTERS.items()}


@pytest.mark.parametrize("fault", ["gives up", "hands in a damaged file"])
def test_the_holder_redoes_what_a_helper_got_wrong(site, tmp_path, counter, fault):
    site.configure(celery={"broker": "redis://127.0.0.1:1"})  # Never reached: it only says that there may be helpers.
    counter.down_at.clear()
    counter.may_work.clear()
    spoilt = []

    def work_badly(batch):
        spoilt.append(batch.items[0].path)
        if fault == "gives up":
            raise Unavailable("This machine's counter is down.")
        results = counter.count(batch)
        (batch.output / "count").write_text("damaged")
        return results

    def help_out():
        try:
            (offer,) = wait_for(lambda: open_offers(opened), "an offer")
            helper = Helper(opened, offer, replace(counter.FILES, work=work_badly), Cores.all_to_itself())
            helper.run(is_to_stop=lambda: False)
        finally:
            counter.may_work.set()

    opened = Site.open(site.root)
    threading.Thread(target=help_out, daemon=True).start()
    package = site.ingest(make_tree(tmp_path / "letters", LETTERS))

    assert spoilt and counts(package) == {name[0]: f"{len(text)} by old" for name, text in LETTERS.items()}
    assert not open_offers(opened)
