"""How a micro-service, an intake and a check for `doctor` declare themselves."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

from pipeline.engine.step.file_step import FileResults, FileWork
from pipeline.engine.step.outcome import Outcome
from pipeline.engine.step.package import Package
from pipeline.model.facts import Change
from pipeline.model.products import Product
from pipeline.settings import Settings
from pipeline.settings.section import Section
from pipeline.site import Site

StepFunction = Callable[[Package, Any], Outcome]
Interval = Callable[[Settings], float | None]


class StepOptions(Section):
    """The base of a step's options: pydantic fields, which a workflow sets."""


@dataclass(frozen=True)
class Microservice:
    name: str
    run: StepFunction
    options: type[StepOptions]
    redo_after: frozenset[Change]
    dry_run: bool
    final: bool
    needs: tuple[Product, ...] = ()
    makes: tuple[Product, ...] = ()
    edits_folder: bool = False
    """Whether it changes the folder behind the draft's back, so that the two must be compared afterwards."""
    files: FileWork | None = None
    """A file step's work. Its `run` is then given the `FileResults`, in the place of the options."""


def microservice(
    name: str,
    *,
    options: type[StepOptions] = StepOptions,
    redo_after: Iterable[Change] = tuple(Change),
    dry_run: bool = False,
    final: bool = False,
    needs: Iterable[Product] = (),
    makes: Iterable[Product] = (),
) -> Callable[[StepFunction], Microservice]:
    """Declare a step. It must be safe to run again after a crash at any point.

    `redo_after`: the changes that send a package back to it. By default, all do. With none, it is passed over
    when the package comes by again, unless a failed step has blamed it.
    `dry_run`: it touches nothing outside the package and waits for nothing, so a dry run may include it.
    `final`: its success ends the workflow, and the engine deletes the working copy. If it is skipped, that is kept.
    `needs` and `makes`: for Muniment's own steps, the products that it takes from earlier steps and leaves for later.
    """
    return lambda run: Microservice(
        name, run, options, frozenset(redo_after), dry_run, final, tuple(needs), tuple(makes)
    )


def file_step(
    name: str, files: FileWork, **declared: Any
) -> Callable[[Callable[[Package, FileResults], Outcome]], Microservice]:
    """Declare a step that works file by file, on the function that applies its results.

    Its finished batches survive a kill, and any worker may take one. The other arguments are those of `microservice`.
    """
    return lambda apply: replace(microservice(name, **declared)(apply), files=files)


@dataclass(frozen=True)
class Intake:
    name: str
    run: Callable[[Any], None]
    """It is given a `Reception`."""
    every: Interval


@dataclass(frozen=True)
class DoctorCheck:
    subject: str
    run: Callable[[Site], Outcome]


def doctor_check(subject: str) -> Callable[[Callable[[Site], Outcome]], DoctorCheck]:
    """Declare a check that `muniment doctor` runs, and prints after `subject`.

    It returns a success, a warning or `skipped`. Any other outcome, and any exception, is reported as a problem.
    """
    return lambda run: DoctorCheck(subject, run)
