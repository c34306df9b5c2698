from typing import Annotated

import typer

from pipeline.cli.session import open_site

app = typer.Typer()


@app.command()
def serve(
    context: typer.Context,
    until_idle: Annotated[
        bool,
        typer.Option("--until-idle", help="Stop once every package is finished, or waits on a person or a server."),
    ] = False,
) -> None:
    """Watch the site, and process what is dropped in it."""
    from pipeline.engine.daemon import Daemon, sole_daemon
    from pipeline.engine.logs import start_logging

    site = open_site(context)
    start_logging(site, terminal=True)
    with sole_daemon(site):
        Daemon(site).serve(until_idle)
