"""iRODS, through python-irodsclient. Only the child process imports this: use `target.Target`."""

import base64
import re
import ssl
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from irods import exception as ex
from irods.column import Like
from irods.manager.data_object_manager import Server_Checksum_Warning
from irods.message import RErrorStack, set_default_XML_by_name
from irods.meta import iRODSMeta
from irods.models import Collection, DataObject, DataObjectMeta
from irods.session import iRODSSession

from pipeline.connectors import driver
from pipeline.connectors.driver import BLOCK, Absent, Allow, BadKey, Conflict, Content, Driver, Listed, Verdict
from pipeline.errors import MunimentError, Unavailable
from pipeline.settings.replicas import IrodsSettings

_STALE, _GOOD = "0", "1"
_AVU_BYTES = 2600  # Longer values are stored, and then make every AVU of the object unreadable.
_WRONG_BYTES = {-314000, -401000, -512000}
_NO_VAULT_FILE = {-516002, -510002}
_NOTHING_TO_RENAME = -528002
_NOT_THERE = (ex.DoesNotExist, ex.OBJ_PATH_DOES_NOT_EXIST, ex.CAT_NO_ROWS_FOUND, ex.CAT_UNKNOWN_FILE)
_REMEDIES = {
    "CAT_INVALID_AUTHENTICATION": "refuses the password. Mend the setting password",
    "PAM_AUTH_PASSWORD_FAILED": "refuses the password. Mend the setting password",
    "CAT_INVALID_USER": "does not know the user. Mend the settings user and zone",
    "CAT_NO_ACCESS_PERMISSION": "denies access. Ask its administrator to let the user own the collection",
    "SYS_RESC_DOES_NOT_EXIST": "does not know the resource. Mend the setting resource",
    "DIRECT_CHILD_ACCESS": "wants a root resource. Mend the setting resource",
    "SYS_RESC_QUOTA_EXCEEDED": "says that the quota is used up. Ask its administrator for more",
    "UNIX_FILE_WRITE_ERR": "cannot write to its disk, which may be full. Tell its administrator",
    "USER_FILE_TOO_LARGE": "has too little free space. Tell its administrator",
    "HIERARCHY_ERROR": "has the object locked, or its resource is down",
}


