"""Who made the objects below a collection, and who may use it. Only the child process imports this."""

from typing import Any

from irods.models import Collection, CollectionAccess, DataObject, Group, User

from pipeline.connectors.targets.irods_tree import IrodsTree


class IrodsAccess(IrodsTree):
    """An account is written `name#zone`."""

    def creators(self, key: str) -> dict[str, str]:
        """By key, the account that made a data object, or each one below a collection. An overwrite keeps it."""
        columns = (DataObject.name, DataObject.replica_number, DataObject.owner_name, DataObject.owner_zone)
        parent, _, name = self.path(key).rpartition("/")
        lone = self._query(Collection.name, *columns).filter(Collection.name == parent, DataObject.name == name)
        found: dict[str, str] = {}
        for row in sorted(list(lone) or self._below(key, columns), key=lambda row: row[DataObject.replica_number]):
            account = f"{row[DataObject.owner_name]}#{row[DataObject.owner_zone]}"
            found.setdefault(self._key(f"{row[Collection.name]}/{row[DataObject.name]}"), account)
        return found

    def permissions(self, folder: str) -> tuple[bool, list[tuple[str, int, list[str]]]] | None:
        """Whether a collection passes its permissions on, and each of them. None if it cannot be seen.

        A permission is the name of a user or a group, its level, and the accounts that have it through that name.
        """
        columns = (Collection.inheritance, CollectionAccess.user_id, CollectionAccess.type)
        rows = list(self._query(*columns).filter(Collection.name == self.path(folder)))
        grants = []
        for row in rows:
            query = self._query(User.name, User.zone, User.type).filter(User.id == row[CollectionAccess.user_id])
            for grantee in list(query):  # There is none if the user has been removed.
                is_group = grantee[User.type] == "rodsgroup"
                users = self._members(grantee[User.name]) if is_group else [grantee]
                name = grantee[User.name] if is_group else _account(grantee)
                grants.append((name, int(row[CollectionAccess.type]), sorted(map(_account, users))))
        return (rows[0][Collection.inheritance] == "1", sorted(grants)) if rows else None

    def administrators(self) -> list[str]:
        return sorted(map(_account, self._query(User.name, User.zone).filter(User.type == "rodsadmin")))

    def _members(self, group: str) -> list[Any]:
        rows = self._query(User.name, User.zone, User.type).filter(Group.name == group)
        return [row for row in rows if row[User.type] != "rodsgroup"]  # iRODS lists a group as its own member.


def _account(row: Any) -> str:
    return f"{row[User.name]}#{row[User.zone]}"
