"""What a converter is given, and what it gives back."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from pipeline.base import disk
from pipeline.base.ids import new_id
from pipeline.connectors.programs import Finished
from pipeline.processing.media import ToolFailed
from pipeline.processing.media.libraries import Libraries, open_libraries
from pipeline.processing.media.tools import Tools


class Made(NamedTuple):
    checked: str
    """How the copy was opened, as a clause."""
    caveat: str = ""
    """What a person should know of it."""
    library: Sequence[str] = ()
    """The name and version of the library that made it, where no program did."""


@dataclass
class Job:
    """The work on one source file, in a folder of its own. Tools never see the name that a depositor chose."""

    source: str
    extension: str
    folder: Path
    tools: Tools
    libraries: Libraries
    timeout: float
    shared: dict[str, Any] = field(default_factory=dict)
    """What one conversion leaves for the next."""

    @property
    def input(self) -> str:
        """The source's name in the folder."""
        name = f"input{self.extension}"
        if not os.path.lexists(self.folder / name):
            os.symlink(self.source, self.folder / name)
        return name

    def run(self, tool: str, arguments: Sequence[str], writes: Sequence[str] = ()) -> Finished:
        return self.tools.run(tool, arguments, self.folder, self.timeout, [self.source], writes)

    def call(self, function: str, *arguments: object) -> Any:
        """`module:function` of this package, in the libraries' process."""
        return self.libraries.call(self.timeout, f"{__package__}.{function}", *arguments)

    def written(self, name: str) -> str:
        """The path of an output, which must be a file of its own with something in it."""
        path = self.folder / name
        if path.is_symlink() or not path.is_file():
            raise ToolFailed("the converter wrote no file")
        if not path.stat().st_size:
            raise ToolFailed("the converter wrote an empty file")
        return str(path)


@contextmanager
def job_on(source: str, scratch: Path, tools: Tools) -> Iterator[Job]:
    """Whatever is left in the job's folder goes with it."""
    extension = os.path.splitext(source)[1].lower()
    (folder := scratch / new_id()).mkdir()
    with open_libraries() as libraries:
        safe = extension if re.fullmatch(r"\.[a-z0-9]{1,10}", extension) else ""
        job = Job(source, safe, folder, tools, libraries, tools.settings.timeout)
        try:
            yield job
            if job.shared.get("decoded"):
                with suppress(ToolFailed):
                    job.call("imaging:forget")
        finally:
            disk.delete(folder)
