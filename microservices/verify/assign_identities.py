from pipeline import Change, Outcome, Package, StepOptions, microservice
from pipeline.base.digests import SHA256_TOOL
from pipeline.base.text import counted, human_size
from pipeline.formats.layout import use_of
from pipeline.formats.metadata.checksum_list import LIST_NAME
from pipeline.model.file_facts import ADDED_WHEN, DIGESTED, INGESTED, USE_FIXED
from pipeline.processing.repeats import warn_of_repeats


@microservice("assign-identities", redo_after=(Change.ADDED, Change.EDITED, Change.RENAMED), dry_run=True)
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
    for file in new:
        if not file[INGESTED]:
            added = f"Added {file[ADDED_WHEN]}." if file.origin == "added" and ADDED_WHEN in file else ""
            package.record("ingestion", file, detail=added)
        package.record("message digest calculation", file, detail=SHA256_TOOL, note=str(file.sha256))
        package.note(file, INGESTED, True)
        package.note(file, DIGESTED, True)
        if file.size == 0 and file.use == "original":
            package.warn("is empty (0 bytes). It is kept; check that it was meant to be empty.", file)
    return Outcome.success(f"{counted(len(new), 'file')}, {human_size(sum(file.size for file in new))}.")
