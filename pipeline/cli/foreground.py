"""Seeing a package through in a command, and saying what became of it, also when the command is interrupted."""

import logging
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, suppress
from typing import Any, NoReturn

import typer
from sqlalchemy import Engine

from pipeline.catalog.packages import PackageRecord, resolve
from pipeline.cli.output import command_for, complain, say_json, say_package
from pipeline.cli.progress import watching
from pipeline.connectors.programs import end_running_programs
from pipeline.engine.run.runner import Watcher
from pipeline.engine.run.stops import exits_of
from pipeline.engine.step import interruption
from pipeline.errors import MunimentError
from pipeline.operations.ingest import follow
from pipeline.operations.status import describe
from pipeline.site import Site

log = logging.getLogger("muniment")


def catching_signals() -> AbstractContextManager[None]:
    """Catch signals around a whole command. One then stops only what `run_until_interrupted` runs."""
    return interruption.catching(on_stop=end_running_programs)


def run_until_interrupted(first_label: str, work: Callable[[Watcher], object]) -> None:
    """Do the work with a progress bar. A signal ends it early, and the caller goes on to say how things stand."""
    try:
        with watching(first_label) as watcher, interruption.allowed():
            work(watcher)
    except MunimentError:
        raise
    except (interruption.Interrupted, Exception):  # A library may have turned the one into the other.
        if not interruption.received():
            raise


def see_through(site: Site, catalog: Engine, package_id: str) -> dict[str, Any]:
    """Take a package to its next stop and print it, as `report` does. Call it inside `catching_signals`."""
    run_until_interrupted("resuming", lambda watcher: follow(site, catalog, package_id, watcher))
    return report(site, catalog, package_id)


def see_all_through(site: Site, catalog: Engine, package_ids: Sequence[str]) -> list[dict[str, Any]]:
    """As `see_through`, one after the other. After a signal, it says of each that is left how to go on."""
    described, interrupted = [], None
    for package_id in package_ids:
        try:
            described.append(see_through(site, catalog, package_id))
        except typer.Exit as end:
            interrupted = end
    if interrupted:
        raise interrupted
    return described


def report(site: Site, catalog: Engine, package_id: str, as_json: bool = False) -> dict[str, Any]:
    """Print a package and return its description. If a signal left it on its way, say how to go on, and exit."""
    record = resolve(catalog, package_id)
    package = describe(site, catalog, record)
    on_its_way = record.state == "running" or (record.state == "waiting" and not exits_of(record.location))
    if not (interruption.received() and on_its_way):
        _print(site, record, package, as_json)
        return package
    said = (
        f"{record.name} is the package {record.id}, and has come as far as the step {record.step}. Nothing is lost, "
        "so do not deposit it again. If a daemon runs, it goes on by itself. If not, go on with: "
        + command_for(site.root, f"retry {record.id}")
    )
    shown = package | {"message": f"Interrupted. {said}"} if as_json else package
    exit_interrupted(said, lambda: _print(site, record, shown, as_json), record.id)


def exit_interrupted(said: str, print_result: Callable[[], None] | None = None, package_id: str = "-") -> NoReturn:
    """Say how things stand, and exit as a shell reports the signal. The log has it too, should the terminal be gone."""
    number = interruption.received()
    assert number is not None
    text = f"Interrupted by {number.name}. {said}"
    log.warning("%s", text, extra={"package": package_id})
    if print_result:
        with suppress(OSError):  # Ctrl-C also ends the program that a pipe leads to.
            print_result()
    with suppress(OSError):
        complain(text)
    raise typer.Exit(128 + number)


def _print(site: Site, record: PackageRecord, package: dict[str, Any], as_json: bool) -> None:
    if as_json:
        say_json(package)
    else:
        say_package(site.root, record, package)
