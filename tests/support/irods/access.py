"""Accounts, groups, owners, permissions and inheritance, as iRODS enforces them.

tests/integrations/irods_inbox/test_permissions.py holds these rules, and a real zone, to the same behaviour.
"""

from dataclasses import dataclass, field

from tests.support.irods.zone import USER, ZONE, Refused, Zone, parent_of

READ, WRITE, DELETE, OWN = 1050, 1120, 1130, 1200
LEVELS = {"null": 0, "read": READ, "read_object": READ, "write": WRITE, "modify_object": WRITE}
LEVELS |= {"delete_object": DELETE, "own": OWN}
USERS = {"rods": "rodsadmin"} | dict.fromkeys((USER, "ann", "bob", "eve"), "rodsuser")
GROUPS = {"public": set(USERS), "clerks": {"ann", "bob"}}
IDS = {name: number for number, name in enumerate((*USERS, *GROUPS), 9000)}
TRASH = f"/{ZONE}/trash"


@dataclass
class Rights:
    owner: str = USER
    """Who made it. That gives no right, and never changes."""
    levels: dict = field(default_factory=lambda: {USER: OWN})
    inherits: bool = False


class GuardedZone(Zone):
    def __init__(self, vault):
        super().__init__(vault)
        self.user = USER
        """Whose call is being answered."""
        self._rights = {}

    def rights(self, path):
        return self._rights_of((self.objects.get(path) or self.collections[path]).id)

    def _rights_of(self, number):
        return self._rights.setdefault(number, Rights())

    def _has(self, level, rights):
        names = {self.user, *(group for group, members in GROUPS.items() if self.user in members)}
        return any(rights.levels.get(name, 0) >= level for name in names)

    def _require(self, level, path, otherwise="CAT_NO_ACCESS_PERMISSION"):
        there = path in self.objects or path in self.collections
        if there and not path.startswith(TRASH) and not self._has(level, self.rights(path)):
            raise Refused(otherwise)

    def _stamp(self, path):
        """With inheritance, a new entry gets its collection's permissions and no others, not even its maker's."""
        above = self.rights(parent_of(path))
        levels = dict(above.levels) if above.inherits else {self.user: OWN}
        entity = self.objects.get(path) or self.collections[path]
        self._rights[entity.id] = Rights(self.user, levels, above.inherits)

    def find(self, path, otherwise):
        self._require(READ, path, otherwise)
        return super().find(path, otherwise)

    def make_collection(self, path, recursive=True):
        is_new = path not in self.collections
        if is_new and not path.startswith(TRASH):
            self._require(WRITE, parent_of(path))
        super().make_collection(path, recursive)
        if is_new:
            self._stamp(path)

    def remove_collection(self, path, recursive, force):
        self._require(DELETE if force else OWN, path)
        super().remove_collection(path, recursive, force)

    def open_to_write(self, path, *rest):
        is_new = path not in self.objects
        self._require(WRITE, parent_of(path) if is_new else path)
        handle = super().open_to_write(path, *rest)
        if is_new:
            self._stamp(path)
        return handle

    def move(self, path, new_path):
        """What is moved keeps its owner and its permissions."""
        self._require(READ, path, "CAT_NO_ROWS_FOUND")
        self._require(OWN, path)
        if parent_of(new_path) != parent_of(path):
            self._require(READ, parent_of(new_path), "CAT_UNKNOWN_COLLECTION")
            self._require(WRITE, parent_of(new_path))
        if path not in self.collections:
            return super().move(path, new_path)
        if new_path in self.collections or new_path in self.objects:
            raise Refused("CAT_NAME_EXISTS_AS_COLLECTION")
        for entries in (self.collections, self.objects):
            for name in [name for name in entries if f"{name}/".startswith(f"{path}/")]:
                entries[new_path + name.removeprefix(path)] = entries.pop(name)
        return None

    def unlink(self, path, *rest):
        self._require(READ, path, "CAT_NO_ROWS_FOUND")
        self._require(DELETE, path)
        super().unlink(path, *rest)

    def change_avu(self, verb, kind, path, avu):
        self._require(WRITE, path)
        super().change_avu(verb, kind, path, avu)

    def change_access(self, path, level, name, recursive):
        if path not in self.collections and (recursive or path not in self.objects):
            raise Refused("CAT_INVALID_ARGUMENT")
        self._require(OWN, path)
        if not level.endswith("inherit") and name not in IDS:
            raise Refused("CAT_INVALID_USER")
        below = [other for other in (*self.collections, *self.objects) if recursive and other.startswith(f"{path}/")]
        for rights in map(self.rights, (path, *below)):
            if level.endswith("inherit"):
                rights.inherits = level == "inherit"
            elif LEVELS[level]:
                rights.levels[name] = LEVELS[level]
            else:
                rights.levels.pop(name, None)

    def _rows(self, columns):
        if any(200 < column < 300 for column in columns):
            yield from _user_rows(with_groups=901 in columns)
            return
        for row in super()._rows(columns):
            folder, target = self._rights_of(row[500]), self._rights_of(row.get(401, row[500]))
            if not (self._has(READ, folder) and self._has(READ, target)):
                continue
            row = row | {503: folder.owner, 506: str(int(folder.inherits)), 411: target.owner, 412: ZONE}
            if columns & {710, 713}:
                yield from (row | {710: level, 713: IDS[name]} for name, level in folder.levels.items())
            else:
                yield row


def _user_rows(with_groups):
    for name, number in IDS.items():
        row = {201: number, 202: name, 203: USERS.get(name, "rodsgroup"), 204: ZONE}
        groups = [name, *(group for group, members in GROUPS.items() if name in members)]
        yield from ([row | {901: group} for group in groups] if with_groups else [row])
