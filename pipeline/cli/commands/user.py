import sys
from typing import TYPE_CHECKING, Annotated

import typer

from pipeline.cli.output import complain, say, say_json, say_table
from pipeline.cli.session import AsJson, open_site_and_catalog

if TYPE_CHECKING:
    from sqlalchemy import Engine

    from pipeline.catalog.accounts import Account
    from pipeline.site import Site

app = typer.Typer()
user = typer.Typer(no_args_is_help=True, help="Make and change the accounts of the dashboard and the API.")
app.add_typer(user, name="user")

Name = Annotated[str, typer.Argument(metavar="NAME", help="The account's name.")]
FromStdin = Annotated[
    bool, typer.Option("--password-stdin", help="Read the password from standard input, and print no link.")
]
ROLES = "viewer, depositor, approver or admin."


@user.command()
def add(
    context: typer.Context,
    name: Name,
    role: Annotated[str, typer.Option(help=ROLES)] = "viewer",
    from_stdin: FromStdin = False,
) -> None:
    """Make an account, and print a one-time link at which its owner sets a password."""
    from pipeline.catalog import accounts

    site, catalog = open_site_and_catalog(context)
    password_hash = _read_password() if from_stdin else None
    account = accounts.add(catalog, name, role)
    say(f"Made the account {account.name}, with the role {account.role}.")
    _give_password(site, catalog, account, password_hash)


@user.command()
def reset(context: typer.Context, name: Name, from_stdin: FromStdin = False) -> None:
    """End an account's password and sessions, and print a one-time link that sets a new password."""
    from pipeline.catalog import accounts

    site, catalog = open_site_and_catalog(context)
    _give_password(site, catalog, accounts.named(catalog, name), _read_password() if from_stdin else None)


@user.command()
def role(context: typer.Context, name: Name, role: Annotated[str, typer.Argument(metavar="ROLE", help=ROLES)]) -> None:
    """Give an account another role. It holds at once, for its tokens too."""
    from pipeline.catalog import accounts

    _, catalog = open_site_and_catalog(context)
    account = accounts.named(catalog, name)
    accounts.set_role(catalog, account, role)
    say(f"{account.name} now has the role {role.lower()}.")


@user.command()
def remove(context: typer.Context, name: Name) -> None:
    """Remove an account with its sessions and tokens. Its name stays in the record of what it decided."""
    from pipeline.catalog import accounts

    _, catalog = open_site_and_catalog(context)
    account = accounts.named(catalog, name)
    accounts.remove(catalog, account)
    say(f"Removed the account {account.name}.")


@user.command()
def token(context: typer.Context, name: Name, label: Annotated[str, typer.Option(help="What it is for.")] = "") -> None:
    """Print a new API token, which acts as the account. It cannot be shown again."""
    from pipeline.catalog import accounts

    _, catalog = open_site_and_catalog(context)
    say(accounts.issue(catalog, accounts.named(catalog, name), "token", label=label))


@user.command()
def revoke(
    context: typer.Context,
    name: Name,
    token: Annotated[str, typer.Argument(metavar="TOKEN_ID", help="As `user list` shows it.")],
) -> None:
    """End an API token."""
    from pipeline.catalog import accounts

    _, catalog = open_site_and_catalog(context)
    accounts.revoke_token(catalog, accounts.named(catalog, name), token)
    say(f"Revoked the token {token}.")


@user.command("list")
def list_accounts(context: typer.Context, as_json: AsJson = False) -> None:
    """List the accounts, with their roles and the ids of their tokens."""
    from pipeline.catalog import accounts

    _, catalog = open_site_and_catalog(context)
    listed = [
        (account, {token.id: token.label for token in accounts.tokens_of(catalog, account)})
        for account in accounts.every(catalog)
    ]
    if as_json:
        say_json(
            [{"name": a.name, "role": a.role, "has_password": bool(a.password_hash), "tokens": t} for a, t in listed]
        )
    elif listed:
        rows = [
            (a.name, a.role, "set" if a.password_hash else "not set", ", ".join(" ".join(i).strip() for i in t.items()))
            for a, t in listed
        ]
        say_table([("NAME", "ROLE", "PASSWORD", "TOKENS"), *rows])
    else:
        complain("There is no account yet. Make one with: muniment user add NAME --role admin")


def _read_password() -> str:
    from pipeline import web
    from pipeline.base.text import decode, lines
    from pipeline.errors import UsageError

    if not web.is_installed():
        raise UsageError(f"Passwords need the extra 'web'. {web.INSTALL}")
    from getpass import getpass

    from pipeline.web.passwords import hash_password

    return hash_password(getpass() if sys.stdin.isatty() else lines(decode(sys.stdin.buffer.read()).text)[0])


def _give_password(site: "Site", catalog: "Engine", account: "Account", password_hash: str | None) -> None:
    from pipeline import web
    from pipeline.catalog import accounts

    if password_hash:
        accounts.set_password_hash(catalog, account, password_hash)
        say(f"The password of {account.name} is set.")
        return
    say(f"Give {account.name} this link to set a password. It works once, within a day, while the daemon runs:")
    say(f"  {web.address(site)}{accounts.issue_link(catalog, account)}")
