from pipeline import Change, File, Outcome, Package, StepOptions, microservice
from pipeline.base.text import counted
from pipeline.model.event import EventOutcome
from pipeline.model.file_facts import CHARACTERIZED, TECHNICAL, Technical
from pipeline.processing.media.examination import describe, examined_families, tool_for
from pipeline.processing.media.tools import Tools


@microservice("characterize-files", redo_after=(Change.ADDED, Change.EDITED, Change.RENAMED), dry_run=True)
def characterize_files(package: Package, options: StepOptions) -> Outcome:
    """Extract the technical metadata of images, sound, video, PDFs and office files, for PREMIS.

    A file that cannot be read, or whose tool is missing, gets a warning.
    """
    tools = Tools(package.site)
    families = examined_families(package.files, package.locate, CHARACTERIZED, package.step)
    files: list[File] = []
    for file, family in families.items():
        if not (tool := tool_for(family)):
            continue
        package.withdraw_warnings(file)
        if missing := tools.missing([tool]):
            package.warn(f"has no technical metadata: {missing}.", file)
            package.note(file, CHARACTERIZED, package.step)
        else:
            files.append(file)
    if not any(map(tool_for, families.values())):
        return Outcome.skipped("There is no new image, recording, PDF or office file.")
    scratch = package.scratch
    found = package.spread(lambda file: describe(families[file], package.locate(file), scratch, tools), files)
    for file, result in zip(files, found, strict=True):
        package.note(file, CHARACTERIZED, True)
        if isinstance(result, str):
            package.warn(f"its technical metadata cannot be read: {result}. It is kept as it is.", file)
            continue
        if result["values"].get("needsPassword"):
            package.warn("needs a password. It is kept as it is; ask the depositor for a copy without one.", file)
        tool = f"{result['program']} {result['version']}"
        package.note(file, TECHNICAL, Technical(tool=tool, kind=result["kind"], values=result["values"]))
        detail = f'program="{result["program"]}"; version="{result["version"]}"'
        package.record("metadata extraction", file, outcome=EventOutcome.SUCCESS, detail=detail)
    return Outcome.success(f"{counted(sum(not isinstance(result, str) for result in found), 'file')} described.")
