import os
import re

from pipeline import Outcome, Package, StepOptions, microservice
from pipeline.base.text import counted
from pipeline.connectors.siegfried import BATCH, identify
from pipeline.formats.cular.collection import files_of
from pipeline.integrations.manifest_jobs.job import Job
from pipeline.integrations.manifest_jobs.sources import require_mounted
from pipeline.model.products import CHECKED_LISTING

_UNKNOWN = "application/octet-stream"


@microservice("identify-listed-files", needs=[CHECKED_LISTING])
def identify_listed_files(package: Package, options: StepOptions) -> Outcome:
    """Fill in `media_type` and `tool_version` for each file of a job, unless its manifest gives both."""
    job = Job.of(package.site, package.work, package)
    manifest = job.load("manifest", "verify-listed-files")
    listed = files_of(manifest)
    items = [item for item in job.items if not {"media_type", "tool_version"} <= listed[item.filepath].keys()]
    if not items:
        return Outcome.skipped("Every file has its media type already.")
    with job.ledger("formats") as ledger:
        left = [item for item in items if not ledger.get(f"{item.sha256} {item.filepath}")]
        for start in range(0, len(left), BATCH):
            batch = left[start : start + BATCH]
            if gone := [item.source for item in batch if not os.path.isfile(item.source)]:
                require_mounted(job.folders_of(gone[0]))
                message, problems = "Files have gone since they were checked.", (f"{p}: is missing." for p in gone)
                return Outcome.failure("listed-files-differ", message, problems, redo="verify-listed-files")
            formats, tool = identify([item.source for item in batch])
            version = " ".join(re.findall(r'(?:program|version)="([^"]*)"', tool))
            for item, found in zip(batch, formats, strict=True):
                values = {"tool_version": version, "media_type": found.mime_type or _UNKNOWN}
                ledger.set(f"{item.sha256} {item.filepath}", values)
            package.progress(start + len(batch), len(left))
        for item in items:
            listed[item.filepath] |= ledger.get(f"{item.sha256} {item.filepath}")
    job.save("manifest", manifest)
    known = sum(listed[item.filepath]["media_type"] != _UNKNOWN for item in items)
    message = f"{counted(known, 'file')} of {len(items):,} have a known media type."
    package.record("format identification", detail=listed[items[0].filepath]["tool_version"], note=message)
    return Outcome.success(message)
