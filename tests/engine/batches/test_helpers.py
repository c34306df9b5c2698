"""Celery workers that share one package's batches, on a real Redis."""

import os
import signal
from contextlib import suppress

import pytest

from pipeline.base.parallel import CORES
from tests.support.logged_copies import LoggedCopies, assert_each_has_its_copy
from tests.support.media_files import warned
from tests.support.servers import running_redis
from tests.support.site import wait_for

pytestmark = pytest.mark.slow


@pytest.fixture
def cluster(site, postgresql):
    with running_redis() as port:
        site.configure(
            catalog={"url": postgresql.new_database()},
            celery={"broker": f"redis://127.0.0.1:{port}"},
            engine={"workers": 1, "lease": "6s"},
        )
        site.start_daemon()
        yield site


@pytest.fixture
def copies(site):
    return LoggedCopies(site, seconds=0.15, program="copy-text")


def start_worker(site, copies, name, has_tool=True):
    return site.start_worker(env={"WORKER": name} | (copies.with_tool() if has_tool else {}))


def test_each_of_two_workers_does_three_tenths_of_a_package_and_a_small_one_is_not_starved(copies, cluster):
    for name in ("first", "second"):
        copies.hold(name)
        start_worker(cluster, copies, name)
    count = 40 * CORES
    cluster.drop(copies.deposit(count))
    # On a busy machine, a worker's process may take longer to start than this whole package takes.
    wait_for(lambda: len(copies.by_worker()) == 2, "both to have a batch")
    for name in ("first", "second"):
        copies.go_on(name)

    assert_each_has_its_copy(cluster.wait_until("letters", "completed"), count)
    shares = copies.by_worker()
    assert min(shares["first"], shares["second"]) >= 0.3 * count and copies.repeated() == 0, shares

    # Now both are stuck in long batches of one package.
    for name in ("first", "second"):
        copies.hold(name)
    cluster.drop(copies.deposit(count, "films"))
    wait_for(lambda: all(copies.by_worker()[name] > shares[name] for name in shares), "both to be busy")
    cluster.drop(copies.deposit(2, "small"))
    assert_each_has_its_copy(cluster.wait_until("small", "completed"), 2)


def test_a_helper_that_dies_or_comes_back_late_costs_only_its_batches(copies, cluster):
    for name in ("holder", "killed", "frozen"):
        copies.hold(name)
    start_worker(cluster, copies, "holder")
    cluster.drop(copies.deposit(count := 6 * CORES))
    wait_for(copies.calls, "the holder to begin")
    helpers = [start_worker(cluster, copies, name) for name in ("killed", "frozen")]
    wait_for(lambda: len(copies.by_worker()) == 3, "both helpers to have a batch")
    helpers[0].kill()
    frozen = [helpers[1].pid, *copies.processes_of("frozen")]
    try:
        for process in frozen:
            os.kill(process, signal.SIGSTOP)
        copies.go_on("holder")
        package = cluster.wait_until("letters", "completed")
    finally:
        copies.go_on("frozen")
        for process in frozen:
            with suppress(ProcessLookupError):
                os.kill(process, signal.SIGCONT)
    helpers[1].terminate()

    assert helpers[1].wait(120) == 0
    assert_each_has_its_copy(package, count)
    assert copies.by_worker()["holder"] == count
    assert not list(cluster.watched.glob("steps/*/*/*")) and not list(cluster.watched.glob("**/batches/*"))


def test_work_goes_to_the_worker_that_has_the_tool_and_without_one_the_file_gets_a_warning(copies, cluster):
    start_worker(cluster, copies, "bare", has_tool=False)
    cluster.drop(copies.deposit(1, "alone"))
    assert warned(cluster.wait_until("alone", "completed"), "has no preservation copy", "copy-text was not found")

    # Only the bare worker takes packages at the first step, and it goes straight on with them.
    cluster.start_worker("--steps", "normalize", env={"WORKER": "equipped"} | copies.with_tool())
    cluster.drop(copies.deposit(3))
    assert_each_has_its_copy(cluster.wait_until("letters", "completed"), 3)
    assert copies.by_worker() == {"equipped": 3}
