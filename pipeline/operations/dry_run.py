"""A dry run: the workflow's own steps, on a copy, in a site that is thrown away. So it cannot disagree with ingest."""

import logging
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from sqlalchemy import Engine

from pipeline.base import disk
from pipeline.base.text import readable
from pipeline.catalog.database import create_catalog
from pipeline.catalog.files import load_files
from pipeline.catalog.packages import resolve
from pipeline.engine.run.runner import Watcher
from pipeline.engine.step.contract import microservice
from pipeline.engine.step.outcome import Outcome
from pipeline.engine.workflow.library import Library, workflow_files
from pipeline.engine.workflow.library import load_files as load_workflows
from pipeline.engine.workflow.model import Workflow
from pipeline.errors import Failure, Unavailable, UsageError
from pipeline.message import Message, sentences
from pipeline.model.file import File
from pipeline.model.file_facts import IDENTIFIED
from pipeline.model.package_facts import PREFLIGHT
from pipeline.operations.ingest import ingest, require_deposit
from pipeline.operations.new_site import DEFAULTS
from pipeline.operations.status import describe, error_form
from pipeline.settings import Settings
from pipeline.settings.loading import load_settings
from pipeline.site import Site

_SECTIONS_THAT_WRITE = ("catalog", "store", "replicas", "notifications")
_LEFT_OUT = Message("dry-run-left-out", "A dry run leaves it out.")
_PASSED_OVER = microservice("passed-over", redo_after=())(lambda *_: Outcome.skipped(_LEFT_OUT))


class _DryLibrary(Library):
    """The site's workflow files, with a step that does nothing in the place of each one that acts or waits."""

    def __init__(self, site: Site) -> None:
        loaded, problems = load_workflows(site, workflow_files(site))
        if problems:
            raise UsageError("\n".join(map(str, problems)))
        self._dry = {}
        for name, (workflow, _, _) in loaded.items():
            steps = {
                key: step if step.service.dry_run else replace(step, service=_PASSED_OVER)
                for key, step in workflow.steps.items()
            }
            self._dry[name] = replace(workflow, steps=steps)

    def in_force(self) -> dict[str, Workflow]:
        return self._dry

    def require_valid(self, catalog: Engine) -> None:
        pass


def dry_run(site: Site | None, source: Path, workflow: str, watcher: Watcher) -> dict[str, Any]:
    """What `ingest` would say, and what it would do to the files. Without a site, the shipped defaults apply."""
    if site:
        require_deposit(site, source)
    site = site or Site(DEFAULTS, load_settings(None, Path.cwd()))
    library = _DryLibrary(site)
    left_out = [step.id for step in library.named(workflow).main_line() if step.service is _PASSED_OVER]
    entries: list[File] = []
    preflight = None
    with _throwaway(site, source) as (scratch, catalog):
        try:
            record = resolve(catalog, ingest(scratch, catalog, source, workflow, None, watcher, library))
            package = describe(scratch, catalog, record)
            entries, preflight = load_files(catalog, record.id), record[PREFLIGHT]
        except Failure as failure:
            package = {"name": readable(source.resolve().name), "state": "failed", "step": None, "warnings": []}
            package["error"] = error_form(failure)
        except Unavailable as error:
            where = Message(
                "dry-run-place", "A dry run works in {folder}; TMPDIR names another place.", folder=scratch.root.parent
            )
            raise Unavailable(sentences(str(error), where)) from None
    verdict = {key: package[key] for key in ("name", "state", "step", "error", "warnings")}
    message = package["message"] if package["state"] in ("waiting", "rejected") else ""
    rest = {"workflow": workflow, "message": message, "preflight": preflight, "not_run": left_out}
    return verdict | _contents(entries) | rest


@contextmanager
def _throwaway(site: Site, source: Path) -> Iterator[tuple[Site, Engine]]:
    places = (Path(place) for place in (tempfile.gettempdir(), "/var/tmp", "/tmp"))
    outside = next((place for place in places if not place.resolve().is_relative_to(source.resolve())), None)
    if outside is None:
        raise UsageError(f"{source} holds the temporary folder that a dry run works in. Name the deposit's folder.")
    root = Path(tempfile.mkdtemp(prefix="muniment-check-", dir=outside)).resolve()
    log = logging.getLogger("muniment")
    was_disabled, log.disabled = log.disabled, True
    try:
        (root / "etc").symlink_to((site.root / "etc").resolve())
        defaults = Settings()
        scratch = Site(root, site.settings.model_copy(update={n: getattr(defaults, n) for n in _SECTIONS_THAT_WRITE}))
        catalog = create_catalog(scratch)
        try:
            yield scratch, catalog
        finally:
            catalog.dispose()
    finally:
        log.disabled = was_disabled
        disk.delete(root)


def _contents(entries: Sequence[File]) -> dict[str, Any]:
    theirs = [entry for entry in entries if entry.origin != "generated"]
    files = [entry for entry in theirs if entry.kind == "file" and not entry.removed]
    by_format: dict[tuple[str | None, ...], list[int]] = defaultdict(list)
    for file in files:
        if file[IDENTIFIED]:
            by_format[file.puid, file.format_name, file.format_version].append(file.size)
    return {
        "files": len(files),
        "size": sum(file.size for file in files),
        "formats": [
            {"puid": puid, "name": name, "version": version, "files": len(sizes), "size": sum(sizes)}
            for (puid, name, version), sizes in sorted(by_format.items(), key=lambda item: -len(item[1]))
        ],
        "renamed": [
            {"from": readable(entry.original_path), "to": readable(entry.path)}
            for entry in theirs
            if not entry.removed and entry.name != entry.original_path.rpartition("/")[2]
        ],
        "removed": [
            {"path": readable(entry.original_path), "reason": readable(entry.removed)}
            for entry in theirs
            if entry.removed and entry.kind != "folder"
        ],
    }
