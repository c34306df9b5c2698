"""Remaking a lost catalog: from the store, from the replicas, and from the journals of the packages in flight."""

import time
from collections.abc import Iterator
from importlib.metadata import entry_points
from pathlib import Path

from sqlalchemy import Engine

from pipeline import disk
from pipeline.catalog import packages
from pipeline.catalog.files import load_files
from pipeline.catalog.packages import PackageRecord
from pipeline.engine import desks, routing
from pipeline.engine.daemon import sole_daemon
from pipeline.engine.decisions import holding
from pipeline.engine.journal import read_journal
from pipeline.engine.outcome import Outcome
from pipeline.engine.routing import Fields
from pipeline.engine.transition import commit
from pipeline.engine.workflow.library import Library
from pipeline.engine.workflow.model import DONE, ENDS, FAILED, REJECTED, Workflow
from pipeline.errors import MunimentError
from pipeline.formats.inventory import PRIVATE, kind_of
from pipeline.site import Site
from pipeline.storage.rebuilding import NAMED, Rebuilding, Rebuilt
from pipeline.storage.targets import open_target
from pipeline.storage.vitam.sendings import JOURNAL_KEY

GROUP = "muniment.rebuild"
"""Entry points that restore tables of their own, last: `restore(site, catalog) -> Iterable[str]` yields notes."""
_STARTED_AGAIN = (
    "The catalog was lost while this package was in flight, so its inventory was taken again from the working copy. "
    "Earlier renames, removals and derived copies are recorded as if deposited so. To mend that, deposit it again."
)
_SENT = (
    "It was sent to VITAM, and the record of which file is which there was lost with the catalog: retrying would send "
    "the files again. Restore the catalog from a backup; or deposit it again in a workflow without submit-to-vitam."
)


def rebuild(site: Site, catalog: Engine, source: str | None = None) -> Rebuilt:
    """Add what the catalog lacks; with `source`, asking only that target. No daemon may run meanwhile."""
    result = Rebuilt()
    with sole_daemon(site):
        names = [open_target(site, source).name] if source else list(site.settings.replicas)
        Rebuilding(site, catalog, result).run(names)
        (library := Library(site)).refresh(catalog)
        for folder in list(_working_copies(site)):
            _adopt(site, catalog, folder, library.in_force(), result)
        for point in entry_points(group=GROUP):
            try:
                result.notes += point.load()(site, catalog)
            except (MunimentError, ImportError) as error:
                result.problems.append(f"{point.name}: {error}")
    return result


def _working_copies(site: Site) -> Iterator[Path]:
    places = [*site.watched.glob("steps/[!.]*/*/"), *site.watched.glob(f"{desks.APPROVAL}/*/")]
    places += [*(site.watched / name for name in (*ENDS, desks.QUARANTINE)), *desks.exit_folders(site)]
    return (folder for place in places for folder in sorted(place.glob("*/")) if not folder.is_symlink())


def _adopt(site: Site, catalog: Engine, folder: Path, workflows: dict[str, Workflow], result: Rebuilt) -> None:
    journal, named = read_journal(folder), NAMED.fullmatch(folder.name)
    place = folder.parent.relative_to(site.watched).parts
    package_id = journal.get("id") or (named and named[2])
    if not package_id or not NAMED.fullmatch(f"_-{package_id}"):
        return
    record = packages.get(catalog, package_id)
    if record and record.location and not desks.find(site, record) and not desks.in_an_exit(site, record):
        _set_aside(site, catalog, record, folder, result)
        return
    if record and (record.location or record.course):  # The catalog has followed it itself.
        return
    workflow = workflows.get(journal.get("workflow") or (place[1] if place[0] == "steps" else ""))
    if workflow is None:
        result.problems.append(f"{folder} names no workflow of this site. Move it to a receive folder to start anew.")
        return
    has_aip, why = record is not None, _why_failed(folder, place)
    if not has_aip and place[0] not in (DONE, REJECTED) and _was_sent(journal):
        why = _SENT
        result.problems.append(f"{folder.name} is in failed/. {why}")
    if record is None:
        name = journal.get("name") or folder.name[:-37]
        folder_name = folder.name if named and named[2] == package_id else f"package-{package_id}"
        packages.add(catalog, record := PackageRecord(package_id, name, folder_name, workflow.name, workflow.first))
    with holding(site, catalog, package_id) as lease:
        fields = (
            _resumed(catalog, lease.record, workflow, folder) if has_aip else _started_again(record, workflow, journal)
        )
        error = routing.error_of(fields["step"], Outcome.failure("catalog-lost", why))
        if error["message"] or place[0] in ENDS:
            end = place[0] if place[0] in ENDS else FAILED
            fields |= routing.go_to(record, end, error if end == FAILED else None)
        # The report of a failed or rejected package says more than a new one could, so it is laid first and kept.
        stays = fields["location"] == "/".join(place)
        lease.save(journal=journal, step=fields["step"], location=fields["location"] if stays else None)
        commit(lease, fields | {"moved_from": str(folder.relative_to(site.watched))})
    if not stays and place[0] not in ENDS:
        for paper in desks.papers_of(site, "/".join(place), record.folder):
            paper.unlink()
    result.in_flight.append(package_id)


