"""A clamd whose listen queue is full is busy, and needs no starting."""

import socket
import threading
from contextlib import ExitStack, contextmanager

import pytest

from pipeline.connectors.clamav import Clamd
from pipeline.errors import Unavailable
from pipeline.settings.antivirus import AntivirusSettings


@contextmanager
def full_queue(path):
    """A listening socket that has accepted nobody, and has no room for another client."""
    with ExitStack() as sockets:
        server = sockets.enter_context(socket.socket(socket.AF_UNIX))
        server.bind(path)
        server.listen(0)
        with pytest.raises(BlockingIOError):
            for _ in range(100):
                client = sockets.enter_context(socket.socket(socket.AF_UNIX))
                client.setblocking(False)
                client.connect(path)
        yield server


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # A socket's path must be short.
    return "./socket"


def test_a_queue_that_stays_full_is_called_busy(path):
    with full_queue(path), pytest.raises(Unavailable, match=r"too busy.*MaxConnectionQueueLength"):
        Clamd(AntivirusSettings(engine="clamd", address=path, timeout=0.2))


def test_a_client_waits_for_room_in_the_queue(path):
    def catch_up():
        server.accept()[0].close()
        for answer in (b"ClamAV 1.4\0", b"stream: OK\0"):
            with server.accept()[0] as link:
                link.recv(4096)
                link.sendall(answer)

    with full_queue(path) as server:
        server.settimeout(20)
        threading.Timer(0.3, catch_up).start()
        assert Clamd(AntivirusSettings(engine="clamd", address=path)).version == "ClamAV 1.4"
