"""Describing and validating one file, outside the process that runs the step."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

from pipeline.formats.families import family_of, is_content
from pipeline.formats.technical import Description
from pipeline.model.facts import FileFact
from pipeline.model.file import File
from pipeline.processing.media import ToolFailed, ffmpeg
from pipeline.processing.media.job import job_on
from pipeline.processing.media.libraries import open_libraries
from pipeline.processing.media.tools import LIBRARIES, Tools


class Verdict(NamedTuple):
    valid: bool | None
    """None if the file could not be judged."""
    note: str
    program: str = ""
    version: str = ""
    checked: str = ""


def examined_families(
    files: Iterable[File], locate: Callable[[File], str], mark: FileFact[bool | str], step: str
) -> dict[File, str]:
    """The family of each file that has one and is still to do.

    A file's fact `mark` is True once it is done, or else names the step that could not do it and alone tries again.
    """
    waiting = (file for file in files if file.size and is_content(file) and file[mark] in (None, step))
    return {file: family for file in waiting if (family := family_of(file, locate(file)))}


def tool_for(family: str) -> str | None:
    """The one that describes this family."""
    return None if family == "warc" else "ffprobe" if family in ("wave", "aiff", "recording") else LIBRARIES


def describe(family: str, path: str, scratch: Path, tools: Tools) -> Description | str:
    """The description, or why there is none."""
    try:
        if tool_for(family) == "ffprobe":
            with job_on(path, scratch, tools) as job:
                return ffmpeg.describe(job)
        with open_libraries() as libraries:
            return dict(libraries.call(tools.settings.timeout, "pipeline.formats.technical:describe", family, path))
    except ToolFailed as error:
        return str(error).replace(path, Path(path).name)


def validate(family: str, path: str, timeout: float) -> Verdict:
    try:
        with open_libraries() as libraries:
            return Verdict(**libraries.call(timeout, "pipeline.formats.validation:validate", family, path))
    except ToolFailed as error:
        return Verdict(None, str(error))
