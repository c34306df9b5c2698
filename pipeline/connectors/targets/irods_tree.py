"""The names below a target's collection, as iRODS's catalog has them. Only the child process imports this."""

import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from irods import exception as ex
from irods.column import Like
from irods.models import Collection, DataObject, DataObjectMeta
from irods.session import iRODSSession

from pipeline.connectors.targets import own_keys
from pipeline.connectors.targets.driver import Allow, BadKey, Conflict, Listed, Spare
from pipeline.errors import Unavailable
from pipeline.message import Message

STALE, GOOD = "0", "1"
"""A replica's status. Any other means that it is locked by a write."""


class IrodsTree:
    def __init__(self, session: iRODSSession, root: str, allow: Allow) -> None:
        self._session, self._root, self._allow = session, root, allow
        self._collections = session.collections

    def stat(self, key: str) -> Listed | None:
        replicas = self.replicas(key)
        return _listed(key, replicas) if replicas else None

    def listing(self, folder: str) -> Iterable[Listed]:
        columns = (DataObject.name, DataObject.replica_status, DataObject.size, DataObject.modify_time)
        replicas: dict[str, list[Any]] = {}
        for row in self._below(folder, (*columns, DataObject.checksum)):
            replicas.setdefault(self._key(f"{row[Collection.name]}/{row[DataObject.name]}"), []).append(row)
        return [_listed(key, rows) for key, rows in replicas.items()]

    def folders(self, folder: str) -> list[Listed]:
        found = []
        for row in self._below(folder, [Collection.modify_time]):
            if row[Collection.name] != self.path(folder):
                found.append(Listed(self._key(row[Collection.name]), 0, row[Collection.modify_time].timestamp()))
        return sorted(found)

    def all_labels(self) -> dict[str, dict[str, str]]:
        found: dict[str, dict[str, str]] = {}
        columns = (DataObject.name, DataObjectMeta.name, DataObjectMeta.value)
        try:
            rows = self._below("", columns)
        except ex.CAT_GET_ROW_ERR:  # One overlong AVU fails the whole query, so only its object is to go without.
            rows = []
            for listed in self.listing(""):
                parent, _, name = self.path(listed.key).rpartition("/")
                query = self._query(Collection.name, *columns).filter(
                    Collection.name == parent, DataObject.name == name
                )
                with suppress(ex.CAT_GET_ROW_ERR):
                    rows += list(query)
                self._allow(0)
        for row in rows:
            labels = found.setdefault(self._key(f"{row[Collection.name]}/{row[DataObject.name]}"), {})
            labels[row[DataObjectMeta.name]] = row[DataObjectMeta.value]
        return found

    def delete_leftovers(self, key: str) -> None:
        """Delete what a killed upload left. One that is still locked stays until a later try."""
        parent = self.path(key).rpartition("/")[0]
        leftovers = Like(DataObject.name, f"{own_keys.partial_prefix(key)}%")
        for row in list(self._query(DataObject.name).filter(Collection.name == parent, leftovers)):
            with suppress(ex.iRODSException, KeyError):
                self._session.data_objects.unlink(f"{parent}/{row[DataObject.name]}", force=True)

    def make_parent(self, key: str) -> None:
        """Make the collections above a key. Raises `BadKey` for one that iRODS cannot hold."""
        path = self.path(key)
        if len(path.encode()) > 1024 or any(len(part.encode()) > 255 for part in key.split("/")):
            raise BadKey(
                Message(
                    "irods-key-too-long",
                    "{key} is too long for iRODS, which takes 255 bytes in a name and 1,024 in a path.",
                    key=key,
                )
            )
        if re.search(r"'\s*\|\|", path):
            raise BadKey(
                Message(
                    "irods-key-unfindable",
                    "{key} has a quote followed by ||, and iRODS cannot find such a name again. Rename the file.",
                    key=key,
                )
            )
        if not self._collections.exists(parent := path.rpartition("/")[0]):
            try:
                self._collections.create(parent)
            except ex.CAT_NAME_EXISTS_AS_DATAOBJ:
                raise Conflict(
                    Message("target-folder-is-file", "A folder of {key} is there already, as a file.", key=key)
                ) from None
            except ex.SYS_INVALID_INPUT_PARAM:  # Its answer where no collection above can be seen.
                raise Unavailable(
                    Message(
                        "irods-collection-denied",
                        "iRODS denies access to {parent}. Check the setting collection, and its rights.",
                        parent=parent,
                    )
                ) from None
            except (ex.CollectionDoesNotExist, ex.CATALOG_ALREADY_HAS_ITEM_BY_THAT_NAME):  # Two creators raced.
                self._collections.create(parent)

    def replicas(self, key: str) -> list[Any]:
        """The catalog's row for each replica of a data object. Empty if there is none."""
        parent, _, name = self.path(key).rpartition("/")
        columns = (DataObject.replica_status, DataObject.size, DataObject.checksum, DataObject.modify_time)
        query = self._query(DataObject.resc_hier, DataObject.replica_number, *columns)
        return list(query.filter(Collection.name == parent, DataObject.name == name))

    def spares(self, key: str) -> list[Spare]:
        return _spares(key, self.replicas(key))

    def spares_in(self, folder: str) -> list[Spare]:
        columns = (DataObject.replica_number, DataObject.replica_status, DataObject.size, DataObject.modify_time)
        replicas: dict[str, list[Any]] = {}
        for page in self._query(DataObject.name, *columns).filter(Collection.name == self.path(folder)).get_batches():
            self._allow(0)
            for row in page:
                replicas.setdefault(f"{folder}/{row[DataObject.name]}".removeprefix("/"), []).append(row)
        return [spare for key, rows in replicas.items() for spare in _spares(key, rows)]

    def _below(self, folder: str, columns: Iterable[Any]) -> list[Any]:
        root, rows = self.path(folder), []
        for where in (Collection.name == root, Like(Collection.name, re.sub(r"([\\%_])", r"\\\1", root) + "/%")):
            for page in self._query(Collection.name, *columns).filter(where).get_batches():
                rows += list(page)
                self._allow(0)
        return rows

    def _query(self, *columns: Any) -> Any:
        if len(self._session.pool.idle | self._session.pool.active) > 1:
            self._session.cleanup()  # A cursor lives on one connection, and each page takes any from the pool.
        return self._session.query(*columns).add_keyword("zone", self._root.split("/")[1])

    def path(self, key: str) -> str:
        return f"{self._root}/{key}".removesuffix("/")

    def _key(self, path: str) -> str:
        return path.removeprefix(f"{self._root}/")


