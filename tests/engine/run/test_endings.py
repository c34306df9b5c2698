"""What is left when a package ends badly: a commit that cannot succeed, and a rejection."""

import shutil
import sys
from pathlib import Path

import pytest

from pipeline import Outcome, microservice
from pipeline.engine.workflow.registry import registry
from tests.support.standard_workflow import GATES, LETTERS, approve_until, backups, deposit, folder_at


@pytest.mark.slow
@pytest.mark.parametrize(
    ("value", "code"), [("date", "fact-invalid"), ("number", "internal-error"), ("problem", "command-failed")]
)
def test_a_commit_that_cannot_succeed_fails_the_package(site, plugin, value, code):
    site.edit_workflow("  - build-seda", "  - unrecordable\n  - build-seda")
    site.drop(deposit(site, LETTERS, value))
    site.serve_until_idle()

    package = site.status(value)
    assert (package["state"], package["step"], package["error"]["code"]) == ("failed", "unrecordable", code)
    assert Path(package["path"], "objects/a.txt").read_text() == "Dear A\n"


def failed_after_the_outbox(site):
    site.edit_workflow("  - store-aip", "  - {id: refuse, command: ['false']}\n  - store-aip", "standard.yml")
    package = site.ingest(deposit(site, LETTERS), "--workflow", "standard", "--approve-all")
    assert package["state"] == "failed" and Path(package["seda"][0]).exists() and Path(package["dip"]).exists()
    return package


def test_a_rejection_withdraws_the_sip_and_the_dip(site):
    site.run("reject", failed_after_the_outbox(site)["id"])

    package = site.status("letters")
    assert (package["state"], package["seda"], package["dip"]) == ("rejected", [], None)
    assert not list(site.root.glob("outbox/*/*"))
    assert sum("was withdrawn" in warning for warning in package["warnings"]) == 2


@pytest.mark.slow
def test_a_rejection_spares_a_package_that_is_named_after_it(site):
    failed = failed_after_the_outbox(site)
    mended = site.ingest(deposit(site, LETTERS, Path(failed["path"]).name))
    site.run("reject", failed["id"])

    assert [str(path) for path in site.root.glob("outbox/*/*")] == mended["seda"]


@pytest.mark.slow
def test_a_rejection_says_so_if_the_sip_has_been_sent_by_hand(site):
    package = failed_after_the_outbox(site)
    Path(package["seda"][0]).unlink()
    site.run("reject", package["id"])

    assert any(".zip had left the outbox" in warning for warning in site.status("letters")["warnings"])


@pytest.mark.slow
def test_a_withdrawn_sip_is_kept_since_the_package_may_have_been_emptied(site):
    package = failed_after_the_outbox(site)
    shutil.rmtree(Path(package["path"], "objects"))
    site.run("reject", package["id"])

    assert [path.name for path in site.root.glob("var/rejected-sips/*")] == [Path(package["seda"][0]).name]
    assert not list(site.root.glob("outbox/*/*"))


@pytest.mark.slow
def test_the_backup_stays_if_a_rebuilt_inventory_does_not_account_for_it(site):
    _, folder = folder_at(site, LETTERS, GATES[0])
    (folder / "objects/a.txt").unlink()
    for file in site.root.glob("var/catalog.db*"):
        file.unlink()
    site.run("rebuild")
    site.serve_until_idle()
    assert any("objects/a.txt. Unless" in warning for warning in site.status("letters")["warnings"])
    package = approve_until(site, site.status("letters"))

    assert package["state"] == "completed"
    assert (backups(site)[0] / "objects/a.txt").read_text() == "Dear A\n"
    assert any("is kept" in warning and "objects/a.txt" in warning for warning in package["warnings"])


@pytest.mark.parametrize(
    ("work", "code"),
    [
        (lambda package: sys.exit(0), "internal-error"),
        (lambda package: package.files[0].facts.update(seen=object()), "fact-invalid"),
    ],
)
def test_a_plugins_mistake_fails_its_own_step(site, monkeypatch, work, code):
    step = microservice("mistaken")(lambda package, options: work(package) or Outcome.success())
    monkeypatch.setitem(registry().steps, "mistaken", step)
    monkeypatch.setitem(vars(registry()), "from_plugins", {"mistaken"})
    site.edit_workflow("  - build-seda", "  - mistaken\n  - build-seda")
    package = site.ingest(deposit(site, LETTERS))

    assert (package["state"], package["step"], package["error"]["code"]) == ("failed", "mistaken", code)
