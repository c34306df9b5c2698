from pathlib import Path
from typing import Annotated

import typer

from pipeline.cli.output import say
from pipeline.cli.session import open_site_and_catalog
from pipeline.formats.text import counted

app = typer.Typer()


@app.command()
def backup(
    context: typer.Context,
    destination: Annotated[
        Path | None, typer.Argument(metavar="[DEST]", help="A new folder. By default, one in var/catalog-backups/.")
    ] = None,
) -> None:
    """Copy the catalog, the settings and the workflows. The daemon may be running."""
    from pipeline.engine.backup import back_up

    folder, count = back_up(*open_site_and_catalog(context), destination)
    say(f"The settings and the catalog, with {counted(count, 'package')}, are in {folder}")
    say("The store and the packages in flight are not part of it.")


@app.command("import-catalog")
def import_catalog(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A SQLite catalog: var/catalog.db, or a backup's.")],
) -> None:
    """Fill the site's empty catalog from a SQLite one: to move to PostgreSQL, or to restore a backup."""
    from pipeline.engine.backup import restore

    count = restore(*open_site_and_catalog(context), file)
    say(f"The catalog now has {counted(count, 'package')}. {file} was not changed.")
