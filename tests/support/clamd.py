import os
import socket
import socketserver
import subprocess
import tempfile
import threading
from contextlib import contextmanager, suppress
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


@contextmanager
def confined(address, descriptors, streams=None):
    """A front before the real clamd at `address`, which does to descriptors what a security module does.

    `descriptors` is "replaced": clamd gets the null device, as from AppArmor; "dropped": it gets none; "hung up": the
    connection ends, as when the kernel cuts the message short; or "passed". `streams` is an answer to give to every
    INSTREAM in clamd's place. Yields the front's address.
    """

    class Front(socketserver.BaseRequestHandler):
        def handle(self):
            client, command = self.request, b""
            while not command.endswith(b"\0") and (letter := client.recv(1)):
                command += letter
            with socket.socket(socket.AF_UNIX) as server, suppress(OSError):
                server.connect(address)
                server.sendall(command)
                if command == b"zFILDES\0" and not pass_descriptor(client, server):
                    return
                if command == b"zINSTREAM\0":
                    pass_stream(client, server)
                answer = server.recv(4096)
                client.sendall(f"{streams}\0".encode() if streams and command == b"zINSTREAM\0" else answer)

    def pass_descriptor(client, server):
        data, (received,), _, _ = socket.recv_fds(client, 1, 1)
        with open(received, "rb") as file, open(os.devnull, "rb") as null:
            if descriptors == "dropped":
                server.sendall(data)
            elif descriptors != "hung up":
                socket.send_fds(server, [data], [(null if descriptors == "replaced" else file).fileno()])
        return descriptors != "hung up"

    def pass_stream(client, server):
        with client.makefile("rb") as chunks, suppress(BrokenPipeError, ConnectionResetError):
            while size := int.from_bytes(header := chunks.read(4)):
                server.sendall(header + chunks.read(size))
            server.sendall(header)

    with tempfile.TemporaryDirectory(prefix="clamd") as folder:
        with socketserver.ThreadingUnixStreamServer(f"{folder}/socket", Front) as front:
            threading.Thread(target=front.serve_forever, args=(0.05,), daemon=True).start()
            try:
                yield f"{folder}/socket"
            finally:
                front.shutdown()
