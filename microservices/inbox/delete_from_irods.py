from pipeline import Outcome, Package, StepOptions, microservice
from pipeline.base.text import counted
from pipeline.model.package_facts import IRODS_DEPOSIT


@microservice("delete-from-irods")
def delete_from_irods(package: Package, options: StepOptions) -> Outcome:
    """With `inbox.delete`, delete the original and its SIPs from iRODS for good.

    Nothing is deleted unless VITAM has archived every SIP, and every file is in one of them or in the stored AIP.
    Nor is anything deleted if iRODS lists a checksum that is not proved to be that of the bytes that were taken.
    An object that was replaced or added in the meantime is never deleted.
    """
    from pipeline.connectors.targets.target import Content
    from pipeline.integrations.irods_inbox.clearing import delete_unchanged, unconfirmed, unpreserved
    from pipeline.integrations.irods_inbox.receipts import receipts_beside
    from pipeline.integrations.irods_inbox.zone import is_archived, open_zone

    if not (deposit := package[IRODS_DEPOSIT]):
        return Outcome.skipped("It did not come from the iRODS inbox.")
    if not package.settings.inbox.delete:
        return Outcome.skipped("inbox.delete is off, so the original and the SIP stay in iRODS.")
    kept = f"Nothing of {deposit['path']} was deleted from iRODS"
    if not is_archived(package):
        return Outcome.warning(f"{kept}: VITAM has not archived it.")
    if not (receipt := receipts_beside(package.site, deposit["key"]).get(deposit["key"])):
        return Outcome.warning(f"{kept}: the record of what was taken is gone from var/inbox/.")
    if missing := unpreserved(package.site, deposit["name"], receipt, package.entries, package.copies()):
        return Outcome.warning(f"{kept}: neither VITAM nor the AIP holds {', '.join(missing[:20])} as deposited.")
    with open_zone(package.settings.inbox, deposit) as zone:
        if doubtful := list(unconfirmed(zone.inbox, receipt)):
            return Outcome.warning(
                f"{kept}: what was archived of {', '.join(doubtful[:20])} is not proved to have the checksum that "
                "iRODS lists. Have the agency compare it with its own, then delete the original by hand."
            )
        replaced = list(delete_unchanged(zone.inbox, receipt.objects))
        if deposit["name"] not in receipt.objects and not zone.inbox.delete_folder(deposit["name"]):
            package.warn(f"{deposit['path']} stays in iRODS: it holds objects that this package did not take.")
        for sip, content in deposit.get("sips", {}).items():
            if (state := zone.sips.verify(sip, Content(*content)).state) == "verified":
                zone.sips.delete(sip)
            elif state != "missing":
                package.warn(f"{sip} has been changed in iRODS since it was put there, and was not deleted.")
    for key in replaced:
        package.warn(f"{zone.root}/{key} has changed in iRODS since it was taken, and was not deleted.")
    return Outcome.success(f"{counted(len(receipt.objects) - len(replaced), 'object')} deleted from the inbox.")
