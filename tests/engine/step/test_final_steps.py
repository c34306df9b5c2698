"""A plug-in's final step vouches for a copy of its own only by succeeding."""

import pytest

from tests.support.standard_workflow import deposit


@pytest.fixture
def ending_with(site, install):
    """Ingests a letter through a workflow that stores nothing, and whose final step has the given outcome."""

    def ingest(outcome):
        install.module(f'hand_over = microservice("hand-over", final=True)(lambda package, options: {outcome})')
        steps = "[unpack-deposit, verify-structure, assign-identities, hand-over]"
        (site.root / "workflows/away.yml").write_text(f"name: away\nreceive: [receiveAway]\nsteps: {steps}\n")
        return site.ingest(deposit(site, {"a.txt": "Dear A\n"}), "--workflow", "away")

    return ingest


def test_one_that_is_skipped_deletes_nothing(site, ending_with):
    package = ending_with('Outcome.skipped("No server is configured.")')

    assert [path.read_text() for path in site.watched.rglob("a.txt")] == ["Dear A\n"]
    (warning,) = (text for text in package["warnings"] if "was not deleted" in text)
    assert "hand-over" in warning and "No server is configured." in warning


def test_one_that_succeeds_has_the_working_copy_deleted(site, ending_with):
    package = ending_with("Outcome.success()")

    assert package["state"] == "completed"
    assert list(site.watched.rglob("a.txt")) == []
