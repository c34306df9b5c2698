"""A step that needs a METS, a SIP or a stored AIP never gets none, or one that the files have outgrown."""

import json
import zipfile
from pathlib import Path

import pytest

from pipeline import Outcome, microservice
from pipeline.base.ids import new_id
from pipeline.catalog.database import open_catalog
from pipeline.catalog.runs import runs_of
from pipeline.engine.workflow.registry import registry
from pipeline.site import Site
from tests.support import outputs
from tests.support.deposits import zipped
from tests.support.site import make_tree

FIRST = ["verify-structure", "assign-identities"]
DEPOSIT = {"a.txt": "a", "Thumbs.db": "litter"}


def write_workflow(site, *steps):
    lines = "".join(f"  - {step}\n" for step in steps)
    (site.root / "workflows/unattended.yml").write_text(f"name: unattended\nsteps:\n{lines}")


def timeline(site, package):
    return [run.step for run in runs_of(open_catalog(Site.open(site.root)), package["id"])]


def listed_in_mets(package):
    return outputs.mets(package).xpath("//*[local-name()='FLocat']/@*[local-name()='href']")


@pytest.fixture
def stamping(monkeypatch):
    """Installs a step that writes a new file each time that it runs."""

    @microservice("add-stamp")
    def add_stamp(package, options):
        package.write("objects/stamp.txt", new_id(), use="original")
        return Outcome.success()

    monkeypatch.setitem(registry().steps, "add-stamp", add_stamp)


def test_check_refuses_each_step_that_comes_before_what_it_needs(site):
    write_workflow(site, "store-aip", "compile-mets", "submit-to-vitam", "build-seda")
    checked = site.run("workflow", "check")

    assert checked.status == 2
    said = " ".join(checked.err.split())
    assert "unattended.yml:3: the step 'store-aip' needs the METS, which no step before it makes." in said
    assert "Put it after 'compile-mets'." in said
    assert "unattended.yml:5: the step 'submit-to-vitam' needs the SEDA SIP" in said


@pytest.mark.parametrize(
    ("steps", "advice"),
    [
        (["compile-mets", "delete-working-copy"], "Add store-aip before it."),
        (["check-seda"], "Add build-seda or take-seda-sip before it."),
        (["ask", "store-aip"], "Add compile-mets before it."),
        (["upload-dip", "generate-dip"], "Put it after 'generate-dip'."),
        (["ask", "store-aip", "compile-mets"], "Put it after 'compile-mets'."),
        (["{run: compile-mets, on_success: done, on_error: store-aip}", "store-aip"], "needs the METS"),
    ],
)
def test_check_says_how_to_mend_the_order(site, plugin, steps, advice):
    write_workflow(site, *FIRST, *steps)
    checked = site.run("workflow", "check")

    assert checked.status == 2 and advice in " ".join(checked.err.split())


@pytest.mark.parametrize("steps", [["upload-dip"], ["ask", "submit-to-vitam"]])
def test_check_accepts_a_step_that_skips_itself_or_that_a_plugin_may_feed(site, plugin, steps):
    write_workflow(site, *FIRST, *steps)

    assert site.run("workflow", "check").status == 0


def test_check_refuses_a_mets_that_comes_before_the_files_are_laid_out(site):
    write_workflow(site, "compile-mets", "store-aip", *FIRST)
    checked = site.run("workflow", "check")

    assert checked.status == 2 and "Put it after 'verify-structure'." in " ".join(checked.err.split())


def test_an_order_that_an_earlier_release_put_in_force_stays_in_force(site, tmp_path):
    steps = [*FIRST, "replicate", "compile-mets", "store-aip", "delete-working-copy"]
    write_workflow(site, *steps)
    in_force = {"unattended": {"file": "unattended.yml", "says": {"name": "unattended", "steps": steps}}}
    (site.root / "var/workflows.json").write_text(json.dumps(in_force))

    assert site.ingest(make_tree(tmp_path / "letters", {"a.txt": "a"}))["state"] == "completed"
    assert site.run("workflow", "check").status == 2


def test_a_mets_is_compiled_again_when_a_later_step_removes_a_file(site, tmp_path):
    write_workflow(site, *FIRST, "compile-mets", "remove-system-files", "store-aip", "delete-working-copy")
    package = site.ingest(make_tree(tmp_path / "letters", DEPOSIT))

    assert package["state"] == "completed"
    assert outputs.objects(package) == {"a.txt": b"a"}
    assert listed_in_mets(package) == ["objects/a.txt"]
    assert "The files have changed since the METS was made" in site.run("status", package["id"]).out


