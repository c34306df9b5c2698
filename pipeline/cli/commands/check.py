from pathlib import Path
from typing import Annotated, Any

import typer

from pipeline.base.text import counted
from pipeline.cli.output import EXIT_STATUS, say, say_json, say_some, say_table
from pipeline.cli.session import AsJson, open_site
from pipeline.message import human_size

app = typer.Typer()
_VERDICTS = {
    "completed": "would go through",
    "failed": "would fail",
    "rejected": "would be rejected",
    "waiting": "would have to wait",
}


@app.command()
def check(
    context: typer.Context,
    path: Annotated[Path, typer.Argument(metavar="PATH", help="A folder, a bag or a file.", readable=False)],
    workflow: Annotated[str, typer.Option(metavar="NAME", help="The workflow to try.")] = "unattended",
    as_json: AsJson = False,
) -> None:
    """Tell what ingest would do with a deposit, and change nothing. Needs no site. Exits 1 if ingest would fail."""
    from pipeline.cli.progress import watching
    from pipeline.operations.dry_run import dry_run
    from pipeline.site import SETTINGS_FILE

    site = open_site(context) if context.obj != Path() or Path(SETTINGS_FILE).is_file() else None
    with watching("copying") as watcher:
        report = dry_run(site, path, workflow, watcher)
    if as_json:
        say_json(report)
    else:
        _say_contents(report)
        _say_verdict(report)
    raise typer.Exit(EXIT_STATUS[report["state"]])


def _say_contents(report: dict[str, Any]) -> None:
    say(f"{report['name']}: {counted(report['files'], 'file')}, {human_size(report['size'])}")
    rows = [
        (f"{kind['files']:,}", human_size(kind["size"]), kind["puid"] or "-", _format_name(kind))
        for kind in report["formats"]
    ]
    say_table(rows, "  ")
    say_some([f"{item['from']} -> {item['to']}" for item in report["renamed"]], "  Would rename: ")
    say_some([f"{item['path']}. {item['reason']}" for item in report["removed"]], "  Would remove: ")
    say_some(report["warnings"], "  Warning: ")


def _format_name(kind: dict[str, Any]) -> str:
    return f"{kind['name']} {kind['version'] or ''}" if kind["puid"] else "Not identified"


def _say_verdict(report: dict[str, Any]) -> None:
    from pipeline.errors.remedies import remedy

    if preflight := report["preflight"]:
        telling = [code for code in preflight["codes"] if not code.endswith(".OK")]
        say(f"  VITAM's likely verdict: {' '.join([preflight['verdict'], *telling])}")
        say_some(preflight.get("not_checked", []), "    Not checked: ")
    at = f" at {report['step']}" if report["step"] and report["state"] != "completed" else ""
    say(f"It {_VERDICTS[report['state']]}{at} in the workflow {report['workflow']}. Nothing was changed.")
    if error := report["error"]:
        message, *problems = error["message"].split("\n")
        say(f"  Error {error['code']}: {message}")
        say_some(problems, "    - ")
        say(f"  {remedy(error['code'])}")
    elif report["message"]:
        say(f"  {report['message']}")
    elif report["not_run"]:
        say(f"  A dry run leaves out: {', '.join(report['not_run'])}.")
