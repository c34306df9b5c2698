from pydantic import Field

from pipeline import Outcome, Package, StepOptions, microservice
from pipeline.base.text import counted
from pipeline.integrations.manifest_jobs.job import Job, Transfers
from pipeline.integrations.manifest_jobs.transfer import ReadingBack
from pipeline.model.event import EventOutcome
from pipeline.model.products import CHECKED_LISTING


class Options(StepOptions):
    connections: int = Field(default=4, ge=1, le=64, description="How many files are read from each store at once.")


@microservice("verify-transfers", options=Options, needs=[CHECKED_LISTING])
def verify_transfers(package: Package, options: Options) -> Outcome:
    """Read each file of a job back from every store, and compare its size and SHA-1 with the manifest's."""
    job = Job.of(package.site, package.work, package)
    with Transfers(job) as ledger:
        reading = ReadingBack(job, ledger, options.connections, package.progress)
        if down := reading.run():
            return Outcome.unavailable(" ".join(down))
    problems, counts = [], []
    for store in job.stores:
        states, faults = [ledger.state(store, item) for item in job.items], reading.problems(store)
        problems += faults
        counts.append(f"{states.count('verified'):,} in {store}")
        if faults or "verified" in states:
            detail = f"In {store}: {counted(states.count('verified'), 'file')} whole, {len(faults):,} not."
            package.record("fixity check", outcome=EventOutcome.of_check(not faults), detail=detail)
        if cold := states.count("cold"):
            package.warn(f"{store}: {counted(cold, 'file')} in cold storage, read back only when first sent.")
    if problems:
        message = "Not every store has every file as it was sent."
        return Outcome.failure("transfer-damaged", message, problems, redo="transfer-files")
    return Outcome.success(f"Files read back and found whole: {', '.join(counts)}.")
