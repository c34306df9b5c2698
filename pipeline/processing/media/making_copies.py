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
from pipeline.message import Message
from pipeline.processing.media import ToolFailed, Unsuited, with_short_path
from pipeline.processing.media.rules import Rule
from pipeline.processing.media.tools import LIBRARIES, TITLES, Tools
from pipeline.processing.media.workspace import Workspace, workspace_for

_FULL_DISK = re.compile("No space left on device|Disk quota exceeded")


class RuleAttempt(NamedTuple):
    """What came of trying one rule on one file."""

    outcome: Literal["made", "failed", "missing", "unsuited"]
    rule: Rule
    note: str
    """A clause: the caveat of a copy, or why there is none."""
    program: str = ""
    """For PREMIS."""
    checked: str = ""
    path: Path | None = None
    sha256: str = ""


def convert(source: str, wanted: Mapping[str, Sequence[Rule]], scratch: Path, tools: Tools) -> dict[str, RuleAttempt]:
    """For each purpose, what came of the first of its rules that suits the file. Copies are left in `scratch`."""
    attempts = {}
    with workspace_for(source, scratch, tools) as work:
        for purpose, rules in wanted.items():
            for rule in rules:
                attempts[purpose] = _attempt(work, rule)
                if attempts[purpose].outcome != "unsuited":
                    break
        for purpose, attempt in attempts.items():
            if attempt.path:
                kept = attempt.path.rename(scratch / f"{new_id()}{attempt.path.suffix}")
                attempts[purpose] = attempt._replace(path=kept, sha256=sha256_of(kept))
                disk.start_writing(kept)
    return attempts


def _attempt(work: Workspace, rule: Rule) -> RuleAttempt:
    converter, tools = rule.how, work.tools
    if missing := tools.missing(converter.tools):
        return RuleAttempt("missing", rule, missing)
    tool, target = converter.tools[0], f"{rule.purpose}.{converter.extension}"
    if rule.command:
        program = f'program="{os.path.basename(tool)}"'
    elif tool == LIBRARIES:
        program = 'program="libvips"'
    else:
        program = f'program="{TITLES[tool]}"; version="{tools.version(tool)}"'
    work.timeout = rule.timeout or tools.settings.timeout
    try:
        made = converter.run(work, target, rule.size)
    except Unsuited as reason:
        return RuleAttempt("unsuited", rule, str(reason))
    except ToolFailed as error:
        if _disk_is_full(work.folder, error):
            raise Unavailable(
                Message(
                    "normalization-disk-full",
                    "The disk is too full to make copies. It goes on by itself once there is room.",
                )
            ) from None
        return RuleAttempt("failed", rule, with_short_path(str(error), f"{work.folder}/", ""), program)
    if made.library:
        program = 'program="{}"; version="{}"'.format(*made.library)
    return RuleAttempt("made", rule, made.caveat, program, made.checked, work.folder / target)


def _disk_is_full(folder: Path, error: ToolFailed) -> bool:
    """Whether there is no room, or little and the tool says so. It has often freed some by the time it has ended."""
    disk_status = os.statvfs(folder)
    room = disk_status.f_bavail * disk_status.f_frsize
    return not room or (room < 1 << 30 and bool(_FULL_DISK.search(str(error))))
