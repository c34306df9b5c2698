from pipeline import Change, File, Outcome, Package, StepOptions
from pipeline.formats.technical import TechnicalReport
from pipeline.message import Message
from pipeline.model.event import EventOutcome
from pipeline.model.file_facts import CHARACTERIZED, TECHNICAL, Technical
from pipeline.processing.file_steps import BatchShape, Choice, FileBatch, FileResults, FileTask, FileWork, file_step
from pipeline.processing.media.equipment import tools_lacked
from pipeline.processing.media.examination import describe, examined_families, tool_for
from pipeline.processing.media.tools import Tools
from pipeline.processing.stale_warnings import withdraw_coded

_WARNINGS = ("characterization-tool-missing", "characterization-failed", "characterization-needs-password")


def _choose(package: Package, options: StepOptions) -> Choice | Outcome:
    for file in package.files:
        if CHARACTERIZED not in file:  # After a rename it may have another format, or one that nothing describes.
            withdraw_coded(package, file, _WARNINGS)
    families = examined_families(package.files, package.locate, CHARACTERIZED, package.step)
    tasks = [FileTask(file, family, (tool,)) for file, family in families.items() if (tool := tool_for(family))]
    if not tasks:
        return Outcome.skipped(
            Message("characterization-nothing-new", "There is no new image, recording, PDF or office file.")
        )
    return Choice(tasks, package.settings.tools.timeout)


def _describe(batch: FileBatch) -> list[tuple[str, TechnicalReport | str]]:
    """For each file, what to install if its tool is missing; or else its metadata, or why it has none."""
    tools = Tools(batch.site)
    return [
        (missing, "")
        if (missing := tools.missing([str(tool_for(family))]))
        else ("", describe(family, path, batch.scratch, tools))
        for path, family in batch.items
    ]


@file_step(
    "characterize-files",
    FileWork(_choose, _describe, BatchShape(size=1 << 30), lacking=tools_lacked),
    redo_after=(Change.ADDED, Change.EDITED, Change.RENAMED),
    dry_run=True,
)
def characterize_files(package: Package, results: FileResults) -> Outcome:
    """Extract the technical metadata of images, sound, video, PDFs and office files, for PREMIS.

    A file that cannot be read, or whose tool is missing, gets a warning.
    """
    described = 0
    for file, (missing, report), _ in results.each:
        package.withdraw_warnings(file)
        if missing:
            package.warn(
                Message("characterization-tool-missing", "has no technical metadata: {missing}.", missing=missing), file
            )
            package.note(file, CHARACTERIZED, package.step)
        else:
            _record(package, file, report)
            described += not isinstance(report, str)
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
