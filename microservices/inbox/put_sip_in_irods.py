from pipeline import Outcome, Package, StepOptions, microservice
from pipeline.base.digests import sha256_of
from pipeline.message import Message
from pipeline.model.package_facts import IRODS_DEPOSIT, SIPS
from pipeline.model.products import SEDA_SIP


@microservice("put-sip-in-irods", needs=[SEDA_SIP])
def put_sip_in_irods(package: Package, options: StepOptions) -> Outcome:
    """Put the SIPs of a deposit from the iRODS inbox in `inbox.sips`, verified, with the AVU `ARCHIVED=False`."""
    from pipeline.connectors.targets.target import Conflict, Content
    from pipeline.integrations.irods_inbox.receipts import receipts_beside
    from pipeline.integrations.irods_inbox.zone import PACKAGE, open_zone

    if not (deposit := package[IRODS_DEPOSIT]):
        return Outcome.skipped(Message("inbox-not-its-deposit", "It did not come from the iRODS inbox."))
    if (sips := package[SIPS]) is None:
        message = Message("inbox-no-sip", "There is no SIP to put in iRODS: build-seda must run first.")
        return Outcome.failure("step-out-of-order", message)
    receipts = receipts_beside(package.site, deposit["key"])
    if any(package.id in receipt.replaces for receipt in receipts.values()):
        message = Message(
            "inbox-superseded",
            "{path} changed after this package had failed, and was taken again as another.",
            path=deposit["path"],
        )
        return Outcome.failure("deposit-superseded", message)
    if own_receipt := receipts.get(deposit["key"]):
        for key, checksum in own_receipt.unchecked.items():
            package.warn(
                Message(
                    "inbox-checksum-unknown",
                    "{path} was not checked against its iRODS checksum, {checksum}, whose scheme Muniment does not "
                    "know. Have the agency compare the file with its own. The original is not deleted from iRODS.",
                    path=key,
                    checksum=checksum,
                )
            )
    with open_zone(package.settings.inbox, deposit) as zone:
        for sip in sips:
            file = package.work / sip
            content = Content(file.stat().st_size, sha256_of(file))
            labels = {PACKAGE: package.id, "MUNIMENT_SOURCE": deposit["path"], "ARCHIVED": "False"}
            try:
                zone.sips.put(sip, file, content, labels)
            except Conflict:  # The name holds the package's id, so this is our own SIP from before a retry.
                zone.sips.delete(sip)
                zone.sips.put(sip, file, content, labels)
            deposit["sips"] = deposit.get("sips", {}) | {sip: (content.size, content.sha256)}
    package[IRODS_DEPOSIT] = deposit
    return Outcome.success(
        Message(
            "inbox-sips-put",
            "{sips:# SIP|# SIPs} in {collection}.",
            sips=len(sips),
            collection=package.settings.inbox.sip_collection,
        )
    )
