from pathlib import Path
from typing import Annotated

import typer

from pipeline.cli.output import command_for, say

app = typer.Typer()


@app.command()
def init(site: Annotated[Path, typer.Argument(metavar="SITE", help="The folder to make.")]) -> None:
    """Make a site. On an existing one, add what is missing."""
    from pipeline.operations.new_site import create_site

    made, refusal = create_site(site.resolve())
    if refusal:
        say(f"The site has its folders and settings, but is not ready: {made.root}\n{refusal}")
        return
    antivirus = made.settings.antivirus
    say(f"The site is ready: {made.root}")
    if antivirus.engine == "none":
        say("It has no antivirus, so packages will say 'not scanned'. See 'antivirus' in etc/muniment.yml.")
    else:
        say(f"Files will be scanned by clamd at {antivirus.address}.")
    say(f"Take in a folder:   {command_for(made.root, 'ingest FOLDER')}")
    say(f"Or run the daemon:  {command_for(made.root, 'serve')}")
    say(f"  and drop folders or bags in {made.watched / 'receiveUnattended'}")
