from pipeline import Change, Outcome, Package, StepOptions, microservice
from pipeline.base.text import counted
from pipeline.formats.validation import FAMILIES
from pipeline.model.event import EventOutcome
from pipeline.model.file_facts import VALIDATED, VALIDATION, Validation
from pipeline.processing.media.examination import examined_families, validate


@microservice("validate-files", redo_after=(Change.ADDED, Change.EDITED, Change.RENAMED), dry_run=True)
def validate_files(package: Package, options: StepOptions) -> Outcome:
    """Check the structure of each JPEG, PNG, GIF, TIFF, JP2, PDF, WAVE, AIFF and WARC file against its format's rules.

    PREMIS says what was checked and by what, and claims nothing of other formats. An invalid file is kept, with a
    warning.
    """
    families = examined_families(package.files, package.locate, VALIDATED, package.step)
    files = [file for file, family in families.items() if family in FAMILIES]
    if not files:
        return Outcome.skipped("There is no new file of a format that has a validator.")
    timeout = package.settings.tools.timeout
    verdicts = package.spread(lambda file: validate(families[file], package.locate(file), timeout), files)
    for file, verdict in zip(files, verdicts, strict=True):
        package.withdraw_warnings(file)
        package.note(file, VALIDATED, package.step if verdict.valid is None else True)
        if verdict.valid is None:
            package.warn(f"was not validated: {verdict.note}.", file)
            continue
        note = "No fault was found." if verdict.valid else f"Not valid {families[file].upper()}: {verdict.note}."
        tool = f"{verdict.program} {verdict.version}"
        package.note(file, VALIDATION, Validation(valid=verdict.valid, tool=tool, note=note))
        detail = f'program="{verdict.program}"; version="{verdict.version}"; checked="{verdict.checked}"'
        package.record("validation", file, outcome=EventOutcome.of_check(verdict.valid), detail=detail, note=note)
        if not verdict.valid:
            remedy = "It is kept as it is; ask the depositor for a sound copy if it does not open."
            package.warn(f"is not valid {families[file].upper()}: {verdict.note}. {remedy}", file)
    results = [verdict.valid for verdict in verdicts]
    return Outcome.success(f"{counted(results.count(True), 'file')} valid; {results.count(False):,} not valid.")
