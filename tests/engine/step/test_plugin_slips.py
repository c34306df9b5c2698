"""Slips that a plug-in's author makes, and that must not be blamed on the package or the catalog."""

import pytest

from tests.support.standard_workflow import deposit


@pytest.fixture
def run(site, install):
    def run_step(body):
        install.module(f"""
            from pathlib import Path

            @microservice("slip")
            def slip(package, options):
                {body}
        """)
        site.edit_workflow("  - verify-checksums", "  - slip\n  - verify-checksums")
        return site.ingest(deposit(site, {"a.txt": "Dear A\n"}))

    return run_step


def test_an_exception_as_the_reason_of_a_wait_is_shown_as_text(run):
    package = run('return Outcome.unavailable(OSError("The scanner is off."))')

    assert package["state"] == "waiting" and "The scanner is off." in package["message"]


def test_an_exception_as_a_warning_is_shown_as_text(run):
    assert "Odd." in run('package.warn(ValueError("Odd.")); return Outcome.success()')["warnings"]


@pytest.mark.parametrize("problems", ['"objects/a.txt"', '[Path("objects/a.txt")]'])
def test_one_problem_is_one_line(run, problems):
    error = run(f'return Outcome.failure("bad", "It is bad.", {problems})')["error"]

    assert (error["code"], error["message"].splitlines()) == ("bad", ["It is bad.", "objects/a.txt"])


def test_an_error_code_in_the_place_of_its_text_says_what_to_give(run):
    error = run('return Outcome.failure(ErrorCode("bad", meaning="Bad.", remedy="Mend it."), "It is bad.")')["error"]

    assert "give its `.code`" in error["message"]


def test_a_tools_folder_is_made_for_it(run):
    made = 'run_tool(package.site, ["touch", "x"], folder=package.scratch / "new")'
    package = run(f'{made}; return Outcome.warning(str((package.scratch / "new/x").exists()))')

    assert "True" in package["warnings"]
