from typing import Annotated

import typer

from pipeline.cli.notices import send_notices_on_close
from pipeline.cli.output import say, say_package
from pipeline.cli.session import PackageId, open_site_and_catalog, user_name

app = typer.Typer()
Reason = Annotated[str, typer.Option(help="Why. It is recorded with the decision.")]


@app.command()
def approve(context: typer.Context, package: PackageId, reason: Reason = "") -> None:
    """Approve a package at its gate, or end its quarantine."""
    _decide(context, package, "approved", reason)


@app.command()
def reject(context: typer.Context, package: PackageId, reason: Reason = "") -> None:
    """Reject a waiting or failed package. It is kept whole in watched/rejected/."""
    _decide(context, package, "rejected", reason)


@app.command()
def retry(context: typer.Context, package: PackageId) -> None:
    """Resume a failed package, or have one that waits for a server try now."""
    _decide(context, package, "retry", "")


def _decide(context: typer.Context, given: str, exit: str, reason: str) -> None:
    """The command then sees the package through to its next stop, as `ingest` does."""
    from pipeline.catalog.packages import resolve
    from pipeline.cli.progress import watching
    from pipeline.engine import decisions, desks
    from pipeline.engine.ingest import follow
    from pipeline.engine.status import describe
    from pipeline.engine.workflow.library import Library

    site, catalog = open_site_and_catalog(context)
    send_notices_on_close(context, site, catalog)
    record = resolve(catalog, given)
    Library(site).refresh(catalog)
    if exit == "approved" and record.location == desks.QUARANTINE:
        exit = "release"
    if exit == "retry" and record.state == "waiting" and not desks.exits_of(record.location):
        decisions.wake(site, catalog, record.id)
    else:
        decisions.decide(site, catalog, record.id, exit, user_name(), reason)
    say(f"{desks.VERDICTS[exit].capitalize()}.")
    with watching("resuming") as watcher:
        follow(site, catalog, record.id, watcher)
    package = describe(site, catalog, resolve(catalog, record.id))
    say_package(site.root, package)
    raise typer.Exit(1 if package["state"] == "failed" else 0)
