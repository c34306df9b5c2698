"""Celery workers on a real Redis and a real RabbitMQ, with the catalog in a real PostgreSQL."""

import os
import signal
import subprocess
import time
from contextlib import closing, suppress
from unittest import mock

import pytest
from amqp import PreconditionFailed
from celery import Celery
from kombu import Connection

from pipeline.engine.daemon.broker import Broker
from pipeline.site import Site
from tests.faults.promise import Deposit, breaches
from tests.support import outputs
from tests.support.servers import Relay, running_rabbitmq, running_redis
from tests.support.site import COMMAND, make_tree, wait_for


@pytest.fixture
def redis():
    with running_redis() as port:
        yield port


@pytest.fixture
def cluster(site, postgresql, redis):
    site.configure(
        catalog={"url": postgresql.new_database()},
        celery={"broker": f"redis://127.0.0.1:{redis}"},
        engine={"workers": 1, "lease": "6s"},
    )
    return site


def drop(site, tmp_path, name):
    site.drop(make_tree(tmp_path / name, {"a.txt": f"the letter of {name}\n"}))
    return Deposit(name, [f"the letter of {name}\n".encode()])


def holders(site, name):
    file = site.root / f"holding-{name}"
    return [tuple(map(int, line.split())) for line in file.read_text().splitlines()] if file.exists() else []


@pytest.mark.slow
def test_with_one_worker_killed_and_one_frozen_past_its_lease_everything_finishes_once(cluster, tmp_path, plugin):
    cluster.edit_workflow("  - store-aip", "  - hold\n  - store-aip")
    cluster.start_daemon()
    cluster.start_worker()
    cluster.start_worker()
    deposits = [drop(cluster, tmp_path, name) for name in ("killed", "frozen")]
    (killed,), (frozen,) = (wait_for(lambda n=name: holders(cluster, n), "a worker") for name in ("killed", "frozen"))
    os.kill(killed[1], signal.SIGKILL)
    try:
        for pid in frozen:
            os.kill(pid, signal.SIGSTOP)
        (cluster.root / "go").touch()
        cluster.start_worker()
        before = [cluster.wait_until(deposit.name, "completed") for deposit in deposits]
    finally:
        for pid in frozen:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGCONT)
    wait_for(lambda: "Another worker has taken over" in cluster.log(), "the thawed worker to give up")

    assert [cluster.status(deposit.name) for deposit in deposits] == before
    assert not breaches(cluster, deposits)
    assert [cluster.run("status", deposit.name).out.count(" store-aip ") for deposit in deposits] == [1, 1]


@pytest.mark.slow
def test_a_job_delivered_twice_runs_once_though_it_outlasts_its_lease(cluster, tmp_path, plugin, redis):
    cluster.edit_workflow("  - store-aip", "  - hold\n  - store-aip")
    cluster.configure(engine={"workers": 2})
    cluster.start_daemon()
    worker = cluster.start_worker()
    deposits = [drop(cluster, tmp_path, "long")]
    wait_for(lambda: holders(cluster, "long"), "the step to start")
    with Celery(broker=f"redis://127.0.0.1:{redis}", set_as_current=False) as app:
        app.send_task("muniment.advance", [cluster.status("long")["id"]], queue="muniment-hold")
    deposits.append(drop(cluster, tmp_path, "next"))
    wait_for(lambda: holders(cluster, "next"), "the second slot to get past the duplicate")
    (cluster.root / "go").touch()

    for deposit in deposits:
        cluster.wait_until(deposit.name, "completed")
    assert len(holders(cluster, "long")) == 1 and not breaches(cluster, deposits)
    (cluster.root / "var/control/all.inhibit").touch()
    assert worker.wait(120) == 0


@pytest.mark.slow
def test_a_worker_runs_only_its_steps(cluster, tmp_path):
    steps = "[verify-structure, {run: assign-identities, id: hash}, sanitize-names]"
    (cluster.root / "workflows/unattended.yml").write_text(f"name: w\nreceive: [receiveUnattended]\nsteps: {steps}\n")
    cluster.start_daemon()
    first = cluster.start_worker("--steps", "verify-structure", "hash")
    drop(cluster, tmp_path, "letters")
    cluster.wait_until("letters", "running", "sanitize-names")
    first.terminate()
    assert first.wait(120) == 0 and cluster.status("letters")["state"] == "running"

    cluster.start_worker("--steps", "sanitize-names")
    assert cluster.wait_until("letters", "completed")


@pytest.mark.slow
@pytest.mark.parametrize("server", ["database", "broker"])
def test_the_database_or_the_broker_down_cut_off_and_hanging(cluster, tmp_path, postgresql, redis, server):
    url = postgresql.new_database()
    cluster.configure(catalog={"url": url})
    with Relay(postgresql.port if server == "database" else redis, cut_after=600) as relay:
        if server == "database":
            env = {"MUNIMENT_CATALOG__URL": url.replace(f":{postgresql.port}/", f":{relay.port}/")}
        else:
            env = {"MUNIMENT_CELERY__BROKER": f"redis://127.0.0.1:{relay.port}"}
        processes = [cluster.start_daemon(env=env), cluster.start_worker(env=env)]
        deposits = []
        for mode in ("down", "cut", "hanging"):
            seen = relay.faults
            relay.become(mode)
            deposits.append(drop(cluster, tmp_path, mode))
            wait_for(lambda seen=seen: relay.faults > seen, f"the {server} to be found {mode}")
            relay.become("up")
            cluster.wait_until(mode, "completed")

        assert [process.poll() for process in processes] == [None, None]
    assert not breaches(cluster, deposits)


