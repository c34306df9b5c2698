from pipeline import Outcome, Package, StepOptions, microservice
from pipeline.base.text import counted
from pipeline.integrations.manifest_jobs.job import Job, Transfers
from pipeline.integrations.manifest_jobs.records import store_records, write_records
from pipeline.model.products import MERGED_MANIFEST
from pipeline.storage.aip.store import Copy


@microservice("close-job", final=True, needs=[MERGED_MANIFEST])
def close_job(package: Package, options: StepOptions) -> Outcome:
    """Put a job's records in `.manifest/` in every store, and hand its files to the audit.

    Only then does its working copy go. The source folders are never touched.
    """
    job = Job.of(package.site, package.work, package)
    with Transfers(job) as ledger:
        if lacking := ledger.unverified():
            return Outcome.failure(
                "transfer-damaged", "A store has yet to take the files.", lacking, redo="transfer-files"
            )
    records = write_records(job, ledger, package.scratch)
    records |= {f"queued/{file.path}": package.path / file.path for file in package.files}
    about = {"name": package.name, "workflow": package.workflow, "facts": package.stored_facts()}
    for record in store_records(job, package.id, about, records, package.scratch):
        package.add_copy(record)
    for store in job.stores:
        for item in job.items:
            last, key = ledger.last(store, item), job.collection.key(item.filepath)
            package.add_copy(Copy(package.id, store, key, item.size, item.sha256, last["state"], last["time"]))
    return Outcome.success(
        f"{counted(len(job.items), 'file')} in {counted(len(job.stores), 'store')} joined the audit."
    )
