"""Running an outside program: with a time-out, without a shell, and leaving no process behind."""

import os
import signal
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, NamedTuple

from pipeline.base.text import lines

_KEPT_BYTES = 4 << 20
_running: set[int] = set()


class Finished(NamedTuple):
    status: int | None
    """None if it was ended for taking too long."""
    output: str
    errors: str

    def last_lines(self, count: int = 20) -> list[str]:
        return [line for line in lines(f"{self.output}\n{self.errors}") if line.strip()][-count:]


def environment_without_settings() -> dict[str, str]:
    """For a child process. The settings in ours hold secrets."""
    return {name: value for name, value in os.environ.items() if not name.startswith("MUNIMENT_")}


def run_program(
    arguments: Sequence[str], timeout: float | None, cwd: Path | None = None, env: Mapping[str, str] | None = None
) -> Finished:
    """Raises OSError if it cannot be started."""
    with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
        process = subprocess.Popen(
            arguments,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=errors,
            cwd=cwd,
            env=environment_without_settings() | dict(env or {}),
            process_group=0,
        )
        status = None
        try:
            _running.add(process.pid)
            with suppress(subprocess.TimeoutExpired):
                status = process.wait(timeout)
        finally:
            _running.discard(process.pid)
            _end_group(process.pid)
            process.wait()
        return Finished(status, _tail(output), _tail(errors))


def end_running_programs() -> None:
    """End the programs that any thread of this process is waiting for, because the process is to stop."""
    for leader in list(_running):
        _end_group(leader)


def _end_group(leader: int) -> None:
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(leader, signal.SIGKILL)


def _tail(stream: IO[bytes]) -> str:
    stream.seek(max(0, stream.seek(0, os.SEEK_END) - _KEPT_BYTES))
    return stream.read().decode("utf-8", "replace")
