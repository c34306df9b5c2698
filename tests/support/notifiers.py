"""On loopback: a stand-in for Jira that enforces its documented rules, a webhook receiver, and a real SMTP server."""

import base64
import email
import email.policy
import json
import re
import ssl
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from tests.support.certificates import Authority
from tests.support.site import free_port

USER, TOKEN = "robot@example.org", "test-token"


def server_context(authority):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(*authority.issue("server"))
    return context


class Handler(BaseHTTPRequestHandler):
    def handle_any(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        answer = self.server.owner.answer(self, body)
        if answer is None:
            return
        status, value, *headers = answer
        data = json.dumps(value).encode()
        self.send_response(status)
        for header in [("Content-Type", "application/json"), ("Content-Length", len(data)), *headers]:
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(data)

    do_GET = do_POST = handle_any

    def log_message(self, *_):
        pass


class HttpsServer:
    def __init__(self, folder):
        self.authority, self.port, self._server = Authority(folder), free_port(), None
        self.url, self._context = f"https://127.0.0.1:{self.port}", server_context(self.authority)

    def start(self):
        self._server = ThreadingHTTPServer(("127.0.0.1", self.port), Handler)
        self._server.owner = self
        self._server.socket = self._context.wrap_socket(self._server.socket, server_side=True)
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    def stop(self):
        if self._server:
            self._server.shutdown()
            self._server.server_close()
            self._server = None


class Jira(HttpsServer):
    """`faults` are met by the next comments in turn: "lose the reply", "lose the request", or a whole answer."""

    PAGE = 3
    """A server may give fewer than were asked for."""

    def __init__(self, folder, cloud=True):
        super().__init__(folder)
        self.cloud, self.tickets, self.faults = cloud, {"CULAR-1": [], "CULAR-2": []}, []

    def configure(self, site, **changes):
        settings = {"url": self.url, "token": TOKEN, "ca_file": self.authority.certificate}
        site.configure(notifications={"jira": settings | ({"user": USER} if self.cloud else {}) | changes})

    def statuses(self, ticket="CULAR-1"):
        """The step and the status of each comment."""
        return [
            tuple(re.search(rf"^{label}: +(.*)", body, re.M)[1] for label in ("Step", "Status"))
            for body in self.tickets[ticket]
        ]

    def answer(self, request, body):
        basic = base64.b64encode(f"{USER}:{TOKEN}".encode()).decode()
        if request.headers["Authorization"] != (f"Basic {basic}" if self.cloud else f"Bearer {TOKEN}"):
            return 401, {"errorMessages": ["You are not authenticated."], "errors": {}}
        url = urlsplit(request.path)
        if url.path == "/rest/api/2/myself":
            return 200, {"displayName": "Robot"}
        route = re.fullmatch("/rest/api/2/issue/([^/]+)/comment", url.path)
        if not route or route[1] not in self.tickets:
            return 404, {"errorMessages": ["Issue does not exist."], "errors": {}}
        comments = self.tickets[route[1]]
        if request.command == "GET":
            start = int(parse_qs(url.query).get("startAt", [0])[0])
            page = [{"body": text} for text in comments[start : start + self.PAGE]]
            return 200, {"startAt": start, "maxResults": self.PAGE, "total": len(comments), "comments": page}
        if request.headers["Content-Type"] != "application/json":
            return 415, {}
        text = json.loads(body).get("body")
        if not isinstance(text, str) or not 0 < len(text.encode("utf-16-le")) // 2 <= 32767:
            return 400, {"errorMessages": [], "errors": {"comment": "The comment is empty or too long."}}
        fault = self.faults.pop(0) if self.faults else None
        if fault in (None, "lose the reply"):
            comments.append(text)
        if fault is None:
            return 201, {"id": str(len(comments)), "body": text}
        return None if isinstance(fault, str) else fault


class Hook(HttpsServer):
    def __init__(self, folder):
        super().__init__(folder)
        self.requests = []

    def configure(self, site, **changes):
        settings = {"url": f"{self.url}/hook/private-part", "ca_file": self.authority.certificate}
        site.configure(notifications={"webhook": settings | changes})

    @property
    def notices(self):
        return [json.loads(body) for _, body in self.requests]

    def answer(self, request, body):
        if request.command == "POST":
            self.requests.append((request.headers, body))
        return 200, {}


class MailServer:
    """aiosmtpd, which demands TLS and a login, and knows no mailbox named `nobody`."""

    def __init__(self, folder, security="starttls"):
        self.authority, self.port, self.security = Authority(folder), free_port(), security
        self.messages, self._controller, self._context = [], None, server_context(self.authority)

    def configure(self, site, **changes):
        settings = {"host": "127.0.0.1", "port": self.port, "security": self.security, "user": USER, "password": TOKEN}
        settings |= {"sender": "muniment@example.org", "to": "desk@example.org", "ca_file": self.authority.certificate}
        site.configure(notifications={"mail": settings | changes})

    def start(self):
        def authenticate(server, session, envelope, mechanism, given):
            return AuthResult(success=(given.login, given.password) == (USER.encode(), TOKEN.encode()), handled=False)

        tls = {"tls_context": self._context, "require_starttls": True}
        if self.security == "tls":
            tls = {"ssl_context": self._context, "auth_require_tls": False}
        self._controller = Controller(self, "127.0.0.1", self.port, ready_timeout=60, authenticator=authenticate, **tls)
        self._controller.start()

    def stop(self):
        if self._controller:
            self._controller.stop()
            self._controller = None

    async def handle_RCPT(self, server, session, envelope, address, options):
        if not session.authenticated:
            return "530 Log in first"
        if address.startswith("nobody@"):
            return "550 No such mailbox"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        self.messages.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"


@contextmanager
def running(server):
    server.start()
    try:
        yield server
    finally:
        server.stop()
