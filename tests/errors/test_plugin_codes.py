"""The error codes that plug-ins declare."""

import subprocess

import pytest

from pipeline.errors.remedies import remedy
from tests.support.dashboard import serving
from tests.support.notifiers import Hook, running
from tests.support.site import COMMAND
from tests.support.standard_workflow import deposit

PLUGIN = """
WET = ErrorCode("box-wet", meaning="The box is wet.", remedy="Dry it <slowly>.")
refuse = microservice("refuse")(lambda package, options: Outcome.failure(WET.code, "It drips."))
"""
ADVICE = "The box is wet. Dry it <slowly>."


@pytest.mark.slow
def test_the_meaning_and_the_remedy_are_shown_wherever_the_error_is(site, install, tmp_path):
    install.module(PLUGIN)
    site.edit_workflow("  - verify-checksums", "  - refuse\n  - verify-checksums")
    with running(Hook(tmp_path / "webhook")) as webhook:
        webhook.configure(site)
        package = site.ingest(deposit(site, {"a.txt": "Dear A\n"}))
        assert ADVICE in str(webhook.notices)

    (report,) = site.watched.glob("failed/*report.txt")
    assert ADVICE in report.read_text()
    # In a process that has loaded no workflow, and so no step.
    assert (
        ADVICE
        in subprocess.run([*COMMAND, "--site", site.root, "status", "letters"], capture_output=True).stdout.decode()
    )
    with serving(site) as served:
        assert served.api().get(f"/api/v1/packages/{package['id']}").json()["error"]["remedy"] == ADVICE
        assert "The box is wet. Dry it &lt;slowly&gt;." in served.person().get(f"/packages/{package['id']}").text


def test_a_plugin_cannot_replace_one_of_our_remedies(install):
    install.module('TAKEN = ErrorCode("step-timeout", meaning="Theirs.", remedy="Theirs.")')

    assert "raise the step's timeout" in remedy("step-timeout")
    assert remedy("never-declared") == "Mend what the message describes, then retry the package."
