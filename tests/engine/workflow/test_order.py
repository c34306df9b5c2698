"""A workflow in which a step comes before what it needs."""

import pytest

from tests.support.site import make_tree
from tests.support.workflows import FIRST, write_workflow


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


@pytest.mark.slow
def test_an_order_that_the_first_release_ran_still_runs_and_doctor_warns_of_it(site, tmp_path):
    write_workflow(site, *FIRST, "replicate", "compile-mets", "store-aip", "delete-working-copy")

    assert site.ingest(make_tree(tmp_path / "letters", {"a.txt": "a"}))["state"] == "completed"
    assert site.run("workflow", "check").status == 2
    assert "the step 'replicate' needs the stored AIP" in " ".join(site.run("doctor").out.split())


def test_an_order_that_cannot_work_fails_the_package_and_keeps_its_files(site, tmp_path):
    write_workflow(site, *FIRST, "store-aip", "compile-mets", "delete-working-copy")
    package = site.ingest(make_tree(tmp_path / "letters", {"a.txt": "a"}))

    assert package["error"]["code"] == "step-out-of-order"
    assert [file.read_text() for file in site.watched.glob("failed/*/objects/a.txt")] == ["a"]
