"""Describing and validating one file, outside the process that runs the step."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import cast

from pipeline.formats.families import family_of, is_content
from pipeline.formats.technical import READERS, TechnicalReport
from pipeline.formats.validation import ValidatorReport
from pipeline.model.facts import FileFact
from pipeline.model.file import File
from pipeline.processing.media import ToolFailed, with_short_path
from pipeline.processing.media.libraries import open_libraries
from pipeline.processing.media.recordings import probing
from pipeline.processing.media.tools import LIBRARIES, Tools
from pipeline.processing.media.workspace import workspace_for

_RECORDINGS = ("wave", "aiff", "recording")


def examined_families(
    files: Iterable[File], locate: Callable[[File], str], mark: FileFact[bool | str], step: str
) -> dict[File, str]:
    """The family of each file that has one and is still to do.

    A file's fact `mark` is True once it is done, or else names the step that could not do it and alone tries again.
    """
    waiting = (file for file in files if file.size and is_content(file) and file[mark] in (None, step))
    return {file: family for file in waiting if (family := family_of(file, locate(file)))}


def tool_for(family: str) -> str | None:
    """The tool that describes this family, if any does."""
    if family in _RECORDINGS:
        return "ffprobe"
    return LIBRARIES if family in READERS else None


def describe(family: str, path: str, scratch: Path, tools: Tools) -> TechnicalReport | str:
    """A file's technical metadata, or why there is none."""
    try:
        if family in _RECORDINGS:
            with workspace_for(path, scratch, tools) as work:
                return probing.describe(work)
        with open_libraries() as libraries:
            report = libraries.call(tools.settings.timeout, "pipeline.formats.technical:describe", family, path)
        return cast(TechnicalReport, report)
    except ToolFailed as error:
        return str(with_short_path(str(error), path, Path(path).name))


def validate(family: str, path: str, timeout: float) -> ValidatorReport:
    """What its family's validator says of a file. One that hangs or crashes the validator is not judged."""
    try:
        with open_libraries() as libraries:
            return cast(ValidatorReport, libraries.call(timeout, "pipeline.formats.validation:validate", family, path))
    except ToolFailed as error:
        return ValidatorReport(valid=None, note=str(error), program="", version="", checked="")
