"""Replication runs and the search index, as jobs of a real daemon."""

import os
import signal
from contextlib import ExitStack
from pathlib import Path

import pytest

from pipeline.base import disk
from pipeline.catalog import replication_runs, search
from pipeline.catalog.database import open_catalog
from pipeline.operations.replication_job import MAX_TRIES, carry_out, request_push, request_sync
from pipeline.site import Site
from tests.support.dashboard import visiting
from tests.support.servers import running_redis
from tests.support.site import make_tree, wait_for

SHORT = """\
name: short
receive: [receiveShort]
steps: [verify-structure, assign-identities, compile-mets, store-aip, delete-working-copy]
"""
TARGETS, RUNS = "/api/v1/replication/targets", "/api/v1/replication/runs"


def store(site, tmp_path, *names):
    """Store packages, then give the site two targets that lack them."""
    (site.root / "workflows/short.yml").write_text(SHORT)
    for name in names:
        deposit = make_tree(tmp_path / name, {"a.txt": name})
        assert site.ingest(deposit, "--workflow", "short")["state"] == "completed"
    site.configure(replicas={name: {"kind": "directory", "path": tmp_path / name} for name in ("vault", "annex")})


@pytest.fixture
def catalog(site):
    opened = open_catalog(Site.open(site.root))
    yield opened
    opened.dispose()


class Turns:
    """Keeps senders to the vault waiting, as a command does that is sending to it too."""

    def __init__(self, site):
        self._file, self._held = site.root / "var/targets/vault.lock", ExitStack()
        self._file.parent.mkdir(exist_ok=True)
        self._held.enter_context(disk.locked(self._file))

    def wait_for_a_sender(self):
        inode = f":{self._file.stat().st_ino} "
        wait_for(
            lambda: any("->" in line and inode in line for line in Path("/proc/locks").read_text().splitlines()),
            "a sender to wait for its turn",
        )

    def let_one_through(self):
        self.wait_for_a_sender()
        self._file.unlink()
        with self._held:
            self._held = ExitStack()
            self._held.enter_context(disk.locked(self._file))
        self.wait_for_a_sender()

    def end(self):
        self._held.close()


def outcome(run):
    return run["state"], [(replica["name"], replica["state"]) for replica in run["replicas"]]


def ended(program, run):
    return wait_for(lambda: (now := program.get(f"{RUNS}/{run['id']}").json())["ended"] and now, "the run to end")


@pytest.mark.slow
def test_a_run_whose_daemon_is_killed_is_taken_up_and_sends_no_more_than_was_asked(site, tmp_path):
    store(site, tmp_path, "one", "two", "three")
    site.configure(web={"enabled": True, "port": 0}, engine={"workers": 1})
    turns, daemon = Turns(site), site.start_daemon()
    with visiting(site) as served:
        program = served.api()
        run = program.post(f"{TARGETS}/vault/sync", json={"max": 2}).json()
        turns.let_one_through()
        assert outcome(program.get(f"{RUNS}/{run['id']}").json()) == ("running", [("one", "sent")])
        refused = program.post(f"{TARGETS}/vault/push", json={"package": "three"})
        assert refused.status_code == 409 and "the.admin is already replicating to vault" in refused.text
        # It holds up neither another target, nor the packages of a site that has one worker.
        other = program.post(f"{TARGETS}/annex/push", json={"package": "three"}).json()
        assert outcome(ended(program, other)) == ("done", [("three", "sent")])
        site.drop(make_tree(tmp_path / "four", {"a.txt": "four"}), "receiveShort")
        site.wait_until("four", "completed")
    daemon.kill()
    daemon.wait()
    site.start_daemon()
    turns.end()
    with visiting(site) as served:
        program = served.api()
        assert outcome(ended(program, run)) == ("done", [("one", "sent"), ("two", "sent")])
        listed = [(run["target"], run["what"], run["by"]) for run in program.get(RUNS).json()]
    assert listed == [("annex", "three", "the.admin"), ("vault", "Up to 2 missing", "the.admin")]
    assert sorted(path.name.partition("-")[0] for path in (tmp_path / "vault").rglob("*.zip")) == ["one", "two"]


