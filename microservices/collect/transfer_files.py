from contextlib import ExitStack

from pydantic import Field

from pipeline import Outcome, Package, StepOptions, microservice
from pipeline.base import disk
from pipeline.base.text import counted
from pipeline.connectors.targets.target import SourceDiffers
from pipeline.integrations.manifest_jobs.job import ManifestJob
from pipeline.integrations.manifest_jobs.transfer import FileSender
from pipeline.integrations.manifest_jobs.transfer_states import TransferStates
from pipeline.message import Message, sentences
from pipeline.model.event import EventOutcome
from pipeline.model.products import CHECKED_LISTING, SENT_FILES


class Options(StepOptions):
    connections: int = Field(default=4, ge=1, le=64, description="How many files go to each store at once.")


@microservice("transfer-files", options=Options, needs=[CHECKED_LISTING], makes=[SENT_FILES])
def transfer_files(package: Package, options: Options) -> Outcome:
    """Send each file of a job to every store, under `depositor/collection/filepath`. It resumes by file.

    Other bytes under a key are never overwritten. While a store is down, or `transfer_<store>.inhibit` holds it back,
    the others go on.
    """
    job = ManifestJob(package)
    with ExitStack() as stack:
        try:
            # Not every store refuses the second of two writes to one key.
            stack.enter_context(disk.locked(job.collection_file("transfer.lock"), wait=False))
        except BlockingIOError:
            reason = Message("job-waits-to-send", "Another job is sending files of this collection.")
            return Outcome.waiting(reason, package.settings.engine.retry_delay)
        states = stack.enter_context(TransferStates(job))
        try:
            down = (sender := FileSender(job, states, options.connections)).run()
        except SourceDiffers as error:
            message = Message("job-file-changed", "A file has changed since it was checked, and was not sent.")
            return Outcome.failure("listed-files-differ", message, [str(error)], redo=CHECKED_LISTING)
    if down:
        return Outcome.unavailable(sentences(*down))
    if sender.held_back:
        reason = Message(
            "job-stores-held-back",
            "An inhibit file in var/control/ holds back the sending to {stores}. It goes on once that is removed.",
            stores=sorted(sender.held_back),
        )
        return Outcome.waiting(reason, package.settings.engine.retry_delay, on="clock")
    for store in job.stores:
        package.record(
            "replication", outcome=EventOutcome.SUCCESS, detail=f"{counted(len(job.files), 'file')} in {store}."
        )
    return Outcome.success(
        Message("job-sent", "{files:# file|# files} in each of {stores}.", files=len(job.files), stores=job.stores)
    )
