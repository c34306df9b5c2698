"""The people, software and organizations that answer for an event."""

from functools import lru_cache
from typing import NamedTuple

from pipeline.base.version import __version__
from pipeline.settings.repository import RepositorySettings

USER_NAME = "user name"
"""The scheme of a person who is known by the name of their account."""
AUTHORIZER = "authorizer"
"""The role of a person who approved a change, and may not be the one who made it."""


class Agent(NamedTuple):
    """A PREMIS agent, as it was when the event happened."""

    scheme: str
    """The kind of its identifier, such as `user name`."""
    identifier: str
    name: str
    type: str
    """`person`, `software` or `organization`; an event from outside may have another."""
    role: str = ""
    """Its part in this one event, where that was not simply to do it."""


def person(name: str, role: str = "") -> Agent:
    return Agent(USER_NAME, name, name, "person", role)


def irods_depositor(account: str) -> Agent:
    """The iRODS account, given as `name#zone`, that deposited a file."""
    return Agent("iRODS account", account, account.partition("#")[0], "person", "depositor")


def site_agents(repository: RepositorySettings, *, release: str | None = __version__) -> tuple[Agent, ...]:
    """Muniment, and the repository if the settings name one. `release` is None where it is not known."""
    return _site_agents(release, repository.name, repository.code)


@lru_cache
def _site_agents(release: str | None, name: str | None, code: str | None) -> tuple[Agent, ...]:
    software = Agent("preservation system", f"Muniment-{release}" if release else "Muniment", "Muniment", "software")
    if name := name or code:
        return software, Agent("repository code", code or name, name, "organization")
    return (software,)
