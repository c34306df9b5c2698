"""iRODS, through python-irodsclient. Only the child process imports this: use `target.Target`."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from irods import exception as ex
from irods.manager.data_object_manager import Server_Checksum_Warning
from irods.message import RErrorStack
from irods.meta import iRODSMeta
from irods.models import Collection, DataObject

from pipeline.connectors.targets import driver
from pipeline.connectors.targets.driver import (
    BLOCK,
    Absent,
    Allow,
    Conflict,
    Content,
    CopyCheck,
    Driver,
    Listed,
)
from pipeline.connectors.targets.irods_session import explain, open_session, refuses_hash_scheme
from pipeline.connectors.targets.irods_tree import GOOD, STALE, IrodsTree
from pipeline.errors import MunimentError, Unavailable
from pipeline.formats.irods_checksum import sha2_checksum
from pipeline.message import Message
from pipeline.settings.replicas import IrodsSettings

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
        self._tree = IrodsTree(self._session, settings.collection, allow)

    def check(self) -> str:
        settings = self._settings
        there = "" if self.has_collection() else ", which is not there yet"
        version = ".".join(map(str, self._session.server_version))
        how = "with TLS" if settings.tls else "without TLS"
        return f"iRODS {version} at {settings.host}:{settings.port}, {how}, collection {settings.collection}{there}"

    def has_collection(self) -> bool:
        return bool(self._collections.exists(self._settings.collection))

    def upload(self, key: str, source: Path, content: Content, labels: Mapping[str, str]) -> None:
        partial = driver.partial_key(key)
        self._tree.make_parent(key)
        self._tree.delete_leftovers(key)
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
        replicas = self._tree.replicas(key)
        good = [row for row in replicas if row[DataObject.replica_status] == GOOD]
        if any(row[DataObject.replica_status] not in (STALE, GOOD) for row in replicas):
            raise Unavailable(
                Message(
                    "irods-object-locked",
                    "{key} is locked by a write. If none is running, ask the iRODS administrator.",
                    key=key,
                )
            )
        if replicas and not good:
            return CopyCheck("damaged", Message("irods-no-good-replica", "iRODS has no good replica of it."))
        if not good:
            return CopyCheck("missing", Message("copy-check-absent", "It is not there."))
        # The server compares the bytes with its own checksum, which proves nothing unless that is ours.
        if all(row[DataObject.checksum] == sha2_checksum(content.sha256) for row in good):
            if check := self._verify_on_server(key, content, len(good)):
                return check
        return super().verify(key, content) if len(replicas) == 1 else self._read_back(key, content, good)

    def _verify_on_server(self, key: str, content: Content, replicas: int) -> CopyCheck | None:
        """Have each good replica compared with its stored checksum. None if the server cannot say."""
        self.allow(content.size * replicas)
        try:
            self._objects.chksum(self._tree.path(key), verifyChksum="", r_error=RErrorStack())
        except Server_Checksum_Warning as warning:
            faults = [finding for finding in warning.response if finding["severity"] != "info"]
            codes = {int(finding["error_code"]) for finding in faults}
            detail = Message(
                "irods-says", "iRODS says: {said:sentences}", said=[fault["message"].strip() for fault in faults]
            )
            if codes & _NO_VAULT_FILE:
                return CopyCheck("missing" if replicas == 1 else "damaged", detail)
            if codes & _WRONG_BYTES:
                return CopyCheck("damaged", detail)
            if faults:
                return None
        except (ex.iRODSException, KeyError):  # Some names, and some resources, defeat the server's own check.
            return None
        return CopyCheck(
            "verified", Message("irods-verified-on-server", "The server read it, and computed its SHA-256 anew.")
        )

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
                return CopyCheck(
                    "damaged",
                    Message(
                        "irods-replica-gone", "Its replica {number} is listed, but its bytes are gone.", number=number
                    ),
                )
            except (ex.iRODSException, KeyError):  # Its resource is down, or is an archive that is not read directly.
                self._session.cleanup()
                unread.append(str(number))
                continue
            if (found := digest.hexdigest()) != content.sha256:
                return CopyCheck(
                    "damaged",
                    Message(
                        "irods-replica-differs",
                        "The SHA-256 of its replica {number} is {found} instead of {expected}.",
                        number=number,
                        found=found,
                        expected=content.sha256,
                    ),
                )
        if unread:
            raise Unavailable(
                Message(
                    "irods-replica-unread",
                    "{key} is not verified: iRODS did not give its replica {unread}. "
                    "Ask the iRODS administrator whether its resource is down.",
                    key=key,
                    unread=unread,
                )
            )
        return CopyCheck("verified", Message("copy-check-read-back", "It was read back."))

    def blocks(self, key: str, start: int, length: int | None) -> Iterator[bytes]:
        return self._blocks(key, start, length)

    def _blocks(self, key: str, start: int, length: int | None, **options: str) -> Iterator[bytes]:
        try:
            stream = self._objects.open(self._tree.path(key), "r", **options)
        except (*_NOT_THERE, ex.UNIX_FILE_OPEN_ERR) as error:
            self._session.cleanup()  # A refused open leaks its connection.
            if isinstance(error, ex.UNIX_FILE_OPEN_ERR) and error.code not in _NO_VAULT_FILE:
                raise
            raise Absent(Message("target-key-absent", "{key} is not there.", key=key)) from None
        if start:
            stream.seek(start)
        yield from driver.read_blocks(stream, length)
        stream.close()

    def stat(self, key: str) -> Listed | None:
        return self._tree.stat(key)

    def listing(self, folder: str) -> Iterable[Listed]:
        return self._tree.listing(folder)

    def folders(self, folder: str) -> list[Listed]:
        return self._tree.folders(folder)

    def rename(self, key: str, new_key: str) -> None:
        self._tree.make_parent(new_key)
        if self._collections.exists(self._tree.path(new_key)):  # The client would move it inside.
            raise Conflict(
                Message("irods-key-is-collection", "{new_key} is there already, as a collection.", new_key=new_key)
            )
        try:
            self._objects.move(self._tree.path(key), self._tree.path(new_key))
        except ex.CAT_NAME_EXISTS_AS_DATAOBJ:
            raise Unavailable(
                Message("target-key-written-meanwhile", "{key} was written by someone else meanwhile.", key=new_key)
            ) from None

    def set_aside(self, key: str) -> str:
        try:
            self.rename(key, aside := driver.aside_key(key))
        except ex.UNIX_FILE_RENAME_ERR as error:
            # A vault file is gone. With a second replica the move has happened all the same; without, nothing is left.
            self._session.cleanup()
            if error.code != _NOTHING_TO_RENAME or len(self._tree.replicas(key)) > 1:
                raise
            self.delete(key)
        return aside

    def delete(self, key: str) -> None:
        with suppress(*_NOT_THERE):
            self._objects.unlink(self._tree.path(key), force=True)

    def delete_folder(self, folder: str) -> bool:
        if self.listing(folder):
            return False
        for empty in [*(listed.key for listed in reversed(self.folders(folder))), folder]:
            try:  # One by one, so that the server refuses if a file has arrived meanwhile.
                if self._collections.exists(self._tree.path(empty)):
                    self._collections.remove(self._tree.path(empty), recurse=False, force=True)
            except (ex.CAT_COLLECTION_NOT_EMPTY, ex.SYS_COLLECTION_NOT_EMPTY):
                return False
        return True

    def labels(self, key: str) -> dict[str, str]:
        found = self._session.metadata.get(self._model(key), self._tree.path(key))
        return {avu.name: avu.value for avu in sorted(found, key=lambda avu: int(avu.avu_id))}

    def all_labels(self) -> dict[str, dict[str, str]]:
        return self._tree.all_labels()

    def label(self, key: str, labels: Mapping[str, str]) -> None:
        model, path = self._model(key) if labels else None, self._tree.path(key)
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
        good = [row for row in self._tree.replicas(key) if row[DataObject.replica_status] == GOOD]
        if resource and good and not any(row[DataObject.resc_hier].split(";")[0] == resource for row in good):
            raise Unavailable(
                Message(
                    "irods-resource-down",
                    "The resource {resource} is down: iRODS used another, so the upload was withdrawn.",
                    resource=resource,
                )
            )
        # The server stores the checksum only once it has read the bytes back and found them to match.
        if not good or any(
            (row[DataObject.size], row[DataObject.checksum]) != (content.size, checksum) for row in good
        ):
            if (check := self.verify(key, content)).state != "verified":
                self.require_source(source, content)
                raise Unavailable(
                    Message("irods-upload-unverified", "The upload did not verify. {detail}", detail=check.detail)
                )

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
            self._objects.put(str(source), self._tree.path(key), num_threads=1, updatables=progress, **options)
        except ex.USER_CHKSUM_MISMATCH:
            self.require_source(source, content)
            raise Unavailable(
                Message("irods-upload-differs", "The bytes that reached iRODS differ from those that were sent.")
            ) from None

    def _model(self, key: str) -> Any:
        return Collection if self._collections.exists(self._tree.path(key)) else DataObject


DRIVER = IrodsDriver
