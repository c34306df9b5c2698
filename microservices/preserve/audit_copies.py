import logging

from pipeline import Reception, intake
from pipeline.storage.copies.audit import scheduled_audit

log = logging.getLogger("muniment")


@intake("audit-copies", every=lambda settings: settings.audit.interval if settings.audit.enabled else None)
def audit_copies(reception: Reception) -> None:
    """Read the copies that are due against the catalog, within the budget in the settings under `audit`."""
    report = scheduled_audit(reception.site, reception.catalog)
    if report.store_not_listed:
        log.warning("The audit could not search the store for AIPs that the catalog lacks. %s", report.store_not_listed)
    for target, why in report.targets_not_listed.items():
        log.warning("The audit could not search %s for objects that no manifest lists. %s", target, why)
    if report.counts:
        counts = ", ".join(f"{number:,} {state}" for state, number in report.counts.items())
        log.info("Audit: %s; %d left for the next round.", counts, report.left)
        for target, detail in {f.target: f.detail for f in report.findings if f.state == "unreachable"}.items():
            log.warning("The audit could not read from %s. %s", target, detail)
