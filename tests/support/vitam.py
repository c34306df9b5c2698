"""A stand-in for VITAM's external API: a real HTTPS server on loopback, with mutual TLS.

    with running_vitam(tmp_path / "vitam") as vitam:
        vitam.configure(site)
        ...
        assert vitam.archive.tree() == {"letters": None, "letters/a.txt": b"A"}

Its verdicts come from `vitam_archive`, which uses none of the product's code.
"""

import json
import re
import socket
import ssl
import threading
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote

from tests.support import vitam_query
from tests.support.certificates import Authority
from tests.support.needs import shared
from tests.support.vitam_archive import AGENCIES, CONTRACT, Archive, guid

TENANT, ACCESS_CONTRACT = 1, "AC-000001"
BYTES, JSON = "application/octet-stream", "application/json"
CONTEXTS = ("DEFAULT_WORKFLOW", "BLANK_TEST", "FILING_SCHEME", "HOLDING_SCHEME")
ROUTES = (
    ("POST", "/ingest-external/v1/ingests", "ingests:create", "ingest"),
    ("GET", r"/ingest-external/v1/ingests/(\w+)/archivetransferreply", "ingests:id:archivetransfertreply:read", "atr"),
    ("GET", r"/ingest-external/v1/ingests/(\w+)/manifests", "ingests:id:manifests:read", "manifest"),
    ("HEAD", r"/admin-external/v1/operations/(\w+)", "operations:id:read:status", "state"),
    ("GET", "/admin-external/v1/ingestcontracts/(.+)", "ingestcontracts:id:read", "contract"),
    ("GET", "/access-external/v1/logbookoperations", "logbookoperations:read", "logbook"),
    ("GET", r"/access-external/v1/units/(\w+)/objects", "units:id:objects:read:binary", "object"),
    ("GET", r"/access-external/v1/units/(\w+)/objects", "units:id:objects:read:json", "group"),
    ("GET", "/access-external/v1/units", "units:read", "units"),
)


@dataclass
class Operation:
    id: str
    context: str
    token: str | None
    sip: Path
    state: str = "PAUSE"
    status: str = "UNKNOWN"
    atr: bytes | None = None
    manifest: bytes | None = None
    forgotten: bool = False


class StandInVitam:
    def __init__(self, folder):
        self.folder, self.authority = folder, Authority(folder)
        self.certificate, self.key = self.authority.issue("client")
        self._own = self.authority.issue("server")
        self.archive = Archive(folder / "objects")
        self.operations = {}
        self.registered = [self.certificate]
        self.denied = set()
        """Rights that the client lacks."""
        self.allow_header = False
        """allowSslClientHeader. Restart after a change."""
        self.logbook_finds = True
        self.on_tape = False
        self.window = vitam_query.WINDOW
        self.requests = []
        """The name and the X-Qualifier of each request that reached a route."""
        self.may_finish = threading.Event()
        """Clear it to keep operations RUNNING."""
        self.may_finish.set()
        self.fatal = False
        """New operations pause on a FATAL, until `resume`."""
        self.hooks = {}
        """By moment of a POST (`headers`, `block`, `uploaded`), a function. If it returns True, the line is cut."""
        self.answer_with = None
        """An HTTP status that a proxy puts in place of the 202."""
        self.edit_reply = lambda atr: atr
        self.port, self._server, self._lock = 0, None, threading.Lock()

    @property
    def url(self):
        return f"https://127.0.0.1:{self.port}"

    def settings(self, **changes):
        """The section `vitam` of a site that uses this server."""
        files = {"certificate": self.certificate, "key": self.key, "ca_file": self.authority.certificate}
        given = {"url": self.url, "tenant": TENANT, "access_contract": ACCESS_CONTRACT, "poll_interval": "0.2s"}
        return given | {name: str(file) for name, file in files.items()} | changes

    def configure(self, site, **changes):
        agencies = {"archival_agency": AGENCIES[0], "transferring_agency": AGENCIES[1]}
        seda = {"archival_agreement": CONTRACT, "originating_agency": AGENCIES[1], **agencies}
        site.configure(vitam=self.settings(**changes), seda=seda)

    def start(self):
        """Also after `stop`: on the same port, with all that it knew."""
        tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        tls.load_cert_chain(*self._own)
        tls.load_verify_locations(self.authority.certificate)
        tls.verify_mode = ssl.CERT_OPTIONAL if self.allow_header else ssl.CERT_REQUIRED
        self._server = _Server(("127.0.0.1", self.port), _Handler)
        self._server.vitam, self._server.tls, self._server.links = self, tls, set()
        self.port = self._server.server_port
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    def stop(self):
        if server := self._server:
            self._server = None
            server.shutdown()
            server.server_close()
            for link in list(server.links):
                with suppress(OSError):
                    socket.socket.shutdown(link, socket.SHUT_RDWR)

    def verdicts(self):
        """The status of each ingest that has ended, oldest first. Blank tests are left out."""
        return [o.status for o in self.operations.values() if o.state == "COMPLETED" and o.context != "BLANK_TEST"]

    def resume(self):
        """What an operator does after a FATAL."""
        self.fatal = False
        for operation in list(self.operations.values()):
            if operation.status == "FATAL":
                self.process(operation)

    def process(self, operation):
        operation.state, operation.status = ("PAUSE", "FATAL") if self.fatal else ("RUNNING", "OK")
        if operation.state == "RUNNING":
            self.may_finish.wait()
            with self._lock:
                status, atr, manifest = self.archive.ingest(
                    operation.id, operation.sip, operation.context == "BLANK_TEST"
                )
            operation.atr, operation.manifest = atr and self.edit_reply(atr), manifest
            operation.status, operation.state = status, "PAUSE" if status == "FATAL" else "COMPLETED"


