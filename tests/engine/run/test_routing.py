"""Where a package goes after a failure: along its error branch, and back on a retry."""

from pipeline import Outcome, microservice
from pipeline.engine.workflow.registry import registry
from tests.support.site import make_tree
from tests.support.workflows import FIRST, timeline, write_workflow


def test_an_error_that_leads_to_a_final_step_stays_as_a_warning(site, tmp_path, monkeypatch):
    step = microservice("hand-over", final=True)(lambda package, options: Outcome.success())
    monkeypatch.setitem(registry().steps, "hand-over", step)
    write_workflow(site, '{id: judge, command: ["false"], on_success: done, on_error: hand-over}', "hand-over")
    package = site.ingest(make_tree(tmp_path / "letters", {"a.txt": "a"}))

    assert package["state"] == "completed" and package["warnings"][0].startswith("The step judge failed")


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


def test_a_retry_does_not_go_back_into_a_branch_that_ends_in_failure(site, tmp_path):
    judge = '{id: judge, command: [test, -e, "{objects}/b.txt"], on_success: done, on_error: open-up}'
    write_workflow(site, judge, "{id: open-up, run: set-permissions, on_success: failed}")
    package = site.ingest(make_tree(tmp_path / "letters", {"a.txt": "a"}))
    [folder] = (path for path in (site.watched / "failed").glob("letters*") if path.is_dir())
    make_tree(folder, {"objects/b.txt": "b"})
    site.run("retry", package["id"])

    assert site.status(package["id"])["state"] == "completed"
    assert timeline(site, package).count("open-up") == 1


def test_each_failure_runs_the_whole_error_branch(site, tmp_path):
    judge = '{id: judge, command: ["false"], on_success: done, on_error: ring}'
    write_workflow(site, judge, '{id: ring, command: ["true"]}', '{id: mail, command: ["true"], on_success: failed}')
    package = site.ingest(make_tree(tmp_path / "letters", {"a.txt": "a"}))
    site.run("retry", package["id"])

    assert [step for step in timeline(site, package) if step != "judge"] == ["ring", "mail"] * 2
