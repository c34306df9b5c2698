from pathlib import Path
from typing import Annotated

import typer

from pipeline.cli.notices import send_notices_on_close
from pipeline.cli.output import EXIT_STATUS, say_json, say_package
from pipeline.cli.session import AsJson, open_site_and_catalog, user_name
from pipeline.errors import Failure

app = typer.Typer()


@app.command()
def ingest(
    context: typer.Context,
    path: Annotated[Path, typer.Argument(metavar="PATH", help="A folder, a bag or a file.", readable=False)],
    workflow: Annotated[str, typer.Option(metavar="NAME", help="The workflow to run.")] = "unattended",
    approve_all: Annotated[bool, typer.Option("--approve-all", help="Pass every gate, and end quarantine.")] = False,
    as_json: AsJson = False,
) -> None:
    """Copy a deposit in and process it. The source is left untouched."""
    from pipeline.catalog.packages import resolve
    from pipeline.cli.progress import watching
    from pipeline.engine import ingest as foreground
    from pipeline.engine.status import describe, describe_refusal

    site, catalog = open_site_and_catalog(context)
    send_notices_on_close(context, site, catalog)
    approver = user_name() if approve_all else None
    try:
        with watching("copying") as watcher:
            package_id = foreground.ingest(site, catalog, path, workflow, approver, watcher)
    except Failure as refusal:
        if not as_json:
            raise
        say_json(describe_refusal(path.resolve().name, workflow, refusal))
        raise typer.Exit(1) from None
    package = describe(site, catalog, resolve(catalog, package_id))
    if as_json:
        say_json(package)
    else:
        say_package(site.root, package)
    raise typer.Exit(EXIT_STATUS[package["state"]])
