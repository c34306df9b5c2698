from pipeline import Outcome, Package, StepOptions, Unavailable, microservice
from pipeline.base.parallel import spread
from pipeline.errors import MunimentError
from pipeline.message import Message, about_file, sentences
from pipeline.model.event import EventOutcome
from pipeline.model.package_facts import HANDLE
from pipeline.model.products import STORED_AIP
from pipeline.storage.aip.reading import DamagedAip
from pipeline.storage.aip.store import Copy, stored_among
from pipeline.storage.copies.bad_copies import report_from_step
from pipeline.storage.copies.sending import OutgoingAip, is_current
from pipeline.storage.copies.targets import unless_silent


@microservice("replicate", needs=[STORED_AIP])
def replicate(package: Package, options: StepOptions) -> Outcome:
    """Copy the stored AIP to every replica target at once, and have its bytes verified there.

    While a target is down the package waits, and keeps the copies that the others have taken.
    """
    names = list(package.settings.replicas)
    if not names:
        return Outcome.skipped(
            Message("replica-no-target", "No replica target is configured, so the store holds the only copy.")
        )
    copies = package.copies()
    stored = stored_among(copies)
    if stored is None:
        return Outcome.failure(
            "step-out-of-order",
            Message("replica-without-aip", "There is no AIP to replicate: store-aip must run first."),
        )
    outgoing = OutgoingAip(package.site, stored, package[HANDLE], package.scratch)

    def send(name: str) -> Copy | Unavailable | DamagedAip:
        try:
            with unless_silent(package.site, name) as target:
                return outgoing.send(target, copies)[0]
        except (Unavailable, DamagedAip) as error:
            return error
        except MunimentError as error:  # The target will not take the name: its administrator can mend that.
            return Unavailable(about_file(name, str(error)))

    up_to_date = {copy.target for copy in copies if is_current(copy, stored)}
    lacking = [name for name in names if name not in up_to_date]
    results = spread(send, lacking, package.progress, threads=len(lacking))
    for copy in results:
        if isinstance(copy, Copy):
            package.add_copy(copy)
            package.record(
                "replication", outcome=EventOutcome.SUCCESS, detail=f"Verified in {copy.target}.", note=copy.location
            )
    if damage := next((result for result in results if isinstance(result, DamagedAip)), None):
        report_from_step(package.site, stored, package.step)
        message = Message(
            "replica-source-damaged", "The stored AIP is no longer as it was written, so it was not replicated."
        )
        return Outcome.failure("stored-aip-damaged", message, damage.args, redo=STORED_AIP)
    if down := [str(result) for result in results if isinstance(result, Unavailable)]:
        return Outcome.unavailable(sentences(*down))
    return Outcome.success(Message("replicas-verified", "Verified in {targets}.", targets=names))