@contextmanager
def running_vitam(folder):
    shared("schemas")  # Here, since a skip in the server's thread would only leave the test waiting.
    vitam = StandInVitam(folder)
    vitam.start()
    try:
        yield vitam
    finally:
        vitam.stop()


class _Server(ThreadingHTTPServer):
    def finish_request(self, request, address):
        with suppress(OSError), self.tls.wrap_socket(request, server_side=True) as link:
            self.links.add(link)
            super().finish_request(link, address)


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *_):
        pass

    def dispatch(self):
        self.vitam, self.request_id = self.server.vitam, guid("aeea")
        method = self.headers.get("X-Http-Method-Override", self.command)
        if re.fullmatch("/(ingest|access|admin)-external/v1/status", self.path):
            return self.answer(204)
        for verb, pattern, right, name in ROUTES:
            if name == "object" and self.headers.get("Accept") == JSON:
                continue
            if verb == method and (match := re.fullmatch(pattern, self.path)):
                self.vitam.requests.append((name, self.headers.get("X-Qualifier")))
                refusal = self.refusal(right)
                return self.refuse(*refusal) if refusal else getattr(self, f"serve_{name}")(*match.groups())
        return self.refuse(404, "No such route")

    do_GET = do_POST = do_HEAD = dispatch

    def refusal(self, right):
        for name, value in self.headers.items():
            plain = re.fullmatch(r"[a-zA-Z0-9()\-=*.?;,+/:&_ ]{0,5000}", value) and ".." not in value
            if not plain and name.upper() != "X-SSL-CLIENT-CERT":
                return 412, f"Header {name} is not sane"
        if not self.headers.get("X-Tenant-Id", "").isdigit():
            return 412, "No tenant"
        known = [ssl.PEM_cert_to_DER_cert(file.read_text()) for file in self.vitam.registered]
        if int(self.headers["X-Tenant-Id"]) != TENANT or self.client_certificate() not in known:
            return 401, "Unknown tenant or certificate"
        if right in self.vitam.denied:
            return 401, "Permission not found in security profile"
        if self.path.startswith("/access-external") and self.headers.get("X-Access-Contract-Id") != ACCESS_CONTRACT:
            return 401, "Unknown access contract"
        return None

    def client_certificate(self):
        presented, header = self.connection.getpeercert(binary_form=True), self.headers.get("X-SSL-CLIENT-CERT")
        if presented or not (header and self.vitam.allow_header):
            return presented
        with suppress(ValueError):
            return ssl.PEM_cert_to_DER_cert(unquote(header.replace("+", " ")) if "BEGIN%20" in header else header)
        return None

    def body(self):
        """Raises EOFError if the upload is cut."""
        if self.headers.get("Transfer-Encoding") != "chunked":
            yield from self.exactly(int(self.headers.get("Content-Length", 0)))
            return
        while (line := self.rfile.readline()).endswith(b"\r\n"):
            yield from self.exactly(int(line, 16))
            self.rfile.readline()
            if int(line, 16) == 0:
                return
        raise EOFError

    def exactly(self, size):
        while size:
            if not (block := self.rfile.read(min(size, 1 << 20))):
                raise EOFError
            size -= len(block)
            yield block

    def answer(self, status, body=b"", kind=BYTES, state=None):
        self.send_response(status)
        headers = {"X-Request-Id": self.request_id, "Content-Type": kind, "Content-Length": len(body)}
        if state:
            headers |= {"X-Global-Execution-State": state[0], "X-Global-Execution-Status": state[1]}
        for name, value in headers.items():
            self.send_header(name, str(value))
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)

    def error(self, status, message):
        self.answer(status, json.dumps({"httpCode": status, "message": message}).encode(), "application/json")

    def refuse(self, status, message):
        self.skip_body()
        self.error(status, message)

    def skip_body(self):
        with suppress(EOFError):
            for _ in self.body():
                pass

    def cut(self, moment):
        self.close_connection = bool(self.vitam.hooks.get(moment, lambda: False)())
        return self.close_connection

    def serve_ingest(self):
        if self.headers.get("Content-Type") != BYTES:
            return self.refuse(415, "Unsupported media type")
        if self.headers.get("X-Action") not in ("RESUME", "NEXT"):
            return self.refuse(500, "No action")
        if (context := self.headers.get("X-Context-Id")) not in CONTEXTS:
            self.skip_body()
            atr = self.vitam.archive.upload_refusal(self.request_id)
            return self.answer(503, atr, state=("COMPLETED", "FATAL"))
        if self.cut("headers"):
            return None
        sip = self.vitam.folder / f"{self.request_id}.sip"
        operation = Operation(self.request_id, context, self.headers.get("X-Application-Id"), sip)
        self.vitam.operations[operation.id] = operation
        try:
            with sip.open("wb") as stream:
                for block in self.body():
                    stream.write(block)
                    if self.cut("block"):
                        return None
        except EOFError:
            self.close_connection = True
            return None
        if self.headers["X-Action"] == "RESUME":
            threading.Thread(target=self.vitam.process, args=(operation,), daemon=True).start()
        if self.cut("uploaded"):
            return None
        if self.vitam.answer_with:
            return self.answer(self.vitam.answer_with, b"<html>The proxy gave up.</html>", "text/html")
        return self.answer(202, state=("PAUSE", "UNKNOWN"))

    def serve_atr(self, operation_id, document="atr"):
        if not re.search(r"application/octet-stream|\*/\*", self.headers.get("Accept", "*/*")):
            return self.error(406, "Not acceptable")
        found = getattr(self.vitam.operations.get(operation_id), document, None)
        return self.answer(200, found) if found else self.error(404, "Not found")

    def serve_manifest(self, operation_id):
        return self.serve_atr(operation_id, "manifest")

    def serve_state(self, operation_id):
        operation = self.vitam.operations.get(operation_id)
        if operation is None or operation.forgotten:
            return self.error(500, "Workflow not found")
        state = operation.state, operation.status
        return self.answer(200 if state[0] == "COMPLETED" else 202, state=state)

    def serve_contract(self, name):
        if (contract := self.vitam.archive.contracts.get(unquote(name))) is None:
            return self.error(404, "Ingest contract not found")
        found = {"httpCode": 200, "$hits": {"total": 1}, "$results": [{"Identifier": unquote(name), **contract}]}
        return self.answer(200, json.dumps(found).encode(), "application/json")

    def serve_logbook(self):
        query = json.loads(b"".join(self.body()) or "{}")
        if self.headers.get("Content-Type") != "application/json" or not {"$query", "$projection"} <= query.keys():
            return self.error(400, "Bad query")
        wanted = [next(iter(term["$eq"].items())) for term in query["$query"].get("$and", [query["$query"]])]
        rows = [
            {
                "#id": o.id,
                "evIdAppSession": o.token,
                "evTypeProc": "INGEST_TEST" if o.context == "BLANK_TEST" else "INGEST",
            }
            for o in self.vitam.operations.values()
            if self.vitam.logbook_finds
        ]
        hits = [row for row in rows if all(str(row.get(key)).lower() == value.lower() for key, value in wanted)]
        found = {"httpCode": 200, "$hits": {"total": len(hits)}, "$results": hits}
        return self.answer(200, json.dumps(found).encode(), "application/json")

    def answer_query(self, answer_to):
        body = b"".join(self.body())
        if self.headers.get("Content-Type") != JSON:
            return self.error(415, "Unsupported media type")
        try:
            found = answer_to(json.loads(body))
        except vitam_query.BadQuery as fault:
            return self.error(400, str(fault))
        return self.answer(200, json.dumps(found).encode(), JSON) if found else self.error(404, "Unit not found")

    def serve_units(self):
        documents = [unit.document() for unit in list(self.vitam.archive.units.values())]
        return self.answer_query(lambda query: vitam_query.select(query, documents, self.vitam.window))

    def serve_group(self, unit_id):
        def group(query):
            if query.keys() != {"$projection"} or vitam_query.fields_of(query["$projection"]):
                raise vitam_query.BadQuery("Only an empty $projection is known here")
            if not (unit := self.vitam.archive.units.get(unit_id)) or not unit.digests:
                return None
            usages = {}
            for version, digest in unit.digests.items():
                stated = {"DataObjectVersion": version, "Algorithm": "SHA-512", "MessageDigest": digest}
                usages.setdefault(version.partition("_")[0], []).append(stated)
            qualifiers = [{"qualifier": usage, "versions": versions} for usage, versions in usages.items()]
            return {"httpCode": 200, "$hits": {"total": 1}, "$results": [{"#qualifiers": qualifiers}]}

        return self.answer_query(group)

    def serve_object(self, unit_id):
        usage, number = self.headers.get("X-Qualifier"), self.headers.get("X-Version")
        if not (usage and number) or self.headers.get("Accept") != BYTES:
            return self.error(412, "X-Qualifier and X-Version are needed")
        unit = self.vitam.archive.units.get(unit_id)
        if not unit or not (file := unit.objects.get(f"{usage}_{number}")):
            return self.error(404, "No such object")
        if not file.exists():
            return self.error(500, "The storage offer has lost it")
        return self.error(460, "Unavailable data") if self.vitam.on_tape else self.answer(200, file.read_bytes())
