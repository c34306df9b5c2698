from contextlib import ExitStack

from pipeline import Outcome, Package, StepOptions, microservice
from pipeline.base import disk
from pipeline.base.text import counted
from pipeline.base.times import timestamp
from pipeline.formats.cular.collection import files_of
from pipeline.integrations.manifest_jobs.job import Job, Transfers
from pipeline.integrations.manifest_jobs.manifests import discrepancies, merge_into_stores
from pipeline.model.products import CHECKED_LISTING, MERGED_MANIFEST


@microservice("merge-collection-manifest", needs=[CHECKED_LISTING], makes=[MERGED_MANIFEST])
def merge_collection_manifest(package: Package, options: StepOptions) -> Outcome:
    """Add a job's files, dated today, to the collection's manifest in every store. One job does so at a time.

    Then each store's listing of the whole collection is compared with it, and any difference is a warning.
    """
    job = Job.of(package.site, package.work, package)
    with Transfers(job) as ledger:
        if lacking := ledger.unverified():
            return Outcome.failure(
                "transfer-damaged", "A store has yet to take the files.", lacking, redo="transfer-files"
            )
    addition, today = job.load("manifest", "verify-listed-files"), timestamp()[:10]
    for part in addition["packages"]:
        del part["source_path"]
        for file in part["files"]:
            file["ingest_date"] = today
    with ExitStack() as stack:
        try:
            stack.enter_context(disk.locked(job.shared("merge.lock"), wait=False))
        except BlockingIOError:
            return Outcome.waiting("Another job is merging into this collection.", job.site.settings.engine.retry_delay)
        merged, warnings = merge_into_stores(job, addition)
    job.save("merged", merged)
    homes = {file["filepath"]: part["package_id"] for part in merged["packages"] for file in part["files"]}
    for part in addition["packages"]:
        if elsewhere := sum(homes[file["filepath"]] != part["package_id"] for file in part["files"]):
            warnings.append(
                f"{part['package_id']}: {counted(elsewhere, 'file')} already in another package, and left there."
            )
    for warning in (*warnings, *discrepancies(job, merged)):
        package.warn(warning)
    return Outcome.success(f"{job.collection.manifest_name} lists {counted(len(files_of(merged)), 'file')}.")
