"""`run_tool`, as a plug-in calls it."""

import pytest

from pipeline import Site, Unavailable, run_tool
from pipeline.connectors import sandbox
from tests.support.needs import lacking


@pytest.fixture
def opened(site):
    return Site.open(site.root)


def test_a_tool_reads_only_what_it_is_given_and_writes_only_in_its_folder(opened, tmp_path):
    if not sandbox.landlock_version():
        lacking("this kernel has no sandbox")
    for name in ("given", "other"):
        (tmp_path / name).write_text(name)
    (folder := tmp_path / "out").mkdir()

    read = run_tool(opened, ["cat", tmp_path / "given", tmp_path / "other"], reads=[tmp_path / "given"])
    run_tool(opened, ["touch", "inside", tmp_path / "outside"], folder=folder)

    assert (read.status, read.output, read.sandboxed) == (1, "given", True) and "other" in read.errors
    assert (folder / "inside").exists() and not (tmp_path / "outside").exists()


def test_without_the_sandbox_it_runs_and_the_result_says_so(site, tmp_path):
    site.configure(tools={"sandbox": False})
    (tmp_path / "other").write_text("other")
    result = run_tool(Site.open(site.root), ["cat", tmp_path / "other"])

    assert (result.status, result.output, result.sandboxed) == (0, "other", False)


def test_a_kernel_that_lacks_the_sandbox_is_not_said_to_have_it(opened, monkeypatch):
    monkeypatch.setattr(sandbox, "landlock_version", lambda: 0)

    assert not run_tool(opened, ["true"]).sandboxed


def test_a_tool_that_takes_too_long_has_no_status(site, opened):
    assert run_tool(opened, ["sleep", "600"], timeout=0.1).status is None

    site.configure(tools={"timeout": "100ms"})
    assert run_tool(Site.open(site.root), ["sleep", "600"]).status is None


def test_a_name_with_a_slash_starts_at_the_site_and_a_missing_program_is_unavailable(opened):
    with pytest.raises(Unavailable, match=f"{opened.root}/etc/tool was not found"):
        run_tool(opened, ["etc/tool"])

    (script := opened.root / "etc/tool").write_text("#!/bin/sh\necho here\n")
    script.chmod(0o755)
    assert run_tool(opened, ["etc/tool"]).output == "here\n"


def test_a_text_in_place_of_a_list_is_refused(opened, tmp_path):
    """As a list of its letters, a path would open all of / to the program."""
    with pytest.raises(TypeError, match="are lists"):
        run_tool(opened, ["true"], reads=str(tmp_path))
