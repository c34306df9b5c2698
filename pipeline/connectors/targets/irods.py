"""iRODS, through python-irodsclient. Only the child process imports this: use `target.Target`."""

import hashlib
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from irods import exception as ex
from irods.column import Like
from irods.manager.data_object_manager import Server_Checksum_Warning
from irods.message import RErrorStack
from irods.meta import iRODSMeta
from irods.models import Collection, DataObject, DataObjectMeta

from pipeline.connectors.targets import driver
from pipeline.connectors.targets.driver import (
    BLOCK,
    Absent,
    Allow,
    BadKey,
    Conflict,
    Content,
    CopyCheck,
    Driver,
    Listed,
)
from pipeline.connectors.targets.irods_session import explain, open_session, refuses_hash_scheme
from pipeline.errors import MunimentError, Unavailable
from pipeline.formats.irods_checksum import sha2_checksum
from pipeline.settings.replicas import IrodsSettings

_STALE, _GOOD = "0", "1"
_AVU_BYTES = 2600  # Longer values are stored, and then make every AVU of the object unreadable.
_WRONG_BYTES = {-314000, -401000, -512000}
_NO_VAULT_FILE = {-516002, -510002}
_NOTHING_TO_RENAME = -528002
_NOT_THERE = (ex.DoesNotExist, ex.OBJ_PATH_DOES_NOT_EXIST, ex.CAT_NO_ROWS_FOUND, ex.CAT_UNKNOWN_FILE)


class IrodsDriver(Driver):
    def __init__(self, settings: IrodsSettings, allow: Allow) -> None:
        super().__init__(allow)
        self._settings = settings
        self._refused_sha256 = False
        self._session = open_session(settings)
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

    def verify(self, key: str, content: Content) -> CopyCheck:
        replicas = self._replicas(key)
        good = [row for row in replicas if row[DataObject.replica_status] == _GOOD]
        if any(row[DataObject.replica_status] not in (_STALE, _GOOD) for row in replicas):
            raise Unavailable(f"{key} is locked by a write. If none is running, ask the iRODS administrator.")
        if replicas and not good:
            return CopyCheck("damaged", "iRODS has no good replica of it.")
        if not good:
            return CopyCheck("missing", "It is not there.")
        # The server compares the bytes with its own checksum, which proves nothing unless that is ours.
        if all(row[DataObject.checksum] == sha2_checksum(content.sha256) for row in good):
            if verdict := self._verify_on_server(key, content, len(good)):
                return verdict
        return super().verify(key, content) if len(replicas) == 1 else self._read_back(key, content, good)

    def _verify_on_server(self, key: str, content: Content, replicas: int) -> CopyCheck | None:
        """Have each good replica compared with its stored checksum. None if the server cannot say."""
        self.allow(content.size * replicas)
        try:
            self._objects.chksum(self._path(key), verifyChksum="", r_error=RErrorStack())
        except Server_Checksum_Warning as warning:
            faults = [finding for finding in warning.response if finding["severity"] != "info"]
            codes = {int(finding["error_code"]) for finding in faults}
            detail = "iRODS says: " + " ".join(finding["message"].strip() for finding in faults)
            if codes & _NO_VAULT_FILE:
                return CopyCheck("missing" if replicas == 1 else "damaged", detail)
            if codes & _WRONG_BYTES:
                return CopyCheck("damaged", detail)
            if faults:
                return None
        except (ex.iRODSException, KeyError):  # Some names, and some resources, defeat the server's own check.
            return None
        return CopyCheck("verified", "The server read it, and computed its SHA-256 anew.")

    def _read_back(self, key: str, content: Content, good: list[Any]) -> CopyCheck:
        """Download and hash each good replica, whatever checksum the server holds. A plain read would see only one.

        Raises `Unavailable` if one cannot be read, unless another is found damaged.
        """
        unread = []
        for number in sorted(row[DataObject.replica_number] for row in good):
            digest = hashlib.sha256()
            self.allow(min(BLOCK, content.size))
            try:
                for block in self._blocks(key, 0, None, replNum=str(number)):
                    digest.update(block)
                    self.allow(len(block))
            except Absent:
                return CopyCheck("damaged", f"Its replica {number} is listed, but its bytes are gone.")
            except (ex.iRODSException, KeyError):  # Its resource is down, or is an archive that is not read directly.
                self._session.cleanup()
                unread.append(str(number))
                continue
            if (found := digest.hexdigest()) != content.sha256:
                return CopyCheck(
                    "damaged", f"The SHA-256 of its replica {number} is {found} instead of {content.sha256}."
                )
        if unread:
            raise Unavailable(
                f"{key} is not verified: iRODS did not give its replica {', '.join(unread)}. "
                "Ask the iRODS administrator whether its resource is down."
            )
        return CopyCheck("verified", "It was read back.")

    def blocks(self, key: str, start: int, length: int | None) -> Iterator[bytes]:
        return self._blocks(key, start, length)

    def _blocks(self, key: str, start: int, length: int | None, **options: str) -> Iterator[bytes]:
        try:
            stream = self._objects.open(self._path(key), "r", **options)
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
        return explain(self._settings, error)

    def close(self) -> None:
        with suppress(Exception):
            self._session.cleanup()

    def _send(self, source: Path, key: str, content: Content) -> None:
        resource, checksum = self._settings.resource, sha2_checksum(content.sha256)
        if not self._refused_sha256:
            try:
                self._put(source, key, content, verifyChksum=checksum)
            except (ex.iRODSException, KeyError) as error:
                if not refuses_hash_scheme(error):
                    raise
                self._refused_sha256 = True
                self._session.cleanup()
                self.delete(key)
        if self._refused_sha256:  # A strict zone hashes in its own scheme alone, so the upload is read back below.
            self._put(source, key, content, regChksum="")
        good = [row for row in self._replicas(key) if row[DataObject.replica_status] == _GOOD]
        if resource and good and not any(row[DataObject.resc_hier].split(";")[0] == resource for row in good):
            raise Unavailable(f"The resource {resource} is down: iRODS used another, so the upload was withdrawn.")
        # The server stores the checksum only once it has read the bytes back and found them to match.
        if not good or any(
            (row[DataObject.size], row[DataObject.checksum]) != (content.size, checksum) for row in good
        ):
            if (verdict := self.verify(key, content)).state != "verified":
                self.require_source(source, content)
                raise Unavailable(f"The upload did not verify. {verdict.detail}")

    def _put(self, source: Path, key: str, content: Content, **options: Any) -> None:
        sent = 0

        def progress(size: int) -> None:
            nonlocal sent
            sent += size
            self.allow(BLOCK if sent < content.size else content.size)

        self.allow(min(BLOCK, content.size))
        options["dataSize"] = content.size
        if self._settings.resource:
            options["destRescName"] = self._settings.resource
        try:  # One thread: a parallel put that loses a connection never returns.
            self._objects.put(str(source), self._path(key), num_threads=1, updatables=progress, **options)
        except ex.USER_CHKSUM_MISMATCH:
            self.require_source(source, content)
            raise Unavailable("The bytes that reached iRODS differ from those that were sent.") from None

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
        query = self._query(DataObject.resc_hier, DataObject.replica_number, *columns)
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
    # A download may come from any good replica, and they need not all have a checksum, or one in the same scheme.
    alike = [row for row in replicas if row[DataObject.replica_status] == best[DataObject.replica_status]]
    checksums = sorted({row[DataObject.checksum] for row in alike if row[DataObject.checksum]})
    return Listed(key, best[DataObject.size], modified, ready, "\n".join(checksums))


DRIVER = IrodsDriver
