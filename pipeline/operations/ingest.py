"""Running one package in the foreground, with or without a daemon: the lease keeps the two apart."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from sqlalchemy import Engine

from pipeline.catalog.packages import PackageRecord
from pipeline.engine.arrival.copying_in import copy_deposit
from pipeline.engine.run.reception import Reception, sweep_staging
from pipeline.engine.run.runner import Runner, Watcher
from pipeline.engine.step import interruption
from pipeline.engine.step.lease import Lease, read_corrected
from pipeline.engine.workflow.library import Library
from pipeline.engine.workflow.model import Step
from pipeline.errors import UsageError
from pipeline.model.package_facts import LONE_FILE
from pipeline.site import Site


def require_deposit(site: Site, source: Path) -> None:
    source = source.resolve()
    if not (source.is_dir() or source.is_file()):
        raise UsageError(f"There is no folder or file at {source}. Check the path.")
    if site.watched.resolve().is_relative_to(source):
        raise UsageError(f"{source} holds the site itself, so it cannot be copied into it. Name the deposit's folder.")


class _BeforeAnyStep(Watcher):
    """Lets a run take the inventory, and no more."""

    def may_run(self, step: Step) -> bool:
        return False


def ingest(
    site: Site,
    catalog: Engine,
    source: Path,
    workflow: str,
    approver: str | None,
    watcher: Watcher,
    library: Library | None = None,
    on_taken: Callable[[str], None] | None = None,
) -> str:
    """Copy a deposit in, run it, and return its id. With an `approver`, gates and quarantine are passed in that name.

    `on_taken` is given the id as soon as there is a package. No interruption can come between the two.
    """
    require_deposit(site, source)
    name, source = source.absolute().name, source.resolve()
    library = library or Library(site)
    library.require_valid(catalog)
    chosen = library.named(workflow)
    reception = Reception(site, catalog)
    sweep_staging(site, catalog)
    with reception.staging() as staged, ExitStack() as stack:
        digests = copy_deposit(source, staged, site.settings.limits, watcher.progress)
        journal = {} if approver is None else {"approve_all": approver}
        facts = {LONE_FILE: source.name} if source.is_file() else {}
        admission = reception.admit(staged, source.name if name == ".." else name, chosen, journal=journal, facts=facts)
        # The inventory puts the digests in the catalog, where a second deposit of the same files can find them.
        with interruption.held_once():
            with interruption.held():
                lease = stack.enter_context(admission)
                if on_taken:
                    on_taken(lease.record.id)
            runner = Runner(lease, library, _BeforeAnyStep(), digests)
            runner.run()
        runner.watcher = watcher
        runner.run()
    follow(site, catalog, lease.record.id, watcher, library)
    return lease.record.id


def is_busy(record: PackageRecord) -> bool:
    """Whether it will go on by itself soon: not if it waits on a person, a clock or a server that is down."""
    return record.state == "running" or (record.state == "waiting" and record.waits_on in (None, "reply"))


def follow(site: Site, catalog: Engine, package_id: str, watcher: Watcher, library: Library | None = None) -> None:
    """Run a package, or wait while a daemon does, for as long as it is busy."""
    library = library or Library(site)
    while (record := read_corrected(site, catalog, package_id)) and is_busy(record):
        if (record.due or 0) <= time.time() and (lease := Lease.acquire(site, catalog, package_id)):
            with lease:
                Runner(lease, library, watcher).run()
            if lease.record.state == "running":  # The watcher held it back.
                return
        else:
            time.sleep(0.1)
