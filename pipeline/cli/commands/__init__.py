"""One module for each command or group of commands.

To add one, add a module with `app = typer.Typer()`, which is found by itself. Import what it needs inside the command,
so that the others start no slower. It parses, calls and prints: the work goes in `operations/`, a query in `catalog/`.
"""
