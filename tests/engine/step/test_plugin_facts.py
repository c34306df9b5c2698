"""A plug-in's facts: declared or plain, they never touch ours, and they are JSON."""

import json
from pathlib import Path

import pytest

from pipeline.catalog.database import open_catalog
from pipeline.catalog.files import load_files
from pipeline.catalog.packages import resolve
from pipeline.model.facts import OF_PACKAGES
from pipeline.model.file_facts import SCANNED
from pipeline.model.package_facts import LONE_FILE
from pipeline.site import Site
from tests.support import outputs
from tests.support.clamd import MARKER
from tests.support.standard_workflow import deposit

OUR_KEYS = """
import json

@microservice("take-our-keys")
def take(package, options):
    for file in package.files:
        package.note(file, "scanned", True)
    package.facts["lone_file"] = "theirs"
    package.remember("queued", {"by": "them"})
    return Outcome.success()

@microservice("pause")
def pause(package, options):
    return Outcome.success() if package.decision else Outcome.awaiting_approval("Go on?")

@microservice("read-back")
def read_back(package, options):
    seen = [package.by_path["objects/a.txt"].facts, package.facts.get("lone_file"), package.recall("queued")]
    (package.site.root / "seen.json").write_text(json.dumps(seen))
    return Outcome.success()
"""
DECLARED = """
import json

BY_BYTES = FileFact("test.by_bytes", int)
BY_NAME = FileFact("test.by_name", int, reset_on=[Change.RENAMED])
FOR_GOOD = FileFact("test.for_good", int, reset_on=[])
RUNS = PackageFact("test.runs", int)

@microservice("count-runs")
def count_runs(package, options):
    package[RUNS] = run = (package[RUNS] or 0) + 1
    for file in package.files:
        for fact in (BY_BYTES, BY_NAME, FOR_GOOD):
            if fact not in file:
                package.note(file, fact, run)
    seen = {file.name: [file[BY_BYTES], file[BY_NAME], file[FOR_GOOD]] for file in package.files}
    (package.site.root / "seen.json").write_text(json.dumps(seen))
    return Outcome.success() if run > 1 else Outcome.failure("first-run", "Change the files.")
"""


def seen(site):
    return json.loads((site.root / "seen.json").read_text())


def test_a_plugin_that_notes_scanned_does_not_switch_the_virus_scan_off(site, install, clamd):
    install.module(OUR_KEYS)
    site.configure(antivirus={"engine": "clamd", "address": clamd})
    site.edit_workflow("  - scan-viruses", "  - take-our-keys\n  - pause\n  - scan-viruses")
    assert site.ingest(deposit(site, {"a.txt": "Dear A\n", "bad.txt": MARKER}))["step"] == "pause"
    site.run("approve", "letters")  # So the scan is given the facts as they were stored.

    package = site.status("letters")
    assert (package["state"], package["step"]) == ("failed", "scan-viruses")
    assert "bad.txt" in package["error"]["message"] and "Muniment.Test.Marker" in package["error"]["message"]


def test_a_plugin_reads_its_own_values_under_our_keys_also_after_a_rebuild(site, install, clamd):
    install.module(OUR_KEYS)
    site.configure(antivirus={"engine": "clamd", "address": clamd})
    site.edit_workflow("  - scan-viruses", "  - take-our-keys\n  - scan-viruses\n  - read-back")
    (source := site.root.parent / "a.txt").write_text("Dear A\n")
    package = site.ingest(source)

    assert seen(site) == [{"scanned": True}, "theirs", {"by": "them"}]
    assert [outcome for _, outcome, _ in outputs.events(package, "virus check")] == ["Pass"]
    header = json.loads(outputs.payload(package)["inventory.jsonl"].splitlines()[0])
    assert (header["facts"]["lone_file"], header["facts"]["plugin:lone_file"]) == ("a.txt", "theirs")

    for file in site.root.glob("var/catalog.db*"):
        file.unlink()
    assert site.run("rebuild").status == 0
    catalog = open_catalog(Site.open(site.root))
    (letter,) = (file for file in load_files(catalog, package["id"]) if file.name == "a.txt")
    record = resolve(catalog, package["id"])
    assert (letter.facts, letter[SCANNED]) == ({"scanned": True}, True)
    assert (OF_PACKAGES.split(record.facts)[1]["lone_file"], record[LONE_FILE]) == ("theirs", "a.txt")


