"""Holding the collections in iRODS to the recipe in docs/irods-inbox.md. Each fault comes with its command."""

import shlex
from collections.abc import Iterator

from pipeline.integrations.irods_inbox.zone import Grant, Permissions, Zone
from pipeline.settings.inbox import InboxSettings

_READ, _WRITE, _OWN = 1050, 1120, 1200


class PermissionCheck:
    def __init__(self, settings: InboxSettings, zone: Zone) -> None:
        assert settings.irods
        self._settings, self._zone = settings, zone
        self._own = f"{settings.irods.user}#{settings.irods.zone}"
        self._trusted = {self._own, *zone.inbox.administrators()}

    def faults_of_agency(self, agency: str) -> Iterator[str]:
        path, accounts = f"{self._zone.root}/{agency}", self._settings.accounts_of(agency)
        if (found := self._zone.inbox.permissions(agency)) is None:
            yield f"{path} is not there, or {self._own} may not read it. Make it with: {_command('imkdir', path)}"
            return
        if not found.inherits:
            loss = f"{path} does not pass its permissions on, so Muniment cannot see what is put in it."
            yield f"{loss} Run: {_command('ichmod', '-r', 'inherit', path)}"
        needed = dict.fromkeys(sorted(accounts), (_OWN, "cannot rename and delete its own deposits"))
        needed[self._own] = (_OWN, "cannot delete deposits") if self._settings.delete else (_WRITE, "cannot set AVUs")
        for account, (level, loss) in needed.items():
            if found.level_of(account) < level:
                yield f"{account} {loss} in {path}. Run: {_command('ichmod', '-r', 'own', account, path)}"
        for grant in self._strangers(found, accounts):
            yield f"{grant.name} has access to {path}, and is not of this agency. Run: {_revoking(grant, path)}"

    def faults_of_sips(self) -> Iterator[str]:
        """The SIPs hold every agency's files, so no agency may read them."""
        path = self._settings.sip_collection
        accounts = {account for agency in self._settings.agencies for account in self._settings.accounts_of(agency)}
        for grant in self._strangers(self._zone.sips.permissions(), set()):
            if accounts.intersection(grant.accounts):
                yield f"{grant.name} can read every agency's SIPs in {path}. Run: {_revoking(grant, path)}"

    def risks_of_inbox(self) -> Iterator[str]:
        """What is unwise about the inbox's own collection, where agencies may share the top."""
        found, path = self._zone.inbox.permissions(), self._zone.root
        writers = [grant for grant in self._strangers(found, set()) if grant.level >= _WRITE]
        if found is None or not writers:
            return
        if not found.inherits:
            loss = f"{path} does not pass its permissions on, so Muniment cannot see what is put at its top."
            yield f"{loss} Run: {_command('ichmod', 'inherit', path)}"
        elif len(accounts := {account for grant in writers for account in grant.accounts} - self._trusted) > 1:
            yield (
                f"{', '.join(grant.name for grant in writers)}: {len(accounts)} accounts can read and overwrite each "
                f"other's deposits at the top of {path}. Unless they are one agency, give each agency a collection "
                "of its own with inbox.agencies, and take their access to the inbox away."
            )

    def _strangers(self, found: Permissions | None, accounts: set[str]) -> list[Grant]:
        """The permissions that let in anybody but these accounts, Muniment and the zone's administrators."""
        known = self._trusted | accounts
        grants = found.grants if found else []
        return [grant for grant in grants if grant.level >= _READ and not known.issuperset(grant.accounts)]


def _revoking(grant: Grant, path: str) -> str:
    return _command("ichmod", "-r", "null", grant.name, path)


def _command(*words: str) -> str:
    return shlex.join(words)
