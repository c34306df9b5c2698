from collections.abc import Iterator
from contextlib import ExitStack

from pipeline import Outcome, Package, StepOptions, microservice
from pipeline.base import disk
from pipeline.base.times import timestamp
from pipeline.formats.cular.collection import Record, files_of
from pipeline.integrations.manifest_jobs.collection_manifest import discrepancies, merge_into_stores
from pipeline.integrations.manifest_jobs.job import COLLECTION_MANIFEST, COMPLETED_MANIFEST, ManifestJob
from pipeline.integrations.manifest_jobs.transfer_states import TransferStates
from pipeline.message import Message
from pipeline.model.products import CHECKED_LISTING, CHECKED_TRANSFERS, MERGED_MANIFEST


@microservice("merge-collection-manifest", needs=[CHECKED_LISTING, CHECKED_TRANSFERS], makes=[MERGED_MANIFEST])
def merge_collection_manifest(package: Package, options: StepOptions) -> Outcome:
    """Add a job's files, dated today, to the collection's manifest in every store. One job does so at a time.

    Then each store's listing of the whole collection is compared with it, and any difference is a warning.
    """
    job = ManifestJob(package)
    with TransferStates(job) as states:
        if failure := states.failure_if_unchecked():
            return failure
    addition, today = COMPLETED_MANIFEST.read(package), timestamp()[:10]
    for part in addition["packages"]:
        del part["source_path"]
        for file in part["files"]:
            file["ingest_date"] = today
    with ExitStack() as stack:
        try:
            stack.enter_context(disk.locked(job.collection_file("merge.lock"), wait=False))
        except BlockingIOError:
            reason = Message("job-waits-to-merge", "Another job is merging into this collection.")
            return Outcome.waiting(reason, package.settings.engine.retry_delay)
        merged, warnings = merge_into_stores(job, addition)
    COLLECTION_MANIFEST.write(package, merged)
    for warning in (*warnings, *_left_elsewhere(addition, merged), *discrepancies(job, merged)):
        package.warn(warning)
    return Outcome.success(
        Message(
            "job-merged",
            "{manifest} lists {files:# file|# files}.",
            manifest=job.collection.manifest_name,
            files=len(files_of(merged)),
        )
    )


def _left_elsewhere(addition: Record, merged: Record) -> Iterator[str]:
    """A warning for each of the manifest's packages that lists files which the collection has in another."""
    homes = {file["filepath"]: part["package_id"] for part in merged["packages"] for file in part["files"]}
    for part in addition["packages"]:
        if elsewhere := sum(homes[file["filepath"]] != part["package_id"] for file in part["files"]):
            yield Message(
                "job-files-in-another-package",
                "{package_id}: {files:# file|# files} already in another package, and left there.",
                package_id=part["package_id"],
                files=elsewhere,
            )
