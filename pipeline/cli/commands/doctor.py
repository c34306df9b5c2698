import typer

from pipeline.cli.output import say
from pipeline.cli.session import open_site

app = typer.Typer()


@app.command()
def doctor(context: typer.Context) -> None:
    """Try every configured tool and server, and say what to install or mend."""
    from pipeline.operations.doctor import examine_site

    failed = False
    for finding in examine_site(open_site(context)):
        say(f"{finding.verdict:<8} {finding.subject}: {finding.message}")
        failed |= finding.verdict == "problem"
    raise typer.Exit(int(failed))