class IrodsDriver(Driver):
    def __init__(self, settings: IrodsSettings, allow: Allow) -> None:
        super().__init__(allow)
        # With the standard parser, one control character in a name breaks the listing of its whole collection.
        set_default_XML_by_name("QUASI_XML")
        self._settings = settings
        self._session = iRODSSession(
            host=settings.host,
            port=settings.port,
            zone=settings.zone,
            user=settings.user,
            password=settings.password.get_secret_value(),
            authentication_scheme=settings.authentication,
            connection_timeout=None,  # The parent keeps the time, since it knows how long a checksum may take.
            application_name="muniment",
            **_tls(settings),
        )
        self._objects, self._collections = self._session.data_objects, self._session.collections

    def check(self) -> str:
        settings = self._settings
        there = "" if self._collections.exists(settings.collection) else ", which is not there yet"
        version = ".".join(map(str, self._session.server_version))
        how = "with TLS" if settings.tls else "without TLS"
        return f"iRODS {version} at {settings.host}:{settings.port}, {how}, collection {settings.collection}{there}"

    def upload(self, key: str, source: Path, content: Content, labels: Mapping[str, str]) -> None:
        partial = driver.partial_key(key)
        self._make_parent(key)
        self._sweep(key)
        try:
            self._send(source, partial, content)
            self.rename(partial, key)
        except (ex.iRODSException, KeyError, MunimentError):
            with suppress(Exception):
                self._session.cleanup()  # Also undoes a rename that the server has left half done.
                self.delete(partial)
            raise
        self.label(key, labels)  # Last: EUDAT's rules act on the AVUs, under the name that the object then has.

    def verify(self, key: str, content: Content) -> Verdict:
        replicas = self._replicas(key)
        good = [row for row in replicas if row[DataObject.replica_status] == _GOOD]
        if any(row[DataObject.replica_status] not in (_STALE, _GOOD) for row in replicas):
            raise Unavailable(f"{key} is locked by a write. If none is running, ask the iRODS administrator.")
        if replicas and not good:
            return Verdict("damaged", "iRODS has no good replica of it.")
        # The server compares the bytes with its own checksum, which proves nothing unless that is ours.
        if not good or any(row[DataObject.checksum] != _sha2(content) for row in good):
            return super().verify(key, content)
        self.allow(content.size * len(good))
        try:
            self._objects.chksum(self._path(key), verifyChksum="", r_error=RErrorStack())
        except Server_Checksum_Warning as warning:
            faults = [finding for finding in warning.response if finding["severity"] != "info"]
            codes = {int(finding["error_code"]) for finding in faults}
            detail = "iRODS says: " + " ".join(finding["message"].strip() for finding in faults)
            if codes & _NO_VAULT_FILE:
                return Verdict("missing" if len(good) == 1 else "damaged", detail)
            if codes & _WRONG_BYTES:
                return Verdict("damaged", detail)
            if faults:
                return super().verify(key, content)
        except (ex.iRODSException, KeyError):  # Some names, and some resources, defeat the server's own check.
            return super().verify(key, content)
        return Verdict("verified", "The server read it, and computed its SHA-256 anew.")

    def blocks(self, key: str, start: int, length: int | None) -> Iterator[bytes]:
        try:
            stream = self._objects.open(self._path(key), "r")
        except (*_NOT_THERE, ex.UNIX_FILE_OPEN_ERR) as error:
            self._session.cleanup()  # A refused open leaks its connection.
            if isinstance(error, ex.UNIX_FILE_OPEN_ERR) and error.code not in _NO_VAULT_FILE:
                raise
            raise Absent(f"{key} is not there.") from None
        if start:
            stream.seek(start)
        yield from driver.read_blocks(stream, length)
        stream.close()

    def stat(self, key: str) -> Listed | None:
        replicas = self._replicas(key)
        return _listed(key, replicas) if replicas else None

    def listing(self, folder: str) -> Iterable[Listed]:
        columns = (DataObject.name, DataObject.replica_status, DataObject.size, DataObject.modify_time)
        replicas: dict[str, list[Any]] = {}
        for row in self._below(folder, (*columns, DataObject.checksum)):
            replicas.setdefault(self._key(f"{row[Collection.name]}/{row[DataObject.name]}"), []).append(row)
        return [_listed(key, rows) for key, rows in replicas.items()]

    def folders(self, folder: str) -> list[Listed]:
        rows = [
            row for row in self._below(folder, [Collection.modify_time]) if row[Collection.name] != self._path(folder)
        ]
        return sorted(Listed(self._key(r[Collection.name]), 0, r[Collection.modify_time].timestamp()) for r in rows)

    def rename(self, key: str, new_key: str) -> None:
        self._make_parent(new_key)
        if self._collections.exists(self._path(new_key)):  # The client would move it inside.
            raise Conflict(f"{new_key} is there already, as a collection.")
        try:
            self._objects.move(self._path(key), self._path(new_key))
        except ex.CAT_NAME_EXISTS_AS_DATAOBJ:
            raise Unavailable(f"{new_key} was written by someone else meanwhile.") from None

    def set_aside(self, key: str) -> str:
        try:
            self.rename(key, aside := driver.aside_key(key))
        except ex.UNIX_FILE_RENAME_ERR as error:
            # A vault file is gone. With a second replica the move has happened all the same; without, nothing is left.
            self._session.cleanup()
            if error.code != _NOTHING_TO_RENAME or len(self._replicas(key)) > 1:
                raise
            self.delete(key)
        return aside

    def delete(self, key: str) -> None:
        with suppress(*_NOT_THERE):
            self._objects.unlink(self._path(key), force=True)

    def delete_folder(self, folder: str) -> bool:
        if self.listing(folder):
            return False
        for empty in [*(listed.key for listed in reversed(self.folders(folder))), folder]:
            try:  # One by one, so that the server refuses if a file has arrived meanwhile.
                if self._collections.exists(self._path(empty)):
                    self._collections.remove(self._path(empty), recurse=False, force=True)
            except (ex.CAT_COLLECTION_NOT_EMPTY, ex.SYS_COLLECTION_NOT_EMPTY):
                return False
        return True

    def labels(self, key: str) -> dict[str, str]:
        found = self._session.metadata.get(self._model(key), self._path(key))
        return {avu.name: avu.value for avu in sorted(found, key=lambda avu: int(avu.avu_id))}

    def all_labels(self) -> dict[str, dict[str, str]]:
        found: dict[str, dict[str, str]] = {}
        for row in self._below("", (DataObject.name, DataObjectMeta.name, DataObjectMeta.value)):
            labels = found.setdefault(self._key(f"{row[Collection.name]}/{row[DataObject.name]}"), {})
            labels[row[DataObjectMeta.name]] = row[DataObjectMeta.value]
        return found

    def label(self, key: str, labels: Mapping[str, str]) -> None:
        model, path = self._model(key) if labels else None, self._path(key)
        for name, value in labels.items():
            if value := value.encode(errors="backslashreplace")[:_AVU_BYTES].decode(errors="ignore"):
                self._session.metadata.set(model, path, iRODSMeta(name, value))
            else:
                for avu in (avu for avu in self._session.metadata.get(model, path) if avu.name == name):
                    self._session.metadata.remove(model, path, avu)

    def explain(self, error: Exception) -> str:
        server = f"iRODS at {self._settings.host}:{self._settings.port}"
        if isinstance(error, ssl.SSLCertVerificationError):
            cause = error.verify_message.rstrip(".")
            return f"{server} has a certificate that is not trusted: {cause}. Mend the setting ca_file or host."
        if isinstance(error, ex.NetworkException) and "negotiation" in str(error):
            return f"{server} does not offer TLS. Have it enabled; or on a trusted network, set 'tls: false'."
        if isinstance(error, ex.NetworkException):
            hint = "" if self._settings.tls or "connect" in str(error) else " It may also insist on 'tls: true'."
            return f"{server} cannot be reached, or dropped the connection.{hint}"
        name = next((kind.__name__ for kind in type(error).__mro__ if kind.__name__ in _REMEDIES), None)
        if name:
            return f"{server} {_REMEDIES[name]} ({name})."
        if isinstance(error, OSError):
            return f"{error.filename or server}: {error.strerror or error}."
        return f"{server} answered {error!r}."

    def close(self) -> None:
        with suppress(Exception):
            self._session.cleanup()

    def _send(self, source: Path, key: str, content: Content) -> None:
        resource, sent = self._settings.resource, 0

        def progress(size: int) -> None:
            nonlocal sent
            sent += size
            self.allow(BLOCK if sent < content.size else content.size)

        self.allow(min(BLOCK, content.size))
        options = {"dataSize": content.size, "verifyChksum": _sha2(content)}
        options |= {"destRescName": resource} if resource else {}
        try:  # One thread: a parallel put that loses a connection never returns.
            self._objects.put(str(source), self._path(key), num_threads=1, updatables=progress, **options)
        except ex.USER_CHKSUM_MISMATCH:
            self.require_source(source, content)
            raise Unavailable("The bytes that reached iRODS differ from those that were sent.") from None
        good = [row for row in self._replicas(key) if row[DataObject.replica_status] == _GOOD]
        if resource and good and not any(row[DataObject.resc_hier].split(";")[0] == resource for row in good):
            raise Unavailable(f"The resource {resource} is down: iRODS used another, so the upload was withdrawn.")
        # The server stores the checksum only once it has read the bytes back and found them to match.
        if not good or any(
            (r[DataObject.size], r[DataObject.checksum]) != (content.size, _sha2(content)) for r in good
        ):
            if (verdict := self.verify(key, content)).state != "verified":
                raise Unavailable(f"The upload did not verify. {verdict.detail}")

    def _sweep(self, key: str) -> None:
        """Delete what a killed upload left. One that is still locked stays until a later try."""
        parent = self._path(key).rpartition("/")[0]
        leftovers = Like(DataObject.name, f"{driver.partial_prefix(key)}%")
        for row in list(self._query(DataObject.name).filter(Collection.name == parent, leftovers)):
            with suppress(ex.iRODSException, KeyError):
                self._objects.unlink(f"{parent}/{row[DataObject.name]}", force=True)

    def _make_parent(self, key: str) -> None:
        path = self._path(key)
        if len(path.encode()) > 1024 or any(len(part.encode()) > 255 for part in key.split("/")):
            raise BadKey(f"{key} is too long for iRODS, which takes 255 bytes in a name and 1,024 in a path.")
        if re.search(r"'\s*\|\|", path):
            raise BadKey(f"{key} has a quote followed by ||, and iRODS cannot find such a name again. Rename the file.")
        if not self._collections.exists(parent := path.rpartition("/")[0]):
            try:
                self._collections.create(parent)
            except ex.CAT_NAME_EXISTS_AS_DATAOBJ:
                raise Conflict(f"A folder of {key} is there already, as a file.") from None
            except ex.SYS_INVALID_INPUT_PARAM:  # Its answer where no collection above can be seen.
                raise Unavailable(
                    f"iRODS denies access to {parent}. Check the setting collection, and its rights."
                ) from None
            except (ex.CollectionDoesNotExist, ex.CATALOG_ALREADY_HAS_ITEM_BY_THAT_NAME):  # Two creators raced.
                self._collections.create(parent)

    def _replicas(self, key: str) -> list[Any]:
        parent, _, name = self._path(key).rpartition("/")
        columns = (DataObject.replica_status, DataObject.size, DataObject.checksum, DataObject.modify_time)
        query = self._query(DataObject.resc_hier, *columns)
        return list(query.filter(Collection.name == parent, DataObject.name == name))

    def _below(self, folder: str, columns: Iterable[Any]) -> list[Any]:
        root, rows = self._path(folder), []
        for where in (Collection.name == root, Like(Collection.name, re.sub(r"([\\%_])", r"\\\1", root) + "/%")):
            for page in self._query(Collection.name, *columns).filter(where).get_batches():
                rows += list(page)
                self.allow(0)
        return rows

    def _query(self, *columns: Any) -> Any:
        if len(self._session.pool.idle | self._session.pool.active) > 1:
            self._session.cleanup()  # A cursor lives on one connection, and each page takes any from the pool.
        return self._session.query(*columns).add_keyword("zone", self._settings.collection.split("/")[1])

    def _model(self, key: str) -> Any:
        return Collection if self._collections.exists(self._path(key)) else DataObject

    def _path(self, key: str) -> str:
        return f"{self._settings.collection}/{key}".removesuffix("/")

    def _key(self, path: str) -> str:
        return path.removeprefix(f"{self._settings.collection}/")


def _listed(key: str, replicas: list[Any]) -> Listed:
    best = max(replicas, key=lambda row: (row[DataObject.replica_status] == _GOOD, row[DataObject.modify_time]))
    ready = max(row[DataObject.replica_status] for row in replicas) == _GOOD
    modified = best[DataObject.modify_time].timestamp()
    return Listed(key, best[DataObject.size], modified, ready, best[DataObject.checksum] or "")


def _sha2(content: Content) -> str:
    return f"sha2:{base64.b64encode(bytes.fromhex(content.sha256)).decode()}"


def _tls(settings: IrodsSettings) -> dict[str, Any]:
    """The client falls back to plain TCP, or checks no certificate, unless it is given all of these."""
    if not settings.tls:
        return {}
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
    except OSError as error:
        raise Unavailable(f"The ca_file {settings.ca_file} cannot be read: {error.strerror}. Mend it.") from None
    return {
        "client_server_negotiation": "request_server_negotiation",
        "client_server_policy": "CS_NEG_REQUIRE",
        "ssl_context": context,
        "encryption_algorithm": "AES-256-CBC",
        "encryption_key_size": 32,
        "encryption_salt_size": 8,
        "encryption_num_hash_rounds": 16,
    }
