from pipeline import Outcome, Package, StepOptions, microservice


@microservice("mark-in-irods")
def mark_in_irods(package: Package, options: StepOptions) -> Outcome:
    """Set `X-Request-Id`, `SENT` and `ARCHIVED` on the SIPs and the original in iRODS; after a KO, also `REASON`."""
    from pipeline.integrations.irods_inbox.receipts import FACT
    from pipeline.integrations.irods_inbox.zone import is_archived, open_zone, refusal
    from pipeline.integrations.vitam.sendings import JOURNAL_KEY

    if not (deposit := package.facts.get(FACT)):
        return Outcome.skipped("It did not come from the iRODS inbox.")
    with open_zone(package.settings.inbox, deposit) as zone:
        zone.publish(package.id, package.facts, package.recall(JOURNAL_KEY) or [], refusal(package.facts))
    return Outcome.success(f"ARCHIVED={is_archived(package.facts)}.")