def _set_aside(site: Site, catalog: Engine, record: PackageRecord, folder: Path, result: Rebuilt) -> None:
    """It went on after the backup that this catalog came from. A retry compares it with the inventory of then."""
    journal, found = read_journal(folder), folder.relative_to(site.watched)
    why = (
        f"The catalog had it in watched/{record.location}/, but it lay in watched/{found.parent}/, as after restoring "
        f"an older backup. A retry records what has changed in it, and goes on from {record.step}."
    )
    if _was_sent(journal) and not _was_sent(record.journal):
        why = _SENT
    end = REJECTED if found.parts[0] == REJECTED else FAILED
    error = routing.error_of(record.step, Outcome.failure("catalog-lost", why)) if end == FAILED else None
    old_papers = desks.papers_of(site, str(found.parent), record.folder) if found.parts[0] != end else []
    with holding(site, catalog, record.id) as lease:
        lease.save(journal=journal or record.journal, location=str(found.parent), moved_from=str(found))
        commit(lease, routing.go_to(lease.record, end, error) | {"moved_from": str(found)})
    for paper in old_papers:
        paper.unlink(missing_ok=True)
    if end == FAILED:
        result.problems.append(f"{folder.name} is in failed/. {why}")
    result.in_flight.append(record.id)


def _was_sent(journal: Fields) -> bool:
    return any(sending["stage"] == "uploaded" for sending in journal.get("steps", {}).get(JOURNAL_KEY) or [])


def _started_again(record: PackageRecord, workflow: Workflow, journal: Fields) -> Fields:
    warnings = {"rebuild": [_STARTED_AGAIN]} if journal else {}
    return routing.go_to(record, workflow.first, None) | {"warnings": warnings, "course": {"rebuilt": time.time()}}


def _resumed(catalog: Engine, record: PackageRecord, workflow: Workflow, folder: Path) -> Fields:
    """Its AIP has given back its inventory, so it goes on from where it lies, or else from after `store-aip`."""
    line = workflow.main_line()
    stored_at = next((number for number, step in enumerate(line) if step.service.name == "store-aip"), -1)
    at = next((n for n, step in enumerate(line) if step.id == folder.parent.name), min(stored_at + 1, len(line) - 1))
    course: Fields = {"inventoried": True, "passed": [step.id for step in line[:at]]}
    if line[at].service.final and folder.parent.name == line[at].id:
        # Its deletion may have begun. What is gone must not be taken for a person's removal, and packed anew without.
        known = {entry.path: entry for entry in load_files(catalog, record.id) if not entry.removed}
        left = [(path, status) for path, status in disk.walk(folder, skip=PRIVATE) if kind_of(status) != "folder"]
        if all(path in known and known[path].matches(status) for path, status in left):
            course["delete"] = True
    return routing.go_to(record, line[at].id, None) | {"course": course}


def _why_failed(folder: Path, place: tuple[str, ...]) -> str:
    if place[0] == FAILED:
        return "It had failed when the catalog was lost. The report beside it says why."
    for staging in (f"{PRIVATE}/gathering", f"{PRIVATE}/placing"):
        if any((folder / staging).glob("*")):
            return f"The catalog was lost while its files were being moved. Take those in {staging}/ back into it."
    return ""
