"""A package's files, as the readers of its description see them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from pipeline.base.text import decode_prose
from pipeline.formats.metadata.description import read_limited
from pipeline.formats.seda.remarks import Remarks
from pipeline.message import Message, about_file
from pipeline.model.file import File


@dataclass
class Deposit:
    id: str
    name: str
    root: Path
    entries: Sequence[File]
    size_limit: int
    """The largest file of metadata that is read."""
    remarks: Remarks = field(default_factory=Remarks)
    consumed: set[File] = field(default_factory=set)
    """The files that were read as description, and so are no content."""

    @cached_property
    def present(self) -> list[File]:
        return [entry for entry in self.entries if not entry.removed]

    @cached_property
    def at_top(self) -> list[File]:
        """The files that lie directly in `metadata/` or `objects/`."""
        tops = ("metadata", "objects")
        return [e for e in self.present if e.kind == "file" and e.path.rpartition("/")[0] in tops]

    def find(self, *names: str) -> File | None:
        """The file at the top that has one of these names, in any letter case."""
        wanted = [name.lower() for name in names]
        found = [file for file in self.at_top if file.given_name.lower() in wanted]
        self.consumed.update(found)
        if len(found) > 1:
            twice = Message(
                "seda-input-twice", "says the same things as {other}. Keep one of them.", other=found[1].path
            )
            self.remarks.problems.append(about_file(found[0].path, twice))
        return found[0] if found else None

    def text(self, file: File) -> str:
        text, warnings = decode_prose(self.read(file), file.path)
        self.remarks.warnings += warnings
        return text

    def read(self, file: File) -> bytes:
        self.consumed.add(file)
        return read_limited(self.root, file, self.size_limit)
