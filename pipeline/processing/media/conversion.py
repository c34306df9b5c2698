"""Making the copies of one file by the rules."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from pipeline.base import disk
from pipeline.base.digests import sha256_of
from pipeline.base.ids import new_id
from pipeline.errors import Unavailable
from pipeline.processing.media import ToolFailed, Unsuited
from pipeline.processing.media.job import Job, job_on
from pipeline.processing.media.rules import Rule
from pipeline.processing.media.tools import LIBRARIES, TITLES, Tools

_FULL_DISK = re.compile("No space left on device|Disk quota exceeded")


class Attempt(NamedTuple):
    outcome: Literal["made", "failed", "missing", "unsuited"]
    rule: Rule
    note: str
    """A clause: the caveat of a copy, or why there is none."""
    program: str = ""
    """For PREMIS."""
    checked: str = ""
    path: Path | None = None
    sha256: str = ""


def convert(source: str, wanted: Mapping[str, Sequence[Rule]], scratch: Path, tools: Tools) -> dict[str, Attempt]:
    """For each purpose, what came of the first of its rules that suits the file. Copies are left in `scratch`."""
    attempts = {}
    with job_on(source, scratch, tools) as job:
        for purpose, rules in wanted.items():
            for rule in rules:
                attempts[purpose] = _attempt(job, rule)
                if attempts[purpose].outcome != "unsuited":
                    break
        for purpose, attempt in attempts.items():
            if attempt.path:
                kept = attempt.path.rename(scratch / f"{new_id()}{attempt.path.suffix}")
                attempts[purpose] = attempt._replace(path=kept, sha256=sha256_of(kept))
                disk.start_writing(kept)
    return attempts


def _attempt(job: Job, rule: Rule) -> Attempt:
    converter, tools = rule.how, job.tools
    if missing := tools.missing(converter.tools):
        return Attempt("missing", rule, missing)
    tool, target = converter.tools[0], f"{rule.purpose}.{converter.extension}"
    if rule.command:
        program = f'program="{os.path.basename(tool)}"'
    elif tool == LIBRARIES:
        program = 'program="libvips"'
    else:
        program = f'program="{TITLES[tool]}"; version="{tools.version(tool)}"'
    job.timeout = rule.timeout or tools.settings.timeout
    try:
        made = converter.run(job, target, rule.size)
    except Unsuited as reason:
        return Attempt("unsuited", rule, str(reason))
    except ToolFailed as error:
        room = os.statvfs(job.folder)
        if (_FULL_DISK.search(str(error)) and room.f_bavail * room.f_frsize < 1 << 30) or not room.f_bavail:
            raise Unavailable("The disk is too full to make copies. It goes on by itself once there is room.") from None
        return Attempt("failed", rule, str(error).replace(f"{job.folder}/", "").rstrip("."), program)
    if made.library:
        program = 'program="{}"; version="{}"'.format(*made.library)
    return Attempt("made", rule, made.caveat, program, made.checked, job.folder / target)
