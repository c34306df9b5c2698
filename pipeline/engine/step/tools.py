"""How a plug-in runs a program on deposited files: with the time-out and the sandbox of Muniment's own converters."""

import tempfile
from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path

from pipeline.connectors import programs, sandbox
from pipeline.errors import Unavailable
from pipeline.message import Message
from pipeline.site import Site


@dataclass(frozen=True)
class ToolResult:
    status: int | None
    """The exit status, which is negative after a signal. None if the program was ended for taking too long."""
    output: str
    """The last 4 MiB of its standard output, as text."""
    errors: str
    """The last 4 MiB of its standard error, as text."""
    sandboxed: bool
    """False if `tools.sandbox` is off, or if this machine cannot keep a program from both files and network."""


def run_tool(
    site: Site,
    command: Sequence[str | Path],
    *,
    reads: Iterable[str | Path] = (),
    folder: Path | None = None,
    timeout: float | None = None,
) -> ToolResult:
    """Run a program, without a shell, and return how it ended. Raises `Unavailable` if it is not installed.

    The program is looked for on the PATH, or from the site if its name has a slash.
    `reads`: the files and folders that it may read, beside the system's own. It has no network.
    `folder`: where it runs, and the only place where it may write. It is made if need be. By default it is a
    temporary one.
    `timeout`: in seconds. By default it is the setting `tools.timeout`.
    """
    if isinstance(command, str | Path) or isinstance(reads, str | Path):
        raise TypeError("The command and `reads` are lists, even of one item.")
    name, *arguments = map(str, command)
    program = str(site.root / name) if "/" in name else name
    settings = site.settings.tools
    if folder:
        Path(folder).mkdir(parents=True, exist_ok=True)
    with nullcontext(folder) if folder else tempfile.TemporaryDirectory(prefix="muniment-tool-") as place:
        try:
            finished = programs.run_sandboxed([program, *arguments], Path(place).absolute(), settings, timeout, reads)
        except FileNotFoundError as error:
            if error.filename != program:
                raise
            missing = Message(
                "tool-not-installed",
                "The program {program} was not found, or is not executable. Install it, or correct its name.",
                program=program,
            )
            raise Unavailable(missing) from None
    sandboxed = settings.sandbox and sandbox.is_available()
    return ToolResult(finished.status, finished.output, finished.errors, sandboxed)