@pytest.mark.slow
def test_a_dashboard_whose_daemon_runs_no_step_indexes_and_replicates_and_until_idle_ends_its_run(
    site, tmp_path, catalog
):
    store(site, tmp_path, "one")
    # No scan falls due during the test, so only being woken can start the run.
    site.configure(web={"enabled": True, "port": 0}, engine={"scan_interval": "1h"})
    turns, daemon = Turns(site), site.start_daemon("--only", "gate")
    wait_for(lambda: search.find(catalog, "one").total, "the index, though nobody has searched")
    with visiting(site) as served:
        assert served.person().submit("/replication/vault/push", {"package": "one"}).status_code == 303
    turns.wait_for_a_sender()
    daemon.send_signal(signal.SIGTERM)
    assert daemon.wait(120) == 0
    turns.end()
    assert [run.state for run in replication_runs.recent(catalog)] == ["running"]
    site.serve_until_idle()
    assert [(run.state, len(run.replicas)) for run in replication_runs.recent(catalog)] == [("done", 1)]


@pytest.mark.slow
def test_until_idle_takes_up_a_run_whose_worker_has_died(site, tmp_path, catalog):
    store(site, tmp_path, "one")
    request_sync(catalog, "vault", 1, "ada")
    turns, daemon = Turns(site), site.start_daemon("--until-idle")
    turns.wait_for_a_sender()
    inode = f":{(site.root / 'var/replication-vault.lock').stat().st_ino} "
    [holder] = [line.split()[4] for line in Path("/proc/locks").read_text().splitlines() if inode in line]
    os.kill(int(holder), signal.SIGKILL)
    turns.end()

    assert daemon.wait(120) == 0
    assert [(run.state, len(run.replicas)) for run in replication_runs.recent(catalog)] == [("done", 1)]


@pytest.mark.slow
def test_with_celery_the_daemon_itself_indexes_and_replicates(site, tmp_path, postgresql):
    """No Celery worker runs."""
    site.configure(catalog={"url": postgresql.new_database()})
    store(site, tmp_path, "one")
    with running_redis() as port:
        site.configure(web={"enabled": True, "port": 0}, celery={"broker": f"redis://127.0.0.1:{port}"})
        turns = Turns(site)
        site.start_daemon()
        with visiting(site) as served:
            program = served.api()
            wait_for(lambda: search.find(served.catalog, "one").total, "the index, though nobody has searched")
            run = program.post(f"{TARGETS}/vault/sync", json={"max": 5}).json()
            assert program.post(f"{TARGETS}/vault/sync", json={"max": 5}).status_code == 409
            turns.end()
            assert outcome(ended(program, run)) == ("done", [("one", "sent")])


@pytest.mark.slow
def test_a_site_without_a_dashboard_builds_no_index(site, tmp_path, catalog):
    store(site, tmp_path, "one")
    site.start_daemon()
    site.drop(make_tree(tmp_path / "two", {"a.txt": "two"}), "receiveShort")
    site.wait_until("two", "completed")
    assert len(search.unindexed(catalog)) == 2


def test_a_run_that_cannot_get_anywhere_ends_and_frees_its_target(site, tmp_path, catalog):
    store(site, tmp_path, "one")
    run = request_sync(catalog, "vault", 1, "ada")
    for _ in range(MAX_TRIES):
        replication_runs.begin(catalog, replication_runs.get(catalog, run.id))
    carry_out(Site.open(site.root), catalog, "vault")
    assert "cut short 5 times" in replication_runs.get(catalog, run.id).error
    run = request_push(catalog, "removed-since", "one", False, "ada")
    carry_out(Site.open(site.root), catalog, "removed-since")
    assert "removed-since" in replication_runs.get(catalog, run.id).error
    assert replication_runs.busy_targets(catalog) == [] and not (tmp_path / "vault").exists()


def test_only_the_last_runs_are_kept_but_never_is_an_unfinished_one_dropped(catalog):
    unfinished = request_sync(catalog, "annex", 1, "ada")
    for most in range(1, 26):
        replication_runs.end(catalog, request_sync(catalog, "vault", most, "ada"), None, [{"error": None}])
    kept = replication_runs.recent(catalog)
    assert [run.most for run in kept[:-1]] == list(range(25, 5, -1)) and kept[-1].id == unfinished.id
