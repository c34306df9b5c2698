"""A program that stays running in the sandbox and is reached over a socket of its own, as LibreOffice is."""

import subprocess
import sys
import threading
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from pipeline.connectors.programs import WarmProgram
from pipeline.settings.tools import ToolSettings

_WATCHDOG = "import os, signal, sys; sys.stdin.read(); os.killpg(0, signal.SIGKILL)"


class ServingProgram(WarmProgram):
    """It does not read its input, so a watchdog in its process group ends it if this process dies."""

    def __init__(self, command: Sequence[str], folder: Path, settings: ToolSettings, writes: Iterable[Path]) -> None:
        super().__init__(command, folder, settings, writes=writes)
        self._watchdog = subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _WATCHDOG],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            process_group=self._process.pid,
        )
        threading.Thread(target=self._discard_output, daemon=True).start()

    @property
    def running(self) -> bool:
        return self._process.poll() is None

    def end(self) -> int:
        status = super().end()
        with self._watchdog:  # This closes its pipe, and waits for it.
            pass
        return status

    def _discard_output(self) -> None:
        """A full pipe would stop the program."""
        with suppress(OSError, ValueError):
            while self._answers.read(1 << 16):
                pass
