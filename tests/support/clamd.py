import socket
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from tests.support.needs import program
from tests.support.site import wait_for

MARKER = b"muniment-harmless-test-marker-0451"


def answers(address):
    host, _, port = address.rpartition(":")
    with socket.socket(socket.AF_INET if host else socket.AF_UNIX) as link:
        return link.connect_ex((host, int(port)) if host else address) == 0


@contextmanager
def running_clamd(*options, port=None, path=None, marker=MARKER):
    """A real clamd, on a socket file or on a loopback port. Yields its address."""
    executable = program("clamd")
    with tempfile.TemporaryDirectory(prefix="clamd") as name:
        folder = Path(name)
        (folder / "test.ndb").write_text(f"Muniment.Test.Marker:0:*:{marker.hex()}\n")
        address = f"127.0.0.1:{port}" if port else str(path or folder / "socket")
        listen = [f"TCPSocket {port}", "TCPAddr 127.0.0.1"] if port else [f"LocalSocket {address}"]
        rows = [f"DatabaseDirectory {folder}", "Foreground yes", *listen, *options]
        (folder / "clamd.conf").write_text("\n".join(rows) + "\n")
        process = subprocess.Popen([executable, "-c", folder / "clamd.conf"], stdout=subprocess.DEVNULL)
        try:
            wait_for(lambda: answers(address), "clamd to start")
            yield address
        finally:
            process.kill()
            process.wait()
