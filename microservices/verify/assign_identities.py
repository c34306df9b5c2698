from pipeline import Change, File, Outcome, Package, StepOptions, microservice
from pipeline.base.digests import SHA256_TOOL
from pipeline.formats.layout import use_of
from pipeline.formats.metadata.checksum_list import LIST_NAME
from pipeline.message import Message
from pipeline.model.agent import Agent, irods_depositor
from pipeline.model.file_facts import ADDED_BY, ADDED_WHEN, DIGESTED, INGESTED, USE_FIXED
from pipeline.model.package_facts import IRODS_DEPOSIT, IrodsDeposit
from pipeline.model.products import IDENTITIES
from pipeline.processing.repeats import warn_of_repeats

_EMPTY = Message("file-is-empty", "is empty (0 bytes). It is kept; check that it was meant to be empty.")


@microservice(
    "assign-identities", redo_after=(Change.ADDED, Change.EDITED, Change.RENAMED), dry_run=True, makes=[IDENTITIES]
)
def assign_identities(package: Package, options: StepOptions) -> Outcome:
    """Take each file in under its UUID, with its SHA-256. Every later check is against that digest.

    Warns if the content is already in another package, or if an earlier deposit of the name seems a cut copy of this.
    """
    files = [file for file in package.files if file.origin != "generated"]
    for file in files:
        if file.use in ("original", "metadata", "submissionDocumentation") and not file[USE_FIXED]:
            if file.use != use_of(file.path):
                package.update(file, use=use_of(file.path))
    new = [file for file in files if not file[DIGESTED]]
    # The digests that supplied lists will ask for are taken in the same read.
    supplied = {name[1].lower() for file in files if (name := LIST_NAME.fullmatch(file.path))}
    unhashed = [file for file in new if not file.sha256]
    package.digests(new, supplied)
    warn_of_repeats(package, unhashed)
    deposit = package[IRODS_DEPOSIT]
    for file in new:
        if not file[INGESTED]:
            _record_ingestion(package, file, deposit)
        package.record("message digest calculation", file, detail=SHA256_TOOL, note=str(file.sha256))
        package.note(file, INGESTED, True)
        package.note(file, DIGESTED, True)
        if file.size == 0 and file.use == "original":
            package.warn(_EMPTY, file)
    size = sum(file.size for file in new)
    return Outcome.success(
        Message("identities-given", "{count:# file|# files}, {size:size}.", count=len(new), size=size)
    )


def _record_ingestion(package: Package, file: File, deposit: IrodsDeposit | None) -> None:
    """Record that a file was taken in, and from whom if that is known. For one added later, the event says when."""
    if file.origin == "added":
        detail = f"Added {file[ADDED_WHEN]}." if ADDED_WHEN in file else ""
        package.record("ingestion", file, detail=detail, agent=[Agent(**agent) for agent in file[ADDED_BY] or ()])
    elif deposit and "account" in deposit and file.origin == "deposit":
        account = deposit.get("other_accounts", {}).get(file.original_path, deposit["account"])
        package.record("ingestion", file, agent=[irods_depositor(account)])
    else:
        package.record("ingestion", file)
