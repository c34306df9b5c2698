"""Making sure that a file step works on the bytes that the inventory lists.

A package may lie for days at a step, waiting for clamd, say. A verdict on a file that was damaged or edited there would
be recorded for the bytes that it had before, and would still stand once those had been restored.
"""

import os
from collections.abc import Iterable

from pipeline.base.digests import sha256_of
from pipeline.engine.step.package import Package
from pipeline.errors import Failure
from pipeline.message import Message, about_file
from pipeline.model.file import File


def require_as_listed(package: Package, files: Iterable[File]) -> dict[File, int]:
    """Fail if any of these files has changed or gone. Returns the ctime of each, which no restoring can put back."""
    touched_at: dict[File, int] = {}
    problems = []
    for file in dict.fromkeys(files):
        try:
            status = os.lstat(path := package.locate(file))
        except FileNotFoundError:
            problems.append(about_file(file.path, Message("file-gone-at-step", "is no longer there.")))
            continue
        touched_at[file] = status.st_ctime_ns
        # Moving a site to another disk may change dates alone.
        if not (file.matches(status) or (file.size == status.st_size and file.sha256 == sha256_of(path))):
            problems.append(about_file(file.path, Message("file-changed-at-step", "was edited or damaged.")))
    if problems:
        reason = Message("changed-under-step", "The package changed while a step worked on it.")
        raise Failure("package-changed", reason, problems)
    return touched_at
