"""Whose deposit it is. That follows from the collection that it lies in and from the accounts that iRODS names."""

from collections import Counter
from collections.abc import Mapping

from pipeline.errors import Failure
from pipeline.message import Message
from pipeline.model.package_facts import IRODS_DEPOSIT, HasFacts, IrodsDeposit
from pipeline.settings.inbox import InboxSettings
from pipeline.settings.seda import AgencySettings


def deposit_name(settings: InboxSettings, key: str) -> str:
    """The deposit that an object is part of, as a path from the inbox: `report.pdf`, or `town-hall/report.pdf`."""
    parts = key.split("/")
    return "/".join(parts[: 2 if parts[0] in settings.agencies else 1])


def path_in_deposit(name: str, key: str) -> str:
    """Where an object of the deposit `name` lies in its package on arrival."""
    return key.rpartition("/")[2] if key == name else key.removeprefix(f"{name}/")


def note_accounts(deposit: IrodsDeposit, creators: Mapping[str, str]) -> None:
    """Record in a deposit who made its objects, which are given by key."""
    deposit["account"] = most = Counter(creators.values()).most_common(1)[0][0]
    if others := {
        path_in_deposit(deposit["name"], key): account for key, account in creators.items() if account != most
    }:
        deposit["other_accounts"] = others


def accounts_of(deposit: IrodsDeposit) -> list[str]:
    """All who made an object of it. Empty if it was taken by a release that did not ask."""
    return [deposit["account"], *sorted({*deposit.get("other_accounts", {}).values()})] if "account" in deposit else []


def agency_settings(settings: InboxSettings, package: HasFacts) -> list[AgencySettings]:
    """The settings of the package's agency, or none if it is not from an inbox with agencies.

    Fails unless exactly one agency has all its accounts. In an agency's collection, no other agency counts.
    """
    deposit = package[IRODS_DEPOSIT]
    if not deposit or not (accounts := accounts_of(deposit)):
        return []
    collection = deposit["name"].rpartition("/")[0]
    if not (settings.agencies or collection):
        return []
    candidates = [name for name in settings.agencies if collection in ("", name)]
    found = [name for name in candidates if settings.accounts_of(name).issuperset(accounts)]
    if len(found) == 1:
        return [settings.agencies[found[0]]]
    if found:
        cause = Message("inbox-agency-unclear", "it could be the deposit of any of {agencies}", agencies=found)
    elif collection:
        cause = Message("inbox-not-of-agency", "inbox.agencies.{agency} does not name each of them", agency=collection)
    else:
        cause = Message("inbox-of-no-agency", "no agency in inbox.agencies names each of them")
    said = Message(
        "inbox-agency-unknown",
        "{path} was deposited by {accounts}, and {cause}. So it is not known under which agreement it goes.",
        path=deposit["path"],
        accounts=accounts,
        cause=cause,
    )
    raise Failure("depositor-unknown", said)
