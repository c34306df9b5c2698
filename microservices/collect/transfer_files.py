from contextlib import ExitStack

from pydantic import Field

from pipeline import Outcome, Package, StepOptions, microservice
from pipeline.base import disk
from pipeline.base.text import counted
from pipeline.connectors.targets.target import SourceDiffers
from pipeline.integrations.manifest_jobs.job import Job, Transfers
from pipeline.integrations.manifest_jobs.transfer import Sending
from pipeline.model.event import EventOutcome
from pipeline.model.products import CHECKED_LISTING


class Options(StepOptions):
    connections: int = Field(default=4, ge=1, le=64, description="How many files go to each store at once.")


@microservice("transfer-files", options=Options, needs=[CHECKED_LISTING])
def transfer_files(package: Package, options: Options) -> Outcome:
    """Send each file of a job to every store, under `depositor/collection/filepath`. It resumes by file.

    Other bytes under a key are never overwritten. While a store is down, the others go on.
    """
    job = Job.of(package.site, package.work, package)
    with ExitStack() as stack:
        try:
            # Not every store refuses the second of two writes to one key.
            stack.enter_context(disk.locked(job.shared("transfer.lock"), wait=False))
        except BlockingIOError:
            return Outcome.waiting(
                "Another job is sending files of this collection.", job.site.settings.engine.retry_delay
            )
        ledger = stack.enter_context(Transfers(job))
        try:
            down = Sending(job, ledger, options.connections, package.progress).run()
        except SourceDiffers as error:
            message = "A file has changed since it was checked, and was not sent."
            return Outcome.failure("listed-files-differ", message, [str(error)], redo="verify-listed-files")
    if down:
        return Outcome.unavailable(" ".join(down))
    for store in job.stores:
        package.record(
            "replication", outcome=EventOutcome.SUCCESS, detail=f"{counted(len(job.items), 'file')} in {store}."
        )
    return Outcome.success(f"{counted(len(job.items), 'file')} in each of {', '.join(job.stores)}.")
