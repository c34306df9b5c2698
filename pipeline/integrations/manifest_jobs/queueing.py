"""Checking a request for an ingest by manifest, and making a job of it."""

import os
from dataclasses import dataclass
from pathlib import Path

from sqlalchemy import Engine

from pipeline.base.yaml_file import read_bounded
from pipeline.engine.run.reception import Reception
from pipeline.engine.workflow.library import Library
from pipeline.errors import Failure, FileProblem, UsageError
from pipeline.formats.cular.config import JobConfig, read_config
from pipeline.formats.cular.ingest_manifest import IngestManifest, read_ingest_manifest
from pipeline.integrations.manifest_jobs.job import CONFIG, MANIFEST
from pipeline.model.package_facts import COLLECTION, MANIFEST_JOB, TICKET, JobFacts
from pipeline.site import SETTINGS_FILE, Site

WORKFLOW = "manifest-to-s3"


@dataclass(frozen=True)
class JobRequest:
    config: JobConfig
    manifest: IngestManifest
    paths: dict[str, Path]
    """Of the config and the manifest, by their names in the package."""
    data: dict[str, bytes]
    """The same two as they were checked, which is what gets queued."""
    sources: dict[str, str]
    destination: Path | None


def check_request(site: Site, catalog: Engine, file: Path) -> JobRequest:
    """Read a config and its manifest. Raises UsageError with each mistake that shows without reading listed files."""
    config = read_config(config_data := read_bounded(file), str(file))
    manifest_file = _locate(config.ingest_manifest, file)
    if not manifest_file.is_file():
        raise FileProblem(str(file), None, f"its ingest_manifest, {manifest_file}, is not a file.")
    try:
        manifest = read_ingest_manifest(data := manifest_file.read_bytes(), str(manifest_file))
    except Failure as failure:
        raise UsageError(str(failure)) from None
    problems = []
    if (config.depositor, config.collection) != manifest.collection:
        problems.append(
            f"{file}: it has the depositor '{config.depositor}' and the collection '{config.collection}', but the "
            f"manifest has '{manifest.collection.depositor}' and '{manifest.collection.name}'. Make them agree."
        )
    destination = _locate(config.dest_path, file) if config.dest_path else None
    if destination and not destination.is_dir():
        problems.append(f"{file}: its dest_path, {destination}, is not a directory.")
    sources = {written: _locate(written, manifest_file) for written in (p["source_path"] for p in manifest.packages)}
    problems += [
        f"{manifest_file}: the source_path {p} is not a directory." for p in sources.values() if not p.is_dir()
    ]
    if not site.settings.replicas:
        problems.append(f"No store is configured. List at least one under 'replicas:' in {site.root / SETTINGS_FILE}.")
    if problems:
        raise UsageError("\n".join(problems))
    library = Library(site)
    library.require_valid(catalog)
    library.named(WORKFLOW)
    paths = {CONFIG: file.resolve(), MANIFEST: manifest_file}
    folders = {written: str(path) for written, path in sources.items()}
    return JobRequest(config, manifest, paths, {CONFIG: config_data, MANIFEST: data}, folders, destination)


def _locate(written: str, named_in: Path) -> Path:
    """The real path. A relative one starts beside the file that names it or, failing that, in the current folder."""
    path = os.path.expanduser(written)
    candidates = (named_in.parent / path, Path(path))
    return Path(os.path.realpath(next(filter(os.path.exists, candidates), candidates[0])))


def queue_job(site: Site, catalog: Engine, request: JobRequest, user: str) -> str:
    """Make a package of the config and the manifest, and return its id."""
    collection = request.manifest.collection
    job = JobFacts(
        depositor=collection.depositor,
        collection=collection.name,
        sources=request.sources,
        own=[str(path) for path in request.paths.values()],
        by=user,
    )
    facts = {MANIFEST_JOB: job, COLLECTION: str(collection), TICKET: request.config.ticket}
    reception = Reception(site, catalog)
    with reception.staging() as staged:
        for name, data in request.data.items():
            (staged / name).write_bytes(data)
        return reception.submit(staged, str(collection), WORKFLOW, facts=facts)
