from pipeline import Change, Outcome, Package, StepOptions, microservice
from pipeline.connectors.siegfried import identify_all
from pipeline.formats.text import counted


@microservice("identify-formats", redo_after=(Change.ADDED, Change.EDITED), dry_run=True)
def identify_formats(package: Package, options: StepOptions) -> Outcome:
    """Identify each file's PRONOM format and MIME type. An unidentified original gets a warning."""
    files = [file for file in package.files if file.use != "log" and not file.facts.get("identified")]
    paths = [package.locate(file) for file in files]
    for file, (found, tool) in zip(files, identify_all(paths, package.progress), strict=True):
        package.update(file, facts=file.facts | {"identified": True}, **found.fields)
        package.record("format identification", file, outcome=found.outcome, detail=tool, note=found.note)
        if not found.puid and file.use == "original":
            package.warn("its format was not identified. It is kept, but VITAM may refuse it.", file)
    return Outcome.success(f"{counted(sum(bool(file.puid) for file in files), 'file')} of {len(files):,} identified.")
