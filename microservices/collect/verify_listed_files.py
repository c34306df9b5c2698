from typing import Any, Literal

from pydantic import Field

from pipeline import Outcome, Package, StepOptions, microservice
from pipeline.base.text import counted, human_size
from pipeline.formats.cular.collection import Record, compare, files_of
from pipeline.formats.cular.ingest_manifest import read_ingest_manifest
from pipeline.integrations.manifest_jobs.job import MANIFEST, Item, Job
from pipeline.integrations.manifest_jobs.sources import digests_of, survey
from pipeline.model.event import EventOutcome
from pipeline.model.facts import PackageFact
from pipeline.model.package_facts import COLLECTION, MANIFEST_JOB, QUEUED_JOB, TICKET
from pipeline.model.products import CHECKED_LISTING

_QUEUED: tuple[PackageFact[Any], ...] = (MANIFEST_JOB, COLLECTION, TICKET)


class Options(StepOptions):
    unlisted: Literal["fail", "warn"] = Field(
        default="fail", description="What to do about a file in a source folder that the manifest does not list."
    )


@microservice("verify-listed-files", options=Options, makes=[CHECKED_LISTING])
def verify_listed_files(package: Package, options: Options) -> Outcome:
    """Check each file of a job's manifest where it lies: size, SHA-1 and MD5. Report what is missing or unlisted."""
    # The journal keeps what was queued, should the catalog be lost.
    if queued := package.recall(QUEUED_JOB):
        for fact in _QUEUED:
            package[fact] = queued[fact.key]
    job = Job.of(package.site, package.work, package)
    package.remember(QUEUED_JOB, {fact.key: package[fact] for fact in _QUEUED})
    if MANIFEST not in package.by_path:
        return Outcome.failure("manifest-invalid", f"The package no longer has its {MANIFEST}. Put it back.")
    manifest = read_ingest_manifest((package.path / MANIFEST).read_bytes(), MANIFEST)
    if manifest.collection != job.collection:
        return Outcome.failure("manifest-invalid", f"The job is for {job.collection}, not {manifest.collection}.")
    own_files = (package[MANIFEST_JOB] or {})["own"]
    listed, seen = files_of(manifest.content), survey(manifest, job.sources, own_files)
    # What a listing shows is reported first, before terabytes are read.
    sizes = compare(job.collection, listed, {path: {"size": source.size} for path, source in seen.found.items()})
    if problems := [*seen.problems, *sizes.changed.values(), *(seen.unlisted if options.unlisted == "fail" else [])]:
        return Outcome.failure("listed-files-differ", "The source folders are not as the manifest says.", problems)
    with job.ledger("digests") as ledger:
        digests = package.spread(lambda path: digests_of(seen.found[path], "md5" in listed[path], ledger), list(listed))
    read: dict[str, Record] = dict(zip(listed, digests, strict=True))
    if changed := compare(job.collection, listed, read).changed:
        message = f"The checksum of {counted(len(changed), 'file')} differs from the manifest's."
        return Outcome.failure("listed-files-differ", message, changed.values())
    checked = sum("sha1" in file or "md5" in file for file in listed.values())
    for path, file in listed.items():
        file.update(sha1=read[path]["sha1"], size=read[path]["size"])
    job.save("manifest", manifest.content)
    job.save("items", [Item(p, seen.found[p].path, f["size"], f["sha1"], f["sha256"]) for p, f in read.items()])
    for warning in (*manifest.warnings, *seen.unlisted, *seen.hidden):
        package.warn(warning)
    size = human_size(sum(file["size"] for file in read.values()))
    package.record(
        "message digest calculation", outcome=EventOutcome.SUCCESS, detail=f"{counted(len(read), 'file')}, {size}."
    )
    if checked:
        package.record(
            "fixity check", outcome=EventOutcome.PASS, detail=f"{counted(checked, 'file')} as the manifest says."
        )
    return Outcome.success(f"{counted(len(read), 'file')} read, {size}; {checked:,} had a checksum, and matched it.")
