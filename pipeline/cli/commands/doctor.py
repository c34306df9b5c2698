import typer

from pipeline.cli.output import say
from pipeline.cli.session import open_site

app = typer.Typer()


@app.command()
def doctor(context: typer.Context) -> None:
    """Try every configured tool and server, and say what to install or mend."""
    from pipeline.operations.doctor import examine_site

    failed = False
    for diagnosis in examine_site(open_site(context)):
        say(f"{diagnosis.verdict:<8} {diagnosis.subject}: {diagnosis.message}")
        failed |= diagnosis.verdict == "problem"
    raise typer.Exit(int(failed))