def _spares(key: str, replicas: list[Any]) -> list[Spare]:
    """Each of several replicas, the good ones first. A plain read gives only the one that the server picks."""
    if len(replicas) < 2:
        return []
    spares = []
    for row in sorted(
        replicas, key=lambda row: (row[DataObject.replica_status] != GOOD, row[DataObject.replica_number])
    ):
        number, modified = str(row[DataObject.replica_number]), row[DataObject.modify_time].timestamp()
        name = Message("irods-replica", "replica {number}", number=number)
        spares.append(Spare(key, number, row[DataObject.size], modified, name))
    return spares


def _listed(key: str, replicas: list[Any]) -> Listed:
    best = max(replicas, key=lambda row: (row[DataObject.replica_status] == GOOD, row[DataObject.modify_time]))
    ready = max(row[DataObject.replica_status] for row in replicas) == GOOD
    modified = best[DataObject.modify_time].timestamp()
    # A download may come from any good replica, and they need not all have a checksum, or one in the same scheme.
    alike = [row for row in replicas if row[DataObject.replica_status] == best[DataObject.replica_status]]
    checksums = sorted({row[DataObject.checksum] for row in alike if row[DataObject.checksum]})
    return Listed(key, best[DataObject.size], modified, ready, "\n".join(checksums))