def test_a_sip_is_built_and_checked_again_when_a_later_step_removes_a_file(site, tmp_path):
    write_workflow(site, *FIRST, "build-seda", "check-seda", "remove-system-files", "submit-to-vitam")
    package = site.ingest(make_tree(tmp_path / "letters", DEPOSIT))

    with zipfile.ZipFile(package["seda"][0]) as sip:
        assert len(sip.namelist()) == 2 and b"Thumbs" not in sip.read("manifest.xml")
    assert timeline(site, package)[-5:] == [
        "remove-system-files",
        "submit-to-vitam",
        "build-seda",
        "check-seda",
        "submit-to-vitam",
    ]


def test_an_aip_and_its_replica_are_made_again_for_a_step_that_adds_a_file_each_time(site, stamping, tmp_path):
    site.configure(replicas={"far": {"kind": "directory", "path": make_tree(tmp_path / "far", {})}})
    write_workflow(site, *FIRST, "compile-mets", "store-aip", "replicate", "add-stamp", "delete-working-copy")
    package = site.ingest(make_tree(tmp_path / "letters", {"a.txt": "a"}))

    assert package["state"] == "completed"
    assert sorted(listed_in_mets(package)) == ["objects/a.txt", "objects/stamp.txt"]
    [replica] = (tmp_path / "far").glob("*.zip")
    assert replica.read_bytes() == Path(package["aip"]).read_bytes()
    assert timeline(site, package).count("add-stamp") == 1


def test_nothing_is_made_twice_in_the_shipped_order(site, tmp_path):
    package = site.ingest(make_tree(tmp_path / "letters", DEPOSIT))

    assert package["state"] == "completed"
    assert len(timeline(site, package)) == len(set(timeline(site, package))) > 10
    assert not [warning for warning in package["warnings"] if "Have the workflow" in warning]


@pytest.mark.parametrize(
    ("steps", "said"),
    [
        (["identify-formats", "generate-dip", "remove-system-files"], "after the DIP was made"),
        (["build-seda", "submit-to-vitam", "remove-system-files"], "after the SEDA SIP was built"),
        (["compile-mets", "store-aip", "remove-system-files"], "after the AIP was stored"),
        (["scan-viruses", "identify-formats", "extract-packages"], "have not been scanned"),
    ],
)
def test_a_product_that_is_left_out_of_date_gets_a_warning(site, tmp_path, steps, said):
    write_workflow(site, *FIRST, *steps)
    package = site.ingest(make_tree(tmp_path / "letters", DEPOSIT | {"box.zip": zipped({"b.txt": "b"})}))

    assert package["state"] == "completed"
    assert len([warning for warning in package["warnings"] if said in warning]) == 1


def test_an_error_that_leads_to_a_final_step_stays_as_a_warning(site, tmp_path, monkeypatch):
    step = microservice("hand-over", final=True)(lambda package, options: Outcome.success())
    monkeypatch.setitem(registry().steps, "hand-over", step)
    write_workflow(site, '{id: judge, command: ["false"], on_success: done, on_error: hand-over}', "hand-over")
    package = site.ingest(make_tree(tmp_path / "letters", {"a.txt": "a"}))

    assert package["state"] == "completed" and package["warnings"][0].startswith("The step judge failed")


def test_a_file_to_which_a_step_gives_another_extension_is_identified_again(site, tmp_path, monkeypatch):
    @microservice("to-csv")
    def to_csv(package, options):
        package.move(package.files[0], "objects/table.csv")
        return Outcome.success()

    monkeypatch.setitem(registry().steps, "to-csv", to_csv)
    again = "{id: again, run: identify-formats}"
    write_workflow(site, *FIRST, "identify-formats", "to-csv", again, "compile-mets", "store-aip")
    package = site.ingest(make_tree(tmp_path / "letters", {"table.txt": "a,b\n1,2\n"}))

    assert outputs.mets(package).findtext(".//{*}formatRegistryKey") == "x-fmt/18"


def test_a_retry_goes_back_to_the_blamed_step_also_after_a_program_on_the_error_branch(site, tmp_path, monkeypatch):
    @microservice("refuse")
    def refuse(package, options):
        if (package.site.root / "mended").exists():
            return Outcome.success()
        return Outcome.failure("seda-refused", "No.", redo="build-seda")

    monkeypatch.setitem(registry().steps, "refuse", refuse)
    branch = '{id: tell, command: ["true"], on_success: failed}'
    write_workflow(site, *FIRST, "build-seda", "{run: refuse, on_error: tell, on_success: done}", branch)
    package = site.ingest(make_tree(tmp_path / "letters", {"a.txt": "a"}))
    (site.root / "mended").touch()
    site.run("retry", package["id"])

    assert site.status(package["id"])["state"] == "completed"
    assert timeline(site, package)[-2:] == ["build-seda", "refuse"]
