from pathlib import Path
from typing import Annotated

import typer

from pipeline.cli.output import say
from pipeline.cli.session import open_site

app = typer.Typer()


@app.command()
def service(
    context: typer.Context,
    user: Annotated[str, typer.Option(help="The unprivileged account that owns the site.")] = "muniment",
    name: Annotated[str, typer.Option(help="The unit's name, to tell several sites apart.")] = "muniment",
    output: Annotated[Path | None, typer.Option(help="The folder to write to. By default, etc/systemd/.")] = None,
) -> None:
    """Write systemd units for the site."""
    import shlex

    from pipeline.base import disk
    from pipeline.connectors.systemd import units

    site = open_site(context)
    made, folder = units(site, user, name), (output or site.root / "etc/systemd").resolve()
    disk.make_folders(folder)
    for file, text in made.items():
        disk.write_text(folder / file, text)
        say(f"Wrote {folder / file}")
    say(f"The user {user} must own the site. Then, as root:")
    say(f"  cp {shlex.join(str(folder / file) for file in made)} /etc/systemd/system/")
    say(f"  systemctl daemon-reload && systemctl enable --now {' '.join(made)}")
