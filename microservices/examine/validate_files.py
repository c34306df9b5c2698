from pipeline import Change, File, Outcome, Package, StepOptions, microservice
from pipeline.formats.validation import ValidatorReport, has_validator
from pipeline.message import Message
from pipeline.model.event import EventOutcome
from pipeline.model.file_facts import VALIDATED, VALIDATION, Validation
from pipeline.processing.media.examination import examined_families, validate
from pipeline.processing.stale_warnings import withdraw_coded


@microservice("validate-files", redo_after=(Change.ADDED, Change.EDITED, Change.RENAMED), dry_run=True)
def validate_files(package: Package, options: StepOptions) -> Outcome:
    """Check the structure of each file against its format's rules, where Muniment has a validator for that format.

    PREMIS says what was checked and by what, and claims nothing of other formats. An invalid file is kept, with a
    warning.
    """
    for file in package.files:
        if VALIDATED not in file:  # After a rename it may have another format, or one that has no validator.
            withdraw_coded(package, file, ("validation-undecided", "validation-failed"))
    families = examined_families(package.files, package.locate, VALIDATED, package.step)
    files = [file for file, family in families.items() if has_validator(family)]
    if not files:
        return Outcome.skipped(
            Message("validation-nothing-new", "There is no new file of a format that has a validator.")
        )
    timeout = package.settings.tools.timeout
    reports = package.spread(lambda file: validate(families[file], package.locate(file), timeout), files)
    for file, report in zip(files, reports, strict=True):
        _record(package, file, families[file].upper(), report)
    results = [report["valid"] for report in reports]
    return Outcome.success(
        Message(
            "validation-done",
            "{valid:# file|# files} valid; {invalid:,} not valid.",
            valid=results.count(True),
            invalid=results.count(False),
        )
    )


def _record(package: Package, file: File, family: str, report: ValidatorReport) -> None:
    valid, cause, program, version = report["valid"], report["note"], report["program"], report["version"]
    package.withdraw_warnings(file)
    package.note(file, VALIDATED, package.step if valid is None else True)
    if valid is None:
        package.warn(Message("validation-undecided", "was not validated: {cause}.", cause=cause), file)
        return
    note = "No fault was found." if valid else f"Not valid {family}: {cause}."
    package.note(file, VALIDATION, Validation(valid=valid, tool=f"{program} {version}", note=note))
    detail = f'program="{program}"; version="{version}"; checked="{report["checked"]}"'
    package.record("validation", file, outcome=EventOutcome.of_check(valid), detail=detail, note=note)
    if not valid:
        package.warn(
            Message(
                "validation-failed",
                "is not valid {family}: {cause}. "
                "It is kept as it is; ask the depositor for a sound copy if it does not open.",
                family=family,
                cause=cause,
            ),
            file,
        )
