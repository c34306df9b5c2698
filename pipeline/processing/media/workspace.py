"""What a converter is given: one source file, a folder of its own, and the tools."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pipeline.base import disk
from pipeline.base.ids import new_id
from pipeline.connectors.programs import Finished
from pipeline.message import Message
from pipeline.processing.media import MadeCopy, ToolFailed
from pipeline.processing.media.libraries import Libraries, open_libraries
from pipeline.processing.media.tools import Tools


@dataclass
class Workspace:
    """The work on one source file, in a folder of its own. Tools never see the name that a depositor chose."""

    source: str
    extension: str
    folder: Path
    tools: Tools
    libraries: Libraries
    timeout: float

    # What one conversion of the file leaves for the next.
    image_decoded: bool = False
    """Whether the libraries' process may hold it as a decoded image."""
    probe: dict[str, Any] | None = None
    """What ffprobe says of it."""
    pdfa: tuple[str, MadeCopy] | None = None
    """The name of its PDF/A copy, and what was said of that."""
    office_pdf: str | None = None
    """The name of the PDF that LibreOffice made of it."""

    @property
    def input(self) -> str:
        """The source's name in the folder."""
        name = f"input{self.extension}"
        if not os.path.lexists(self.folder / name):
            os.symlink(self.source, self.folder / name)
        return name

    def run(self, tool: str, arguments: Sequence[str], writes: Sequence[str] = ()) -> Finished:
        """Run a program in the folder. It may read the source, and write there and to `writes`."""
        return self.tools.run(tool, arguments, self.folder, self.timeout, [self.source], writes)

    def call(self, function: str, *arguments: object) -> Any:
        """Call `module:function` of this package in the libraries' process, and return its result."""
        return self.libraries.call(self.timeout, f"{__package__}.{function}", *arguments)

    def written(self, name: str) -> str:
        """The path of an output, which must be a file of its own with something in it."""
        path = self.folder / name
        if path.is_symlink() or not path.is_file():
            raise ToolFailed(Message("converter-wrote-nothing", "the converter wrote no file"))
        if not path.stat().st_size:
            raise ToolFailed(Message("converter-wrote-empty-file", "the converter wrote an empty file"))
        return str(path)


@contextmanager
def workspace_for(source: str, scratch: Path, tools: Tools) -> Iterator[Workspace]:
    """A workspace in a new folder under `scratch`. The folder is deleted afterwards, with whatever is left in it."""
    extension = os.path.splitext(source)[1].lower()
    (folder := scratch / new_id()).mkdir()
    with open_libraries() as libraries:
        safe = extension if re.fullmatch(r"\.[a-z0-9]{1,10}", extension) else ""
        work = Workspace(source, safe, folder, tools, libraries, tools.settings.timeout)
        try:
            yield work
            if work.image_decoded:
                with suppress(ToolFailed):
                    work.call("imaging:forget")
        finally:
            disk.delete(folder)
