"""Whom PREMIS names for a change that was made at a stop."""

import json
import os
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from tests.compatibility.make_site import SITES, unpack_site
from tests.support import outputs
from tests.support.dashboard import serving
from tests.support.premis import people
from tests.support.site import make_tree
from tests.support.standard_workflow import approve_until

pytestmark = pytest.mark.slow

GATED = """\
name: gated
steps: [verify-structure, assign-identities, {id: first, run: gate}, {id: second, run: gate}, compile-mets, store-aip]
"""
ADMIN, APPROVER, APPROVED = ("the.admin", None), ("the.approver", None), ("the.approver", "authorizer")


class AtGate:
    """A package at the first of two gates, and two accounts that may change it."""

    def __init__(self, served, deposit):
        self.served, self.id = served, served.site.ingest(deposit, "--workflow", "gated")["id"]
        self._clients = {role: served.api(role) for role in ("admin", "approver")}

    def path(self, name):
        return Path(self.served.site.status(self.id)["path"], "objects", name)

    def upload(self, role, name, content):
        self._ask(role, "POST", "files?folder=objects", files={"file": (name, content)})

    def remove(self, role, name):
        self._ask(role, "DELETE", f"files?path=objects/{name}")

    def approve(self):
        self._ask("approver", "POST", "approve")
        return self.served.go_on(self.id)

    def finish(self):
        while (package := self.approve())["state"] == "waiting":
            pass
        return package

    def _ask(self, role, method, path, **request):
        answer = self._clients[role].request(method, f"/api/v1/packages/{self.id}/{path}", **request)
        assert answer.status_code == 200, answer.text


@pytest.fixture
def gate(site, tmp_path):
    (site.root / "workflows/gated.yml").write_text(GATED)
    files = {f"objects/{name}": name for name in ("a", "b", "c", "d", "box/e", "box/f")}
    with serving(site) as served:
        yield AtGate(served, make_tree(tmp_path / "letters", files))


def test_each_change_in_the_dashboard_is_credited_to_the_account_that_made_it(gate):
    gate.remove("admin", "a")
    gate.upload("admin", "b", b"better")
    gate.upload("admin", "by-admin", b"1")
    gate.upload("approver", "by-approver", b"2")
    gate.remove("approver", "c")
    gate.remove("admin", "d")
    gate.upload("approver", "was-d", b"d")
    package = gate.finish()

    assert outputs.faults(package) == []
    assert people(package, "deletion") == {"objects/a": [ADMIN], "objects/c": [APPROVER]}
    assert people(package, "modification") == {"objects/b": [ADMIN]}
    assert people(package, "filename change") == {"objects/d": [ADMIN, APPROVER]}
    added = {name: agents for name, agents in people(package, "ingestion").items() if agents}
    assert added == {"objects/by-admin": [ADMIN], "objects/by-approver": [APPROVER]}
    assert {name.text for name in outputs.mets(package).iter("{*}agentName")} == {"Muniment", ADMIN[0], APPROVER[0]}


def test_a_file_that_two_accounts_wrote_is_credited_to_both(gate):
    gate.upload("admin", "b", b"better")
    gate.upload("approver", "b", b"better, and more")
    gate.upload("admin", "new", b"withdrawn")
    gate.remove("admin", "new")
    gate.upload("approver", "new", b"another")
    package = gate.finish()

    assert people(package, "modification") == {"objects/b": [ADMIN, APPROVER]}
    assert people(package, "ingestion")["objects/new"] == [APPROVER]


def test_a_change_in_the_folder_names_only_who_approved_it(gate):
    gate.path("box/e").unlink()
    gate.remove("admin", "box")
    gate.upload("admin", "b", b"better")
    gate.path("b").write_text("and then somebody changed that")
    gate.path("new").write_text("new")
    gate.path("a").rename(gate.path("moved"))
    package = gate.finish()

    assert outputs.faults(package) == []
    assert people(package, "deletion") == {
        "objects/box": [ADMIN],
        "objects/box/e": [APPROVED],
        "objects/box/f": [ADMIN],
    }
    assert people(package, "modification") == {"objects/b": [APPROVED]}
    assert people(package, "filename change") == {"objects/a": [APPROVED]}
    assert people(package, "ingestion")["objects/new"] == [APPROVED]


def test_a_change_names_nobody_if_the_folder_was_moved_and_no_editor_of_an_earlier_stop(gate):
    gate.remove("admin", "a")
    gate.upload("admin", "a", b"again")
    gate.approve()
    gate.path("a").unlink()
    folder = gate.path("").parent
    folder.rename(folder.parent / "approved" / folder.name)
    gate.served.site.serve_until_idle()

    assert people(gate.served.site.status(gate.id), "deletion") == {"objects/a": []}


def test_an_editor_keeps_the_credit_when_the_comparison_fails_and_is_retried(gate):
    gate.upload("admin", "new", b"new")
    gate.path("a").write_text("")
    assert gate.approve()["error"]["code"] == "file-damaged"
    gate.path("a").unlink()
    gate.served.site.run("retry", gate.id)
    gate.served.go_on(gate.id)
    package = gate.finish()

    assert people(package, "ingestion")["objects/new"] == [ADMIN]
    assert people(package, "deletion") == {"objects/a": []}


def test_the_joined_names_of_the_first_release_become_no_agent(tmp_path):
    site = unpack_site(SITES / "0.1.0.tar.gz", tmp_path)
    (folder,) = site.watched.glob("approval/*/waiting-*/")
    package_id = folder.name[-36:]
    with closing(sqlite3.connect(site.root / "var/catalog.db")) as old, old:
        (runs,) = old.execute("SELECT count(*) FROM step_runs WHERE package_id = ?", [package_id]).fetchone()
        old.execute(
            "UPDATE packages SET course = json_set(course, '$.editor', 'ann and bob') WHERE id = ?", [package_id]
        )
        recorded = "'8f0e2c1a-0000-4000-8000-000000000001', 'deletion', '2026-01-01T00:00:00Z', '', 'Removed.', 'gone'"
        columns = "id, type, time, outcome, detail, note, agent, package_id"
        old.execute(f"INSERT INTO events ({columns}) VALUES ({recorded}, 'ann and bob', ?)", [package_id])
    set_aside = make_tree(folder / f".muniment/set-aside/{runs}", {})
    (folder / "objects/letter.txt").rename(set_aside / "1")
    os.utime(make_tree(folder, {"objects/new.txt": "new"}) / "objects/new.txt", (1e9, 1e9))
    edits = [["1", "removed", "objects/letter.txt", "ann"], ["2", "added", "objects/new.txt", "bob"]]
    (set_aside / "edits.json").write_text(json.dumps(edits))
    package = approve_until(site, site.status("waiting"))

    assert people(package, "deletion") == {"gone": [], "letter.txt": [("ann", None)]}
    assert people(package, "ingestion")["objects/new.txt"] == [("bob", None)]
    assert any("dashboard then: ann, bob." in text for _, _, text in outputs.events(package, "deletion"))
    assert not any(b"ann and bob" in content for content in outputs.payload(package).values())
