from pipeline import Outcome, Package, StepOptions, microservice
from pipeline.message import Message, sentences
from pipeline.model.package_facts import IRODS_DEPOSIT


@microservice("delete-from-irods")
def delete_from_irods(package: Package, options: StepOptions) -> Outcome:
    """With `inbox.delete`, delete the original and its SIPs from iRODS for good.

    Nothing is deleted unless VITAM has archived every SIP, and every file is in one of them or in the stored AIP.
    Nor is anything deleted if iRODS lists a checksum that is not proved to be that of the bytes that were taken.
    An object that was replaced or added in the meantime is never deleted.
    """
    from pipeline.integrations.irods_inbox.clearing import NotProved, clear_deposit

    if not (deposit := package[IRODS_DEPOSIT]):
        return Outcome.skipped(Message("inbox-not-its-deposit", "It did not come from the iRODS inbox."))
    if not package.settings.inbox.delete:
        reason = Message("inbox-delete-off", "inbox.delete is off, so the original and the SIP stay in iRODS.")
        return Outcome.skipped(reason)
    try:
        deleted, absent = clear_deposit(package, deposit)
    except NotProved as doubt:
        return Outcome.warning(
            Message(
                "inbox-kept", "Nothing of {path} was deleted from iRODS: {reason}", path=deposit["path"], reason=doubt
            )
        )
    said = Message("inbox-deleted", "{objects:# object|# objects} deleted from the inbox.", objects=deleted)
    if not absent:
        return Outcome.success(said)
    rest = Message(
        "inbox-already-gone",
        "{objects:# object was|# objects were} no longer at {path}. Whatever the agency has renamed stays in iRODS.",
        objects=absent,
        path=deposit["path"],
    )
    return Outcome.success(sentences(said, rest))
