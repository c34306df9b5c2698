"""The stand-in as a test holds it: started, stopped, made to misbehave, and looked into."""

import datetime
import ipaddress
import socket
import ssl
import threading
from contextlib import suppress

from tests.support.irods.access import GuardedZone
from tests.support.irods.protocol import Agent
from tests.support.irods.zone import HOME, USER, ZONE, parent_of


class IrodsStandIn:
    password = "correct horse"
    collection = f"{HOME}/aips"

    def __init__(self, folder, tls=False):
        self.zone, self.lock = GuardedZone(folder / "vault"), threading.RLock()
        self.certificate = folder / "certificate.pem"
        self.tls = tls_context(self.certificate) if tls else None
        self.calls = []
        """The name of every call so far, such as `data_obj_open`."""
        self.connections = 0
        self.silent = False
        """While true, it accepts connections and answers nothing."""
        self._faults, self._connections, self._stopped = [], [], threading.Event()
        self._socket, self._accepting, self.port = None, None, 0
        self._bind()

    def settings(self, **changes):
        """Those of a replica target, or of anything else that reaches iRODS."""
        tls = {"ca_file": str(self.certificate)} if self.tls else {"tls": False}
        login = {"zone": ZONE, "user": USER, "password": self.password, "collection": self.collection}
        return {"kind": "irods", "host": "127.0.0.1", "port": self.port} | login | tls | changes

    def configure(self, site, name="irods", **changes):
        site.configure(replicas={name: self.settings(**changes)})

    def objects(self, collection=None):
        """The data objects below a collection by relative path, temporary ones included."""
        prefix = f"{collection or self.collection}/"
        with self.lock:
            return {p.removeprefix(prefix): found for p, found in self.zone.objects.items() if p.startswith(prefix)}

    def upload(self, path, data, labels=None):
        """As another client would, by full path. The parent collections are made."""
        with self.lock:
            self.zone.make_collection(parent_of(path))
            handle = self.zone.open_to_write(path, {})
            handle.stream.write(data)
            self.zone.close(handle)
            for name, value in (labels or {}).items():
                self.zone.change_avu("set", "-d", path, (name, value, ""))
            return handle.target

    def fail_next(self, call, how):
        """`drop`: take effect, then cut the connection. `hang`: never answer. `cut`: send half of a block.
        `corrupt`: flip a bit of what was sent. A negative number: refuse with that code."""
        self._faults.append((call, how))

    def start(self):
        self._stopped = threading.Event()
        self._socket.listen(64)
        self._accepting = threading.Thread(target=self._accept, args=(self._socket,), daemon=True)
        self._accepting.start()

    def stop(self):
        """Cut every connection and refuse new ones. The port stays ours."""
        if self._accepting:
            self._stopped.set()
            self._socket.shutdown(socket.SHUT_RDWR)
            self._accepting.join()
            self._socket.close()
            self._accepting = None
            self._bind()
            for connection in list(self._connections):
                with suppress(OSError):
                    connection.shutdown(socket.SHUT_RDWR)

    def take_fault(self, call):
        with self.lock:
            self.calls.append(call)
            fault = next((fault for fault in self._faults if fault[0] == call), None)
            if fault:
                self._faults.remove(fault)
            return fault and fault[1]

    def hang(self):
        self._stopped.wait()
        raise EOFError

    def hang_if_silent(self):
        while self.silent:
            if self._stopped.wait(0.05):
                raise EOFError

    def _bind(self):
        self._socket = socket.socket()
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._socket.bind(("127.0.0.1", self.port))
        self.port = self._socket.getsockname()[1]

    def _accept(self, listener):
        with suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=(listener.accept()[0],), daemon=True).start()

    def _serve(self, connection):
        with connection.dup() as twin:  # TLS takes over the socket itself.
            self._connections.append(twin)
            self.connections += 1
            try:
                Agent(self, connection).serve()
            finally:
                self._connections.remove(twin)


def tls_context(file):
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    name, day = x509.Name.from_rfc4514_string("CN=iRODS stand-in"), datetime.timedelta(days=1)
    builder = x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number(), now - day, now + day)
    address = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    pem = serialization.Encoding.PEM
    file.write_bytes(builder.add_extension(address, critical=False).sign(key, hashes.SHA256()).public_bytes(pem))
    secret = file.with_name("key.pem")
    secret.write_bytes(key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()))
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(file, secret)
    return context