@pytest.mark.slow
def test_a_worker_that_reaches_the_database_by_another_address_takes_the_first_package(cluster, tmp_path, postgresql):
    url = postgresql.new_database()
    cluster.configure(catalog={"url": url})
    daemon = cluster.start_daemon()
    drop(cluster, tmp_path, "first")
    cluster.wait_until("first", "running")
    with Relay(postgresql.port) as relay:
        cluster.start_worker(env={"MUNIMENT_CATALOG__URL": url.replace(f":{postgresql.port}/", f":{relay.port}/")})

        assert cluster.wait_until("first", "completed") and daemon.poll() is None


@pytest.mark.slow
def test_a_sqlite_catalog_moves_into_postgresql(site, tmp_path, postgresql, plugin):
    site.configure(catalog={"url": None})
    site.ingest(make_tree(tmp_path / "stored", {b"caf\xe9.txt": "text"}))
    site.edit_workflow("  - build-seda", "  - ask\n  - build-seda")
    site.ingest(make_tree(tmp_path / "waiting", {b"caf\xe9.txt": "text"}))
    before = site.status()
    site.configure(catalog={"url": postgresql.new_database()})

    assert site.run("import-catalog", site.root / "var/catalog.db").status == 0
    assert site.status() == before
    assert site.run("approve", "waiting").status == 0
    assert outputs.objects(site.status("waiting")) == {"café.txt": b"text"}
    assert "2 packages" in site.run("backup").out


@pytest.mark.slow
def test_a_real_rabbitmq_carries_steps_that_outlast_its_time_out(site, tmp_path, plugin):
    site.edit_workflow("  - store-aip", "  - hold\n  - store-aip")
    with running_rabbitmq(consumer_timeout=5) as rabbitmq, Connection(rabbitmq.url) as link:
        site.configure(celery={"broker": rabbitmq.url}, engine={"workers": 1, "lease": "10m"})
        site.start_daemon()
        worker = site.start_worker()
        deposits = [drop(site, tmp_path, "long")]
        wait_for(lambda: holders(site, "long"), "the step to start")
        deposits += [drop(site, tmp_path, name) for name in ("second", "third")]
        for name in ("second", "third"):
            site.wait_until(name, "running")

        # A message of our own, held from now on, shows when the time-out has passed.
        link.SimpleQueue("witness").put("held")
        link.default_channel.basic_consume("witness", callback=lambda message: None)
        with pytest.raises(PreconditionFailed, match="timed out"):
            while True:
                link.drain_events(timeout=120)
        (site.root / "go").touch()
        for deposit in deposits:
            site.wait_until(deposit.name, "completed")
        assert rabbitmq.time_outs() == 1

        # A frozen worker does hold its message for too long, and loses its channel.
        worker.send_signal(signal.SIGSTOP)
        deposits.append(drop(site, tmp_path, "frozen"))
        wait_for(lambda: rabbitmq.time_outs() > 1, "RabbitMQ to cut the worker off")
        worker.send_signal(signal.SIGCONT)
        site.wait_until("frozen", "completed")

        assert [len(holders(site, deposit.name)) for deposit in deposits] == [1, 1, 1, 1]
        assert not breaches(site, deposits)
        worker.terminate()
        assert worker.wait(120) == 0


@pytest.mark.slow
def test_a_worker_takes_numbers_as_transport_options(cluster, tmp_path):
    cluster.configure(celery={"transport_options": {"visibility_timeout": 3600, "socket_timeout": 7.5}})
    cluster.start_daemon()
    cluster.start_worker(env={"MUNIMENT_CELERY__TRANSPORT_OPTIONS__HEALTH_CHECK_INTERVAL": "10"})
    drop(cluster, tmp_path, "letters")
    assert cluster.wait_until("letters", "completed")


@pytest.mark.slow
def test_a_worker_that_ends_unasked_says_so_and_fails(cluster):
    cluster.configure(celery={"transport_options": {"socket_timeout": "soon"}})
    done = subprocess.run([*COMMAND, "--site", cluster.root, "worker"], capture_output=True, text=True, timeout=120)

    assert done.returncode == 1 and "celery.transport_options" in done.stderr


def test_messages_do_not_depend_on_the_clock(cluster, redis):
    due, now, year = [("a-package", "hold", 1.0)], time.time(), 3e7
    with closing(Broker(Site.open(cluster.root))) as broker, Connection(f"redis://127.0.0.1:{redis}") as link:
        # The clock leaps ahead, which must not hasten the second message, and back, which must not delay it.
        for passed, clock in ((0, now + year), (1, now + 2 * year), (2, now + 3 * year), (7, now)):
            with mock.patch("time.monotonic", return_value=passed), mock.patch("time.time", return_value=clock):
                broker.offer(due)
        messages = list(iter(lambda: link.default_channel.basic_get("muniment-hold"), None))

    assert [message.headers["expires"] for message in messages] == [None, None]
