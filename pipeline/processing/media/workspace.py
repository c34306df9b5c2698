"""What a converter is given: one source file, a folder of its own, and the tools."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar, cast

from pipeline.base import disk
from pipeline.base.ids import new_id
from pipeline.connectors.programs import Finished
from pipeline.message import Message
from pipeline.model.file import PRIVATE
from pipeline.processing.media import ToolFailed
from pipeline.processing.media.libraries import Libraries, open_libraries
from pipeline.processing.media.tools import Tools

_T = TypeVar("_T")


class Batch:
    """The work on some files of one package, in one thread. The programs that it keeps warm end with it."""

    def __init__(self, sources: Sequence[str], folder: Path, tools: Tools, libraries: Libraries) -> None:
        self.sources = sources
        """The paths of all its files, which a warm program may read."""
        self.folder = folder
        """Holds the folder of each workspace. A warm program may write here."""
        self.tools, self.libraries = tools, libraries
        self._kept: dict[object, Any] = {}
        self.ending = ExitStack()

    def kept(self, start: Callable[["Batch"], AbstractContextManager[_T]]) -> _T:
        """What `start` gives when it is entered, which happens at the first call alone. It is left with the batch."""
        if start not in self._kept:
            self._kept[start] = self.ending.enter_context(start(self))
        return cast(_T, self._kept[start])

    @contextmanager
    def workspace(self, source: str, puid: str | None = None) -> Iterator["Workspace"]:
        """A workspace in a new folder. The folder is deleted afterwards, with whatever is left in it."""
        extension = os.path.splitext(source)[1].lower()
        safe = extension if re.fullmatch(r"\.[a-z0-9]{1,10}", extension) else ""
        (folder := self.folder / new_id()).mkdir()
        work = Workspace(source, safe, puid, folder, self, self.tools.settings.timeout)
        try:
            yield work
            work.ending.close()
        finally:
            disk.delete(folder)


@dataclass
class Workspace:
    """The work on one source file, in a folder of its own. Tools never see the name that a depositor chose."""

    source: str
    extension: str
    puid: str | None
    folder: Path
    batch: Batch
    timeout: float
    purpose: str = ""
    """That of the copy in hand: preservation, access or thumbnail."""
    ending: ExitStack = field(default_factory=ExitStack)
    """What is to be done once all the copies of the file are made."""
    _remembered: dict[object, Any] = field(default_factory=dict)

    @property
    def tools(self) -> Tools:
        return self.batch.tools

    @property
    def max_pixels(self) -> int:
        return self.tools.settings.max_megapixels * 1_000_000

    def remembered(self, find: Callable[["Workspace"], _T]) -> _T:
        """What `find` returns for this workspace, or how it fails. It is called once for all the file's copies."""
        if find not in self._remembered:
            try:
                self._remembered[find] = find(self)
            except ToolFailed as failure:
                self._remembered[find] = failure
        if isinstance(self._remembered[find], ToolFailed):
            raise self._remembered[find]
        return cast(_T, self._remembered[find])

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
        return self.batch.libraries.call(self.timeout, f"{__package__}.{function}", *arguments)

    def written(self, name: str) -> str:
        """The path of an output, which must be a file of its own with something in it."""
        path = self.folder / name
        if path.is_symlink() or not path.is_file():
            raise ToolFailed(Message("converter-wrote-nothing", "the converter wrote no file"))
        if not path.stat().st_size:
            raise ToolFailed(Message("converter-wrote-empty-file", "the converter wrote an empty file"))
        return str(path)


@contextmanager
def open_batch(sources: Sequence[str], scratch: Path, tools: Tools) -> Iterator[Batch]:
    """A batch in a new folder under `scratch`. The folder is deleted afterwards, with whatever is left in it."""
    (folder := scratch / new_id()).mkdir()
    try:
        with _libraries_for(sources, scratch, tools) as libraries:
            batch = Batch(sources, folder, tools, libraries)
            with batch.ending:
                yield batch
    finally:
        disk.delete(folder)


def _libraries_for(sources: Sequence[str], scratch: Path, tools: Tools) -> AbstractContextManager[Libraries]:
    """The libraries, fenced in to one package. They take long to start, so its batches share them."""
    if not tools.settings.sandbox:
        return open_libraries()
    for folder in scratch.parents:
        if folder.match(f"{PRIVATE}/batches/*/board.*"):  # Finished results, a scan's too, lie outside the board.
            return open_libraries([str(folder.parents[3])], str(folder))
    return open_libraries(sources, str(scratch))


@contextmanager
def workspace_for(source: str, scratch: Path, tools: Tools) -> Iterator[Workspace]:
    """A workspace for one file that belongs to no batch."""
    with open_batch([source], scratch, tools) as batch, batch.workspace(source) as work:
        yield work
