from pydantic import Field

from pipeline import Change, Outcome, Package, StepOptions, microservice
from pipeline.connectors.siegfried import identify_all
from pipeline.message import Message
from pipeline.model.file_facts import IDENTIFIED
from pipeline.model.products import FORMATS
from pipeline.processing.stale_warnings import withdraw_coded
from pipeline.settings.section import Size


class Options(StepOptions):
    window: Size = Field(
        default=8 << 20,
        description="A file of over 8 times this is identified by this much of its start and of its end, "
        "unless it is a zip, OLE2 or PDF file. With 0, every byte is read.",
    )


@microservice(
    "identify-formats",
    options=Options,
    redo_after=(Change.ADDED, Change.EDITED, Change.RENAMED),
    dry_run=True,
    makes=[FORMATS],
)
def identify_formats(package: Package, options: Options) -> Outcome:
    """Identify each file's PRONOM format and MIME type. An unidentified original gets a warning."""
    files = [file for file in package.files if file.use != "log" and not file[IDENTIFIED]]
    formats = identify_all([package.locate(file) for file in files], options.window, package.scratch, package.progress)
    for file, (found, tool) in zip(files, formats, strict=True):
        withdraw_coded(package, file, ["format-not-identified"])
        package.update(file, **found.fields)
        package.note(file, IDENTIFIED, True)
        package.record("format identification", file, outcome=found.outcome, detail=tool, note=found.note)
        if not found.puid and file.use == "original":
            package.warn(
                Message("format-not-identified", "its format was not identified. It is kept, but VITAM may refuse it."),
                file,
            )
    identified = sum(bool(file.puid) for file in files)
    return Outcome.success(
        Message(
            "formats-identified",
            "{identified:# file|# files} of {total:,} identified.",
            identified=identified,
            total=len(files),
        )
    )
