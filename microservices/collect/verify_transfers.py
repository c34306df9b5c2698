from collections import Counter

from pydantic import Field

from pipeline import Outcome, Package, StepOptions, microservice
from pipeline.base.text import counted
from pipeline.integrations.manifest_jobs.job import ManifestJob
from pipeline.integrations.manifest_jobs.transfer import FileChecker
from pipeline.integrations.manifest_jobs.transfer_states import TransferStates
from pipeline.message import Message, sentences
from pipeline.model.event import EventOutcome
from pipeline.model.products import CHECKED_LISTING, CHECKED_TRANSFERS, SENT_FILES


class Options(StepOptions):
    connections: int = Field(default=4, ge=1, le=64, description="How many files are read from each store at once.")


@microservice("verify-transfers", options=Options, needs=[CHECKED_LISTING, SENT_FILES], makes=[CHECKED_TRANSFERS])
def verify_transfers(package: Package, options: Options) -> Outcome:
    """Read each file of a job back from every store, and compare its size and SHA-1 with the manifest's."""
    job = ManifestJob(package)
    with TransferStates(job) as states:
        checker = FileChecker(job, states, options.connections)
        if down := checker.run():
            return Outcome.unavailable(sentences(*down))
    problems, counts = [], []
    for store in job.stores:
        tally = Counter(states.state(store, file) for file in job.files)
        faults = checker.problems(store)
        problems += faults
        counts.append(Message("job-count-in-store", "{count:,} in {store}", count=tally["verified"], store=store))
        if faults or tally["verified"]:
            detail = f"In {store}: {counted(tally['verified'], 'file')} whole, {len(faults):,} not."
            package.record("fixity check", outcome=EventOutcome.of_check(not faults), detail=detail)
        if cold := tally["cold"]:
            package.warn(
                Message(
                    "job-files-cold",
                    "{store}: {files:# file|# files} in cold storage, read back only when first sent.",
                    store=store,
                    files=cold,
                )
            )
    if problems:
        message = Message("job-transfer-damaged", "Not every store has every file as it was sent.")
        return Outcome.failure("transfer-damaged", message, problems, redo=SENT_FILES)
    return Outcome.success(Message("job-read-back", "Files read back and found whole: {counts}.", counts=counts))
