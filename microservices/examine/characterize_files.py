from pipeline import Change, File, Outcome, Package, StepOptions, microservice
from pipeline.formats.technical import TechnicalReport
from pipeline.message import Message
from pipeline.model.event import EventOutcome
from pipeline.model.file_facts import CHARACTERIZED, TECHNICAL, Technical
from pipeline.processing.media.examination import describe, examined_families, tool_for
from pipeline.processing.media.tools import Tools
from pipeline.processing.stale_warnings import withdraw_coded

_WARNINGS = ("characterization-tool-missing", "characterization-failed", "characterization-needs-password")


@microservice("characterize-files", redo_after=(Change.ADDED, Change.EDITED, Change.RENAMED), dry_run=True)
def characterize_files(package: Package, options: StepOptions) -> Outcome:
    """Extract the technical metadata of images, sound, video, PDFs and office files, for PREMIS.

    A file that cannot be read, or whose tool is missing, gets a warning.
    """
    for file in package.files:
        if CHARACTERIZED not in file:  # After a rename it may have another format, or one that nothing describes.
            withdraw_coded(package, file, _WARNINGS)
    tools = Tools(package.site)
    families = examined_families(package.files, package.locate, CHARACTERIZED, package.step)
    files: list[File] = []
    for file, family in families.items():
        if not (tool := tool_for(family)):
            continue
        package.withdraw_warnings(file)
        if missing := tools.missing([tool]):
            package.warn(
                Message("characterization-tool-missing", "has no technical metadata: {missing}.", missing=missing), file
            )
            package.note(file, CHARACTERIZED, package.step)
        else:
            files.append(file)
    if not any(map(tool_for, families.values())):
        return Outcome.skipped(
            Message("characterization-nothing-new", "There is no new image, recording, PDF or office file.")
        )
    scratch = package.scratch
    found = package.spread(lambda file: describe(families[file], package.locate(file), scratch, tools), files)
    for file, report in zip(files, found, strict=True):
        _record(package, file, report)
    described = sum(not isinstance(report, str) for report in found)
    return Outcome.success(
        Message("characterization-done", "{described:# file|# files} described.", described=described)
    )


def _record(package: Package, file: File, report: TechnicalReport | str) -> None:
    package.note(file, CHARACTERIZED, True)
    if isinstance(report, str):
        package.warn(
            Message(
                "characterization-failed",
                "its technical metadata cannot be read: {cause}. It is kept as it is.",
                cause=report,
            ),
            file,
        )
        return
    if report["values"].get("needsPassword"):
        package.warn(
            Message(
                "characterization-needs-password",
                "needs a password. It is kept as it is; ask the depositor for a copy without one.",
            ),
            file,
        )
    program, version = report["program"], report["version"]
    package.note(file, TECHNICAL, Technical(tool=f"{program} {version}", kind=report["kind"], values=report["values"]))
    detail = f'program="{program}"; version="{version}"'
    package.record("metadata extraction", file, outcome=EventOutcome.SUCCESS, detail=detail)