@pytest.mark.slow
def test_what_a_plugin_remembers_under_our_key_outlasts_a_lost_catalog(site, install):
    install.module(
        """
        @microservice("tell-once")
        def tell_once(package, options):
            if told := package.recall("queued"):
                return Outcome.warning(f"Told already: {told}; our facts: {'ticket' in package.stored_facts()}")
            package.remember("queued", {"ticket": "T-1"})
            return Outcome.failure("told", "Stop here.")
        """
    )
    site.edit_workflow("  - scan-viruses", "  - tell-once\n  - scan-viruses")
    assert site.ingest(deposit(site, {"a.txt": "Dear A\n"}))["error"]["code"] == "told"
    for file in site.root.glob("var/catalog.db*"):
        file.unlink()
    site.run("rebuild")
    site.run("retry", "letters")

    assert "Told already: {'ticket': 'T-1'}; our facts: False" in site.status("letters")["warnings"]


@pytest.mark.slow
def test_a_declared_fact_is_forgotten_on_the_changes_that_it_names(site, install):
    install.module(DECLARED)
    site.edit_workflow("  - build-seda", "  - count-runs\n  - build-seda")
    failed = site.ingest(deposit(site, {"edited.txt": "one\n", "old.txt": "two\n", "same.txt": "three\n"}))
    objects = Path(failed["path"], "objects")
    (objects / "edited.txt").write_text("one, edited\n")
    (objects / "old.txt").rename(objects / "renamed.txt")
    site.run("retry", "letters")

    assert seen(site).items() >= {"edited.txt": [2, 1, 1], "renamed.txt": [1, 2, 1], "same.txt": [1, 1, 1]}.items()


@pytest.mark.parametrize(
    ("statement", "says"),
    [
        ('package.note(package.files[0], "seen", DATE)', "Facts are JSON"),
        ('package.facts["seen"] = {"on": DATE}', "Facts are JSON"),
        ('package.remember("seen", DATE)', "Facts are JSON"),
        ('package.add_folder("objects/new", facts={"seen": DATE})', "Facts are JSON"),
        ('package[PackageFact("seen", str)] = DATE', "is declared as str"),
    ],
)
def test_a_date_as_a_fact_fails_the_step_once(site, install, statement, says):
    install.module(
        f"""
        import datetime
        DATE = datetime.date(1921, 3, 1)

        @microservice("note-a-date")
        def note_a_date(package, options):
            with (package.site.root / "runs").open("a") as runs:
                runs.write("ran ")
            {statement}
            return Outcome.success()
        """
    )
    site.edit_workflow("  - verify-checksums", "  - note-a-date\n  - verify-checksums")
    package = site.ingest(deposit(site, {"a.txt": "Dear A\n"}))

    assert (package["state"], package["step"], package["error"]["code"]) == ("failed", "note-a-date", "fact-invalid")
    assert says in package["error"]["message"] and "'seen'" in package["error"]["message"]
    assert (site.root / "runs").read_text() == "ran "


SHARED_KEYS = """
@microservice("take-shared-keys")
def take_shared_keys(package, options):
    package.facts.update(seda=["2.1", 2], dip=False, vitam=["sent"])
    return Outcome.success()
"""


def test_a_shared_key_with_a_value_of_another_shape_is_the_plugins_own(site, install):
    install.module(SHARED_KEYS)
    site.edit_workflow("  - build-seda", "  - take-shared-keys\n  - build-seda")
    package = site.ingest(deposit(site, {"a.txt": "Dear A\n"}))

    assert package["state"] == "completed" and Path(package["seda"][0]).is_file()
    header = json.loads(outputs.payload(package)["inventory.jsonl"].splitlines()[0])
    assert header["facts"]["vitam"] == ["sent"] and header["facts"]["dip"] is False


def test_such_a_value_may_not_take_the_place_of_ours(site, install):
    install.module(SHARED_KEYS)
    site.edit_workflow("  - compile-mets", "  - take-shared-keys\n  - compile-mets")
    error = site.ingest(deposit(site, {"a.txt": "Dear A\n"}))["error"]

    assert error["code"] == "fact-invalid" and "in the place of the fact 'seda'" in error["message"]
