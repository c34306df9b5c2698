from pipeline import Outcome, Package, StepOptions, microservice
from pipeline.integrations.manifest_jobs.adoption import adopt_for_job
from pipeline.integrations.manifest_jobs.job import ManifestJob
from pipeline.integrations.manifest_jobs.records import store_records, write_records
from pipeline.integrations.manifest_jobs.transfer_states import TransferStates
from pipeline.message import Message, sentences
from pipeline.model.products import CHECKED_LISTING, MERGED_MANIFEST
from pipeline.storage.aip.store import Copy


@microservice("close-job", final=True, needs=[CHECKED_LISTING, MERGED_MANIFEST])
def close_job(package: Package, options: StepOptions) -> Outcome:
    """Put a job's records in `.manifest/` in every store, and hand its files to the audit.

    The files that the collection had already are adopted, so that the audit reads them too. Only then does its
    working copy go. The source folders are never touched.
    """
    job = ManifestJob(package)
    with TransferStates(job) as states:
        if failure := states.failure_if_unchecked():
            return failure
    adoption = adopt_for_job(job)
    for warning in (*adoption.problems, *adoption.warnings):
        package.warn(warning)
    records = write_records(job, states)
    records |= {f"queued/{file.path}": package.path / file.path for file in package.files}
    for record in store_records(job, records):
        package.add_copy(record)
    for store in job.stores:
        for file in job.files:
            last, key = states.last(store, file), job.collection.key(file.filepath)
            package.add_copy(Copy(package.id, store, key, file.size, file.sha256, last["state"], last["time"]))
    closed = Message(
        "job-closed",
        "{files:# file|# files} in {stores:# store|# stores} joined the audit.",
        files=len(job.files),
        stores=len(job.stores),
    )
    adopted = Message("job-adopted", "So did {files:# file|# files} that the collection had.", files=adoption.adopted)
    return Outcome.success(sentences(closed, adopted if adoption.adopted else ""))
