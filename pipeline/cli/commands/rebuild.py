from dataclasses import asdict
from typing import Annotated

import typer

from pipeline.base.text import counted
from pipeline.cli.output import command_for, say, say_json, say_some
from pipeline.cli.session import AsJson, open_site_with_logs

app = typer.Typer()


@app.command()
def rebuild(
    context: typer.Context,
    source: Annotated[str | None, typer.Option("--from", metavar="TARGET", help="Ask only this target.")] = None,
    as_json: AsJson = False,
) -> None:
    """Remake a lost catalog from the store, and a lost store from the replicas. Stop the daemon first.

    Software Heritage's packs are also sought in VITAM.
    """
    from pipeline.operations.recovery import rebuild as rebuilding

    site = open_site_with_logs(context)
    result = rebuilding.rebuild(site, source)
    if as_json:
        say_json(asdict(result))
        raise typer.Exit(result.exit_status)
    say(f"{counted(len(result.from_store), 'package')} entered from the store.")
    say(f"{counted(len(result.from_replicas), 'package')} fetched back from replicas.")
    say(f"{counted(len(result.in_flight), 'working copy').replace('copys', 'copies')} in watched/ taken up again.")
    if result.replicas:
        say(f"{counted(result.replicas, 'replica')} entered unread. To verify: {command_for(site.root, 'audit')}")
    say_some(result.notes, "Note: ")
    say_some(result.unreachable, "Could not be read; run rebuild again when it can. ")
    say_some(result.problems, "NOT RESTORED: ")
    raise typer.Exit(result.exit_status)
