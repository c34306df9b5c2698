"""What the engine promises a file step, tried with one that counts letters. Its helpers are threads."""

import os
import sys
import threading
import time
from dataclasses import replace
from pathlib import Path

import pytest

from pipeline import Site, Unavailable
from pipeline.catalog import packages
from pipeline.catalog.database import open_catalog
from pipeline.engine.batches.helper import Helper
from pipeline.engine.batches.lanes import Cores
from pipeline.engine.batches.offers import open_offers
from pipeline.engine.run.runner import Runner
from pipeline.engine.step.lease import Lease
from pipeline.engine.workflow.library import Library
from tests.support.clamd import MARKER, running_clamd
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


def waiting_at_the_last_letter(site, tmp_path, counter):
    """The folder of a package of which all files but d.txt have their results. The counter is then up again."""
    folder = Path(site.ingest(make_tree(tmp_path / "letters", LETTERS))["path"])
    counter.seen.clear()
    counter.down_at.clear()
    return folder


def run_on(site):
    """Let the package go on as it does under a daemon, where nobody has asked for a comparison."""
    opened = Site.open(site.root)
    catalog, package_id = open_catalog(opened), site.status("letters")["id"]
    try:
        wait_for(lambda: packages.get(catalog, package_id).due <= time.time(), "its next try")
        with Lease.acquire(opened, catalog, package_id) as lease:
            Runner(lease, Library(opened)).run()
    finally:
        catalog.dispose()
    return site.status("letters")


def test_a_file_that_changed_during_a_wait_is_named_and_gets_no_result_until_that_is_recorded(site, tmp_path, counter):
    objects = waiting_at_the_last_letter(site, tmp_path, counter) / "objects"
    (objects / "a.txt").write_text("edited")
    (objects / "b.txt").unlink()
    os.utime(objects / "d.txt", (1, 1))

    error = run_on(site)["error"]
    assert error["code"] == "package-changed" and not counter.seen
    assert error["message"].splitlines()[1:] == [
        "objects/a.txt: was edited or damaged.",
        "objects/b.txt: is no longer there.",
    ]
    assert site.run("retry", "letters").status == 0
    assert counts(site.status("letters")) == {"a": "6 by old", "c": "2 by old", "d": "1 by old"}
    assert counter.seen == ["a.txt", "d.txt"]


def test_a_result_for_a_file_that_changed_under_the_work_is_never_used(site, tmp_path, counter, monkeypatch):
    count, dates = counter.count, []

    def empty_and_count(batch):
        if (path := Path(batch.items[0].path)).name == "a.txt" and not dates:
            dates.append(path.stat().st_mtime_ns)
            path.write_text("")
        return count(batch)

    counter.down_at.clear()
    monkeypatch.setattr(counter, "count", empty_and_count)
    package = site.ingest(make_tree(tmp_path / "letters", LETTERS))
    assert package["error"]["code"] == "package-changed"
    (restored := Path(package["path"], "objects/a.txt")).write_text(LETTERS["a.txt"])
    os.utime(restored, ns=(dates[0], dates[0]))

    assert site.run("retry", "letters").status == 0
    assert counts(site.status("letters"))["a"] == "4 by old"


def test_staff_cannot_edit_a_result_and_nothing_is_left_after_the_step(site, tmp_path, counter):
    write_workflow(site, "verify-structure", "assign-identities", "count", "gate")
    usual = os.umask(0o007)
    try:
        results = list(waiting_at_the_last_letter(site, tmp_path, counter).rglob("results.json"))
    finally:
        os.umask(usual)

    assert [file.stat().st_mode & 0o777 for file in results] == [0o640] * 3
    package = run_on(site)
    assert package["step"] == "gate" and not Path(package["path"], ".muniment/batches").exists()


def test_a_holder_that_cannot_post_its_offer_works_alone(site, tmp_path, counter):
    site.configure(celery={"broker": "redis://127.0.0.1:1"})
    (site.root / "var/offers").write_text("in the folder's place")
    counter.down_at.clear()

    assert len(counts(site.ingest(make_tree(tmp_path / "letters", LETTERS)))) == 4
    assert site.log().count("No other worker can help") == 1


def test_an_infected_file_that_is_emptied_while_clamd_is_down_is_not_called_clean(site, tmp_path):
    write_workflow(site, "back-up-deposit", "verify-structure", "assign-identities", "scan-viruses", "gate")
    site.configure(antivirus={"engine": "clamd", "address": tmp_path / "socket"})
    waiting = site.ingest(make_tree(tmp_path / "letters", {"a.txt": MARKER}))
    Path(waiting["path"], "objects/a.txt").write_bytes(b"")

    with running_clamd(path=tmp_path / "socket"):
        assert run_on(site)["error"]["code"] == "package-changed"
        site.run("retry", "letters")
    assert site.status("letters")["error"]["code"] == "virus-found"
