from pipeline import Outcome, Package, StepOptions, microservice
from pipeline.message import Message
from pipeline.model.package_facts import IRODS_DEPOSIT, VITAM_SENDINGS


@microservice("mark-in-irods")
def mark_in_irods(package: Package, options: StepOptions) -> Outcome:
    """Set `X-Request-Id`, `SENT` and `ARCHIVED` on the SIPs and the original in iRODS; after a KO, also `REASON`."""
    from pipeline.integrations.irods_inbox.zone import is_archived, open_zone, refusal

    if not (deposit := package[IRODS_DEPOSIT]):
        return Outcome.skipped(Message("inbox-not-its-deposit", "It did not come from the iRODS inbox."))
    with open_zone(package.settings.inbox, deposit) as zone:
        zone.publish(package.id, package, package.recall(VITAM_SENDINGS) or [], refusal(package))
    return Outcome.success(Message("inbox-marked", "ARCHIVED={archived}.", archived=is_archived(package)))
