"""Running an outside program: with a time-out, without a shell, and leaving no process behind."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, NamedTuple

from pipeline.base.text import lines
from pipeline.connectors import sandbox
from pipeline.settings.tools import ToolSettings

_KEPT_BYTES = 4 << 20
_SYSTEM_FILES = (
    *("/usr", "/lib", "/lib64", "/bin", "/sbin", "/nix/store", "/sys/devices/system/cpu", "/dev/urandom", "/dev/zero"),
    *("/proc/self", "/proc/version", "/proc/cpuinfo", "/proc/meminfo", "/proc/filesystems"),
    *("/etc/ld.so.cache", "/etc/localtime", "/etc/papersize", "/etc/fonts", "/etc/ghostscript", "/etc/libreoffice"),
    *("/etc/ImageMagick-6", "/etc/ImageMagick-7", "/var/cache/fontconfig", "/var/lib/ghostscript"),
    *("/var/lib/libreoffice", "/var/spool/libreoffice"),
)
"""What a tool in the sandbox may read, beside what it is given: programs, libraries, fonts and their settings."""
_running: set[int] = set()


class Finished(NamedTuple):
    status: int | None
    """None if it was ended for taking too long."""
    output: str
    errors: str

    def last_lines(self, count: int = 20) -> list[str]:
        return [line for line in lines(f"{self.output}\n{self.errors}") if line.strip()][-count:]


def environment_without_settings() -> dict[str, str]:
    """The environment for a child process: ours, less the settings, which hold secrets."""
    return {name: value for name, value in os.environ.items() if not name.startswith("MUNIMENT_")}


def run_program(
    arguments: Sequence[str], timeout: float | None, cwd: Path | None = None, env: Mapping[str, str] | None = None
) -> Finished:
    """Run a trusted program, and return how it ended. Raises OSError if it cannot be started."""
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


def run_sandboxed(
    command: Sequence[str],
    folder: Path,
    settings: ToolSettings,
    timeout: float | None = None,
    reads: Iterable[str | Path] = (),
    writes: Iterable[str | Path] = (),
) -> Finished:
    """Run a program on deposited files, in the sandbox, and return how it ended.

    It runs in `folder`, which is also its home and its place for temporary files. It has no network, and beside that
    folder and the system's own files it sees only `reads` and `writes`. `timeout` replaces that of the settings.

    Raises OSError if the program is not found. Where the settings turn the sandbox off, or the kernel lacks a part
    of it, the program runs without that part; `doctor` warns of it.
    """
    if not (found := shutil.which(command[0])):
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), command[0])
    program = os.path.abspath(found)
    command = [program, *command[1:]]
    if settings.sandbox:
        readable = [os.path.abspath(path) for path in (*_SYSTEM_FILES, _installation(program), *reads)]
        writable = [os.path.abspath(path) for path in (folder, os.devnull, *writes)]
        command = [sys.executable, "-I", "-S", sandbox.__file__, json.dumps(readable), json.dumps(writable), *command]
    return run_program(command, timeout or settings.timeout, folder, {"HOME": str(folder), "TMPDIR": str(folder)})


def end_running_programs() -> None:
    """End the programs that any thread of this process is waiting for, because the process is to stop."""
    for leader in list(_running):
        _end_group(leader)


def _installation(program: str) -> Path:
    """The folder of a program under /opt, and otherwise the program alone."""
    real = Path(program).resolve()
    return Path(*real.parts[:3]) if real.parts[1] == "opt" else real


def _end_group(leader: int) -> None:
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(leader, signal.SIGKILL)


def _tail(stream: IO[bytes]) -> str:
    stream.seek(max(0, stream.seek(0, os.SEEK_END) - _KEPT_BYTES))
    return stream.read().decode("utf-8", "replace")
