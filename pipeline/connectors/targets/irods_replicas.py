"""The replicas of one iRODS data object, each by itself. Only the child process imports this."""

import hashlib
from collections.abc import Iterator
from typing import Any

from irods import exception as ex
from irods.manager.data_object_manager import Server_Checksum_Warning
from irods.message import RErrorStack
from irods.models import DataObject
from irods.session import iRODSSession

from pipeline.connectors.targets.driver import BLOCK, Absent, Allow, Content, CopyCheck, read_blocks
from pipeline.connectors.targets.irods_tree import GOOD, STALE, IrodsTree
from pipeline.connectors.targets.own_keys import partial_key
from pipeline.errors import Unavailable
from pipeline.message import Message

NOT_THERE = (ex.DoesNotExist, ex.OBJ_PATH_DOES_NOT_EXIST, ex.CAT_NO_ROWS_FOUND, ex.CAT_UNKNOWN_FILE)
_WRONG_BYTES = {-314000, -401000, -512000}
_NO_VAULT_FILE = {-516002, -510002}


class IrodsReplicas:
    def __init__(self, session: iRODSSession, tree: IrodsTree, allow: Allow) -> None:
        self._session, self._objects, self._tree, self._allow = session, session.data_objects, tree, allow

    def verify_on_server(self, key: str, content: Content, replicas: int) -> CopyCheck | None:
        """Have each good replica compared with its stored checksum. None if the server cannot say."""
        self._allow(content.size * replicas)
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

    def read_back(self, key: str, content: Content, good: list[Any]) -> CopyCheck:
        """Download and hash each good replica, whatever checksum the server holds. A plain read would see only one.

        Raises `Unavailable` if one cannot be read, unless another is found damaged.
        """
        unread = []
        for number in sorted(row[DataObject.replica_number] for row in good):
            try:
                found = self._content_of(key, number).sha256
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
            if found != content.sha256:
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
            raise _unread(key, unread)
        return CopyCheck("verified", Message("copy-check-read-back", "It was read back."))

    def blocks(self, key: str, start: int, length: int | None, **options: str) -> Iterator[bytes]:
        try:
            stream = self._objects.open(self._tree.path(key), "r", **options)
        except (*NOT_THERE, ex.UNIX_FILE_OPEN_ERR) as error:
            self._session.cleanup()  # A refused open leaks its connection.
            if isinstance(error, ex.UNIX_FILE_OPEN_ERR) and error.code not in _NO_VAULT_FILE:
                raise
            raise Absent(Message("target-key-absent", "{key} is not there.", key=key)) from None
        if start:
            stream.seek(start)
        yield from read_blocks(stream, length)
        stream.close()

    def survey(self, key: str) -> dict[int, Content | None]:
        """What each replica holds, by its number: None if its bytes are gone. One that is out of reach is left out."""
        numbers = sorted(row[DataObject.replica_number] for row in self._tree.replicas(key))
        held: dict[int, Content | None] = {}
        for number in numbers:
            try:
                held[number] = self._content_of(key, number)
            except Absent:
                held[number] = None
            except (ex.iRODSException, KeyError):
                self._session.cleanup()
        if not held:
            raise _unread(key, [str(number) for number in numbers])
        return held

    def copy_out(self, key: str, number: int, new_key: str) -> None:
        """Make a new data object of what one replica holds.

        The bytes pass through here, since the server's own copy goes by the size and the checksum in its catalog.
        """
        self._tree.make_parent(new_key)
        with self._objects.open(self._tree.path(new_key), "w") as copy:
            for block in self.blocks(key, 0, None, replNum=str(number)):
                copy.write(block)
                self._allow(BLOCK)

    def make_vault_folder(self, key: str, number: int) -> None:
        """Have the server make the folder that a replica's file lay in, which a replaced disk lacks.

        It does so only for a new data object, so an empty one is made beside the key and deleted.
        """
        [row] = (row for row in self._tree.replicas(key) if row[DataObject.replica_number] == number)
        path = self._tree.path(partial_key(key))
        self._objects.open(path, "w", resc_hier=row[DataObject.resc_hier]).close()
        self._objects.unlink(path, force=True)

    def with_status(self, key: str, status: str) -> list[int]:
        """The numbers of the replicas that have this status."""
        rows = self._tree.replicas(key)
        return sorted(row[DataObject.replica_number] for row in rows if row[DataObject.replica_status] == status)

    def refresh_stale(self, key: str, size: int) -> None:
        """Have the server copy a good replica over each stale one. Raises `Unavailable` if one stays stale."""
        if stale := self.with_status(key, STALE):
            self._allow(2 * size * len(stale))  # It copies each, and then hashes it.
            self._objects.replicate(self._tree.path(key), all="", replNum=str(self.with_status(key, GOOD)[0]))
        if stale := self.with_status(key, STALE):  # The server passes over a resource that is down, and says nothing.
            raise Unavailable(
                Message(
                    "irods-replica-still-stale",
                    "{key} has a good replica now, but iRODS did not update its replica {stale}. "
                    "Ask the iRODS administrator whether its resource is down, then repair it again.",
                    key=key,
                    stale=[str(number) for number in stale],
                )
            )

    def _content_of(self, key: str, number: int) -> Content:
        digest, size = hashlib.sha256(), 0
        self._allow(BLOCK)
        for block in self.blocks(key, 0, None, replNum=str(number)):
            digest.update(block)
            size += len(block)
            self._allow(len(block))
        return Content(size, digest.hexdigest())


def _unread(key: str, numbers: list[str]) -> Unavailable:
    return Unavailable(
        Message(
            "irods-replica-unread",
            "{key} is not verified: iRODS did not give its replica {unread}. "
            "Ask the iRODS administrator whether its resource is down.",
            key=key,
            unread=numbers,
        )
    )
