"""The libraries and programs that read and convert images, recordings and documents.

rules.py, planning.py, making_copies.py    which copies a file gets, and making them
converters.py                              the converters that a rule can name. A new one is listed here.
ffmpeg.py, ghostscript.py, libreoffice.py  the outside programs, which `tools.py` finds and runs in the sandbox
imaging.py, documents.py                   the Python libraries, which `libraries.py` calls in a child process
examination.py                             describing and validating. Validators are in `formats/validation/`.
workspace.py                               the folder in which one file is worked on
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from pipeline.message import Message, StoredMessage, restore_messages


class ToolFailed(Exception):
    """A tool could not do its work on one file. The text is a clause that says why."""


class Unfaithful(ToolFailed):
    """A copy differs from its original in a way that makes it worthless. The text is a clause that says how."""


class NeedsNoCopy(Exception):
    """The original is in the form that the copy would have. The text is a clause that names the form."""


class NotComparable(Exception):
    """A rule's command made a kind of file that cannot be compared with this kind of original."""


class Unsuited(Exception):
    """A converter is not meant for this file, so the next rule is tried. The text is a clause that says why."""


class MadeCopy(NamedTuple):
    """What a converter says of the copy that it made."""

    checked: str = ""
    """How the copy was opened, as a clause for PREMIS."""
    caveat: str = ""
    """What a person should know of it."""
    library: Sequence[str] = ()
    """The name and version of the library that made it, where no program did."""


class Proof(NamedTuple):
    """What the comparison of a copy with its original found, when the copy is worth keeping."""

    compared: str
    """What was compared and found equal, and by which decoders, as a clause for PREMIS."""
    losses: str = ""
    """What the copy lacks or changes, as a clause. It becomes a warning."""
    programs: Sequence[Sequence[str]] = ()
    """The name and version of each program or library that decoded for the comparison."""


def as_clause(words: str) -> str:
    """A library's own words, made fit to end a sentence of ours: one line of limited length, with no full stop."""
    return " ".join(words.split())[:300].rstrip(".")


def join_clauses(clauses: Sequence[str]) -> str:
    """The clauses with semicolons between them, each keeping its code. Empty if there are none."""
    if len(clauses) < 2:
        return clauses[0] if clauses else ""
    return Message("clauses", "{first}; {rest}", first=clauses[0], rest=join_clauses(clauses[1:]))


def with_short_path(cause: Any, path: str, short: str) -> Any:
    """A tool's failure with `short` wherever the tool gave `path`. A message keeps its code."""
    if isinstance(cause, Message):
        parameters = {name: with_short_path(value, path, short) for name, value in cause.parameters.items()}
        return restore_messages(StoredMessage(code=cause.code, wording=cause.wording, parameters=parameters))
    return cause.replace(path, short) if isinstance(cause, str) else cause
