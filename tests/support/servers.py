"""Real PostgreSQL, Redis and RabbitMQ on loopback, and a relay that makes any server seem down, hung or cut off."""

import glob
import itertools
import os
import re
import shutil
import signal
import socket
import subprocess
import tempfile
import threading
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from tests.support.needs import lacking, program
from tests.support.site import free_port, wait_for


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class PostgreSQL:
    def __init__(self, folder, programs):
        self.port, self._numbers = free_port(), itertools.count()
        # PostgreSQL refuses to run as root.
        account = {"user": "nobody", "group": "nogroup", "cwd": "/"} if os.geteuid() == 0 else {}
        if account:
            shutil.chown(folder, "nobody")
        make = [programs / "initdb", "-D", folder, "-U", "muniment", "-A", "trust", "-E", "UTF8", "--no-locale", "-N"]
        subprocess.run(make, check=True, stdout=subprocess.DEVNULL, **account)
        run = [programs / "postgres", "-D", folder, "-h", "127.0.0.1", "-p", str(self.port), "-k", "", "-F"]
        self.process = subprocess.Popen(run, stderr=subprocess.DEVNULL, **account)
        ready = [programs / "pg_isready", "-q", "-h", "127.0.0.1", "-p", str(self.port)]
        wait_for(lambda: subprocess.run(ready).returncode == 0, "PostgreSQL to start")

    def new_database(self):
        import psycopg

        url, name = f"postgresql://muniment@127.0.0.1:{self.port}", f"site{next(self._numbers)}"
        with psycopg.connect(f"{url}/postgres", autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return f"{url}/{name}"


@contextmanager
def running_postgresql():
    found = [*glob.glob("/usr/lib/postgresql/*/bin/initdb"), *filter(None, [shutil.which("initdb")])]
    if not found:
        lacking("PostgreSQL is not installed")
    with tempfile.TemporaryDirectory(prefix="postgresql") as folder:
        server = PostgreSQL(folder, Path(found[0]).parent)
        try:
            yield server
        finally:
            server.process.send_signal(signal.SIGQUIT)
            server.process.wait()


@contextmanager
def running_redis():
    """Yields its port."""
    port = free_port()
    command = [program("redis-server"), "--bind", "127.0.0.1", "--port", str(port), "--save", ""]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    try:
        wait_for(lambda: listens(port), "Redis to start")
        yield port
    finally:
        process.kill()
        process.wait()


class RabbitMQ(NamedTuple):
    url: str
    log: Path

    def time_outs(self):
        """How many consumers it has cut off for holding a message past `consumer_timeout`."""
        channels = re.findall(r"(<[\d.]+>) Consumer .* has timed out waiting", self.log.read_text())
        return len(set(channels))


@contextmanager
def running_rabbitmq(consumer_timeout):
    """A real RabbitMQ, whose Erlang ports are on loopback too. `consumer_timeout` is in seconds."""
    # The rabbitmq-server on PATH switches to the system's account and folders.
    server = Path("/usr/lib/rabbitmq/bin/rabbitmq-server")
    if not server.exists():
        lacking("RabbitMQ is not installed")
    port, mapper_port, node_port = free_port(), free_port(), free_port()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="rabbitmq")))
        (folder / "plugins").write_text("[].\n")
        (folder / "rabbitmq.conf").write_text(
            f"listeners.tcp.1 = 127.0.0.1:{port}\n"
            "distribution.listener.interface = 127.0.0.1\n"
            f"consumer_timeout = {consumer_timeout * 1000}\n"
            "log.console = true\n"
        )
        on_loopback = "-kernel inet_dist_use_interface {127,0,0,1} -start_epmd false"
        environment = os.environ | {
            "HOME": str(folder),
            "ERL_EPMD_ADDRESS": "127.0.0.1",
            "ERL_EPMD_PORT": str(mapper_port),
            "RABBITMQ_NODENAME": f"test{port}@localhost",
            "RABBITMQ_DIST_PORT": str(node_port),
            "RABBITMQ_CONF_ENV_FILE": str(folder / "absent"),
            "RABBITMQ_CONFIG_FILE": str(folder / "rabbitmq.conf"),
            "RABBITMQ_ENABLED_PLUGINS_FILE": str(folder / "plugins"),
            "RABBITMQ_MNESIA_BASE": str(folder / "data"),
            "RABBITMQ_LOG_BASE": str(folder / "logs"),
            # Left alone, it looks for late consumers only once a minute.
            "RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS": f"{on_loopback} -rabbit channel_tick_interval 250",
        }
        output = stack.enter_context((folder / "output").open("w"))
        for command, its_port in (([program("epmd")], mapper_port), ([server], port)):
            process = subprocess.Popen(
                command, env=environment, cwd=folder, stdout=output, stderr=output, start_new_session=True
            )
            stack.callback(process.wait)
            stack.callback(_end_group, process)
            assert _comes_up(process, its_port), (folder / "output").read_text()
        yield RabbitMQ(f"amqp://guest:guest@127.0.0.1:{port}//", folder / "output")


def _comes_up(process, port):
    wait_for(lambda: listens(port) or process.poll() is not None, "RabbitMQ to start", 300)
    return process.poll() is None


def _end_group(process):
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)


class Relay:
    """Passes a loopback port on to another. Its `mode` is `up`, `down`, `hanging`, or `cut` after `cut_after` bytes."""

    def __init__(self, target, cut_after=2000):
        self.mode, self.cut_after, self.faults = "up", cut_after, 0
        self._target, self._links = target, []
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 16)
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self._hang_up(self._listener, *self._links)

    def become(self, mode):
        """Connections made so far end, as they do when a server restarts; but a hang keeps them."""
        self.mode = mode
        if mode != "hanging":
            self._hang_up(*self._links)

    def _accept(self):
        with suppress(OSError):
            while True:
                client = self._listener.accept()[0]
                if self.mode == "down":
                    self.faults += 1
                    client.close()
                    continue
                server = socket.create_connection(("127.0.0.1", self._target))
                self._links += [client, server]
                for link in (client, server):
                    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                for source, sink in ((client, server), (server, client)):
                    threading.Thread(target=self._pump, args=(source, sink), daemon=True).start()

    def _pump(self, source, sink):
        passed = 0
        with suppress(OSError):
            while data := source.recv(65536):
                passed += len(data)
                if self.mode == "hanging":
                    self.faults += 1
                    return
                if self.mode == "cut" and passed > self.cut_after:
                    self.faults += 1
                    break
                sink.sendall(data)
        self._hang_up(source, sink)

    def _hang_up(self, *links):
        for link in links:
            with suppress(OSError):
                link.shutdown(socket.SHUT_RDWR)
            link.close()
