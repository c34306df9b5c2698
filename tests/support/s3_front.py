"""What neither rclone nor Swift does here, laid over a real server: TLS, cold storage, and a network that fails."""

import http.client
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs

from tests.support.irods.server import tls_context


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"  # So that it answers "Expect: 100-continue".

    def relay(self):
        front, path = self.server, self.path.partition("?")[0]
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        front.requests.append((self.command, self.path, self.headers))
        copied = self.headers.get("x-amz-copy-source")
        if (self.command == "GET" and path in front.cold) or (copied and f"/{copied.lstrip('/')}" in front.cold):
            return self.refuse(403, "InvalidObjectState")
        if front.denied & parse_qs(self.path.partition("?")[2], keep_blank_values=True).keys():
            return self.refuse(403, "AccessDenied")
        if "If-None-Match" in self.headers and front.condition_status:
            return self.refuse(front.condition_status, "Refused")
        server = http.client.HTTPConnection("127.0.0.1", front.behind)
        server.request(self.command, self.path, body, dict(self.headers))
        data = (reply := server.getresponse()).read()
        server.close()
        if self.command == "PUT" and self.headers.get("x-amz-storage-class") in ("GLACIER", "DEEP_ARCHIVE"):
            front.cold.add(path)
        self.send_response_only(reply.status)
        for name, value in reply.getheaders():
            if name.lower() not in ("transfer-encoding", "connection"):
                self.send_header(name, value)
        self.send_header("Connection", "close")
        self.end_headers()
        if self.command == "GET" and front.cuts:
            front.cuts, data = front.cuts - 1, data[: len(data) // 2]
        self.wfile.write(data)

    do_GET = do_PUT = do_POST = do_HEAD = do_DELETE = relay

    def refuse(self, status, code):
        self.send_response(status)
        self.send_header("Connection", "close")
        self.end_headers()
        self.wfile.write(f"<Error><Code>{code}</Code><Message>No.</Message></Error>".encode())

    def log_message(self, *_):
        pass


@contextmanager
def in_front_of(bucket, folder):
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as front:
        front.socket = tls_context(folder / "s3.pem").wrap_socket(front.socket, server_side=True)
        front.behind, front.requests, front.cold, front.cuts, front.condition_status = (
            bucket.server.port,
            [],
            set(),
            0,
            0,
        )
        front.denied = set()  # Parameters of the query, such as `versions`, that the keys have no right to.
        where = {"endpoint": f"https://127.0.0.1:{front.server_port}", "ca_file": str(folder / "s3.pem")}
        front.settings, front.bucket = bucket.settings | where, bucket
        threading.Thread(target=front.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield front
        finally:
            front.shutdown()
