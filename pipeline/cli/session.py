"""Opening the site that a command was pointed at."""

import getpass
import os
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from sqlalchemy import Engine

    from pipeline.site import Site

PackageId = Annotated[str, typer.Argument(metavar="ID", help="A package's id, the start of it, or its name.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print only JSON.")]


def open_site(context: typer.Context) -> "Site":
    from pipeline.site import Site

    return Site.open(context.obj)


def open_site_and_catalog(context: typer.Context) -> tuple["Site", "Engine"]:
    from pipeline.catalog.database import open_catalog
    from pipeline.engine.logs import start_logging

    site = open_site(context)
    start_logging(site)
    return site, open_catalog(site)


def user_name() -> str:
    try:
        return os.environ.get("SUDO_USER") or getpass.getuser()
    except (KeyError, OSError):
        return f"uid {os.getuid()}"
