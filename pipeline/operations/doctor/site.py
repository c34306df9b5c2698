"""The site itself: its folders, its store, its catalog and its workflows."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from sqlalchemy.exc import DBAPIError

from pipeline.base.text import counted
from pipeline.catalog import evidence, packages, refusals
from pipeline.catalog.database import open_catalog, place_of
from pipeline.catalog.refilling import require_sound
from pipeline.engine.workflow import command_step
from pipeline.engine.workflow.library import load_files, steps_out_of_order, workflow_files
from pipeline.errors import MunimentError
from pipeline.message import human_size
from pipeline.operations.doctor import Diagnosis
from pipeline.site import Site
from pipeline.storage.aip.store import Store
from pipeline.storage.copies.store_listing import lacking_aips


def examine(site: Site) -> Iterator[Diagnosis]:
    yield _writable("watched folders", site.watched)
    for folder in site.watched.glob("*/"):
        if folder.stat().st_dev != site.watched.stat().st_dev:
            yield Diagnosis("watched folders", "problem", f"{folder} is on another file system. Keep all on one.")
    try:
        Store(site).require()
        yield _writable("store", site.store)
    except MunimentError as error:
        yield Diagnosis("store", "problem", str(error))
    yield _catalog(site)
    yield from _workflows(site)


def _catalog(site: Site) -> Diagnosis:
    try:
        catalog = open_catalog(site)
        try:
            require_sound(site, catalog)
            if lacking := evidence.lacking(site, catalog):
                raise refusals.behind(site, place_of(site), lacking)
            if why := lacking_aips(site, catalog):
                return Diagnosis("catalog", "problem", why)
            known = counted(packages.count(catalog), "package")
        finally:
            catalog.dispose()
    except MunimentError as error:
        return Diagnosis("catalog", "problem", str(error))
    except DBAPIError as error:
        return Diagnosis("catalog", "problem", str(error.orig))
    return Diagnosis("catalog", "ok", f"It knows {known}, and all of it can be read.")


def _writable(subject: str, folder: Path) -> Diagnosis:
    try:
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(b"probe")
            probe.flush()
            os.fsync(probe.fileno())
    except OSError as error:
        return Diagnosis(
            subject, "problem", f"{folder} cannot be written: {error.strerror}. Mend its rights or its disk."
        )
    return Diagnosis(subject, "ok", f"{folder} is writable, with {human_size(shutil.disk_usage(folder).free)} free.")


def _workflows(site: Site) -> Iterator[Diagnosis]:
    loaded, problems = load_files(site, workflow_files(site))
    yield from (Diagnosis("workflows", "problem", str(problem)) for problem in problems)
    misplaced = {name: list(steps_out_of_order(item)) for name, item in loaded.items()}
    yield from (Diagnosis("workflows", "warning", str(fault)) for faults in misplaced.values() for fault in faults)
    if valid := [name for name, faults in misplaced.items() if not faults]:
        yield Diagnosis("workflows", "ok", f"Valid: {', '.join(valid)}.")
    for name, item in loaded.items():
        for step in item.workflow.steps.values():
            if isinstance(step.options, command_step.Options):
                program = step.options.arguments[0].replace("{site}", str(site.root))
                if not shutil.which(site.root / program if "/" in program else program):
                    cause = f"The step {step.id} of {name} runs {program}, which is not there or not executable."
                    yield Diagnosis("workflows", "problem", f"{cause} Install it, or mend {item.file.name}.")
