from pipeline import Change, File, Outcome, Package, StepOptions
from pipeline.formats.validation import ValidatorReport, has_validator
from pipeline.message import Message
from pipeline.model.event import EventOutcome
from pipeline.model.file_facts import VALIDATED, VALIDATION, Validation
from pipeline.processing.file_steps import Choice, FileBatch, FileResults, FileTask, FileWork, file_step
from pipeline.processing.media.equipment import tools_lacked
from pipeline.processing.media.examination import examined_families, validate
from pipeline.processing.media.tools import LIBRARIES
from pipeline.processing.stale_warnings import withdraw_coded


def _choose(package: Package, options: StepOptions) -> Choice | Outcome:
    for file in package.files:
        if VALIDATED not in file:  # After a rename it may have another format, or one that has no validator.
            withdraw_coded(package, file, ("validation-undecided", "validation-failed"))
    families = examined_families(package.files, package.locate, VALIDATED, package.step)
    tasks = [FileTask(file, family, (LIBRARIES,)) for file, family in families.items() if has_validator(family)]
    if not tasks:
        return Outcome.skipped(
            Message("validation-nothing-new", "There is no new file of a format that has a validator.")
        )
    return Choice(tasks, package.settings.tools.timeout, plan=families)


def _validate(batch: FileBatch) -> list[ValidatorReport]:
    return [validate(family, path, batch.site.settings.tools.timeout) for path, family in batch.items]


@file_step(
    "validate-files",
    FileWork(_choose, _validate, lacking=tools_lacked),
    redo_after=(Change.ADDED, Change.EDITED, Change.RENAMED),
    dry_run=True,
)
def validate_files(package: Package, results: FileResults) -> Outcome:
    """Check the structure of each file against its format's rules, where Muniment has a validator for that format.

    PREMIS says what was checked and by what, and claims nothing of other formats. An invalid file is kept, with a
    warning.
    """
    families: dict[File, str] = results.plan
    for file, report, _ in results.each:
        _record(package, file, families[file].upper(), report)
    verdicts = [result.value["valid"] for result in results.each]
    return Outcome.success(
        Message(
            "validation-done",
            "{valid:# file|# files} valid; {invalid:,} not valid.",
            valid=verdicts.count(True),
            invalid=verdicts.count(False),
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
