"""Kafka's access rule for consumer groups, which Tansu lacks, as a relay in front of it.

Software Heritage grants each account the groups that start with its name and a dash. Kafka refuses any other group
when the client asks for its coordinator.
"""

import socket
import socketserver
import struct
import threading
from contextlib import contextmanager, suppress

FIND_COORDINATOR, GROUP_AUTHORIZATION_FAILED = 10, 30


class _Relay(socketserver.StreamRequestHandler):
    def handle(self):
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.server.broker_port)) as broker:
            answers = broker.makefile("rb")
            while request := _frame(self.rfile):
                if (answer := self.refusal(request)) is None:
                    broker.sendall(struct.pack(">i", len(request)) + request)
                    answer = _frame(answers)
                self.wfile.write(struct.pack(">i", len(answer)) + answer)

    def refusal(self, request):
        key, version, correlation, client_length = struct.unpack_from(">hhih", request)
        if key != FIND_COORDINATOR:
            return None
        assert version in (1, 2), "other versions are laid out differently"
        body = request[10 + max(client_length, 0) :]
        group = body[2 : 2 + int.from_bytes(body[:2])].decode()
        self.server.groups_asked.add(group)
        if group.startswith(self.server.allowed_prefix):
            return None
        # No throttling, the error, no message, and no node, host or port.
        return struct.pack(">iihhihi", correlation, 0, GROUP_AUTHORIZATION_FAILED, -1, -1, 0, -1)


def _frame(stream):
    return stream.read(int.from_bytes(stream.read(4)))


@contextmanager
def group_rights(allowed_prefix):
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), _Relay) as front:
        front.daemon_threads, front.port = True, front.server_address[1]
        front.allowed_prefix, front.groups_asked = allowed_prefix, set()
        threading.Thread(target=front.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield front
        finally:
            front.shutdown()
