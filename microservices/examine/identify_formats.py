from pipeline import Change, Outcome, Package, StepOptions, microservice
from pipeline.connectors.siegfried import BATCH, identify
from pipeline.formats.text import counted


@microservice("identify-formats", redo_after=(Change.ADDED, Change.EDITED), dry_run=True)
def identify_formats(package: Package, options: StepOptions) -> Outcome:
    """Identify each file's PRONOM format and MIME type. An unidentified original gets a warning."""
    files = [file for file in package.files if file.use != "log" and not file.facts.get("identified")]
    for start in range(0, len(files), BATCH):
        batch = files[start : start + BATCH]
        formats, tool = identify([package.locate(file) for file in batch])
        for file, found in zip(batch, formats, strict=True):
            package.update(
                file, puid=found.puid, format_name=found.name, format_version=found.version, mime_type=found.mime_type
            )
            package.note(file, "identified", True)
            outcome = "Positive" if found.puid else "Not identified"
            detail = f'{tool}; remark="{found.remark}"' if found.remark else tool
            package.record(
                "format identification", file, outcome=outcome, detail=detail, note=found.puid or "No Matching Format"
            )
            if not found.puid and file.use == "original":
                package.warn("its format was not identified. It is kept, but VITAM may refuse it.", file)
        package.progress(start + len(batch), len(files))
    return Outcome.success(f"{counted(sum(bool(file.puid) for file in files), 'file')} of {len(files):,} identified.")
