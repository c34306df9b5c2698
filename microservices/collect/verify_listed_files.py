from typing import Literal

from pydantic import Field

from pipeline import Failure, Outcome, Package, StepOptions, microservice
from pipeline.base.text import counted
from pipeline.formats.cular.collection import Record, compare, describe_changes, files_of
from pipeline.formats.cular.ingest_manifest import IngestManifest, read_ingest_manifest
from pipeline.integrations.manifest_jobs.job import (
    COMPLETED_MANIFEST,
    LISTED_FILES,
    MANIFEST,
    ListedFile,
    ManifestJob,
    keep_queued_facts,
)
from pipeline.integrations.manifest_jobs.sources import digests_of, survey
from pipeline.message import Message, human_size
from pipeline.model.event import EventOutcome
from pipeline.model.products import CHECKED_LISTING
from pipeline.processing.checkpoints import Checkpoints


class Options(StepOptions):
    unlisted: Literal["fail", "warn"] = Field(
        default="fail", description="What to do about a file in a source folder that the manifest does not list."
    )


@microservice("verify-listed-files", options=Options, makes=[CHECKED_LISTING])
def verify_listed_files(package: Package, options: Options) -> Outcome:
    """Check each file of a job's manifest where it lies: size, SHA-1 and MD5. Report what is missing or unlisted."""
    keep_queued_facts(package)
    job = ManifestJob(package)
    manifest = _read_manifest(job)
    listed = files_of(manifest.content)
    seen = survey(manifest, job.queued["sources"], job.queued["own"])
    # What a listing shows is reported first, before terabytes are read.
    sizes = compare(job.collection, listed, {path: {"size": source.size} for path, source in seen.found.items()})
    unlisted = seen.unlisted if options.unlisted == "fail" else []
    if problems := [*seen.problems, *describe_changes(sizes.changed), *unlisted]:
        message = Message("job-sources-differ", "The source folders are not as the manifest says.")
        return Outcome.failure("listed-files-differ", message, problems)
    with Checkpoints[dict[str, str]](package, "digests") as done:
        digests = package.spread(lambda path: digests_of(seen.found[path], "md5" in listed[path], done), list(listed))
    read: dict[str, Record] = dict(zip(listed, digests, strict=True))
    if changed := compare(job.collection, listed, read).changed:
        message = Message(
            "job-checksums-differ",
            "The checksum of {files:# file|# files} differs from the manifest's.",
            files=len(changed),
        )
        return Outcome.failure("listed-files-differ", message, describe_changes(changed))
    checked = sum("sha1" in file or "md5" in file for file in listed.values())
    files = []
    for path, found in read.items():
        listed[path].update(sha1=found["sha1"], size=found["size"])
        files.append(ListedFile(path, seen.found[path].path, found["size"], found["sha1"], found["sha256"]))
    COMPLETED_MANIFEST.write(package, manifest.content)
    LISTED_FILES.write(package, files)
    for warning in (*manifest.warnings, *seen.unlisted, *seen.hidden):
        package.warn(warning)
    size = sum(file.size for file in files)
    detail = f"{counted(len(files), 'file')}, {human_size(size)}."
    package.record("message digest calculation", outcome=EventOutcome.SUCCESS, detail=detail)
    if checked:
        detail = f"{counted(checked, 'file')} as the manifest says."
        package.record("fixity check", outcome=EventOutcome.PASS, detail=detail)
    return Outcome.success(
        Message(
            "job-files-verified",
            "{files:# file|# files} read, {size:size}; {checked:,} had a checksum, and matched it.",
            files=len(files),
            size=size,
            checked=checked,
        )
    )


def _read_manifest(job: ManifestJob) -> IngestManifest:
    if MANIFEST not in job.package.by_path:
        message = Message("job-manifest-missing", "The package no longer has its {name}. Put it back.", name=MANIFEST)
        raise Failure("manifest-invalid", message)
    manifest = read_ingest_manifest((job.package.path / MANIFEST).read_bytes(), MANIFEST)
    if manifest.collection != job.collection:
        message = Message(
            "job-for-another-collection",
            "The job is for {queued}, not {listed}.",
            queued=str(job.collection),
            listed=str(manifest.collection),
        )
        raise Failure("manifest-invalid", message)
    return manifest
