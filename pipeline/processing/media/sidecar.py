"""Calls libraries in a process of their own, so that a file that hangs or crashes one costs only that file.

Sidecars stay warm between files and steps, and are ended after a short while without work.
"""

import atexit
import json
import logging
import os
import select
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any

from pipeline.connectors import sandbox
from pipeline.connectors.programs import environment_without_settings
from pipeline.processing.media import ToolFailed, Unsuited

_IDLE_SECONDS = 10


class Sidecar:
    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self.idle_since = 0.0

    def call(self, timeout: float, function: str, *arguments: object) -> Any:
        """The result of `module:function`. Arguments and result are JSON values."""
        process = self._process = self._process if self._process and self._process.poll() is None else _start()
        assert process.stdin and process.stdout
        answered = select.poll()
        answered.register(process.stdout, select.POLLIN)
        line = b""
        try:
            with suppress(BrokenPipeError):
                process.stdin.write(json.dumps([function, arguments]).encode() + b"\n")
                process.stdin.flush()
            if not answered.poll(min(timeout * 1000, 2**31 - 1)):
                raise ToolFailed(f"it took longer than {timeout:g} seconds")
            if not (line := process.stdout.readline()):
                raise ToolFailed(f"the library that read it crashed (status {process.wait()})")
        finally:
            if not line:
                self.close()
        kind, value = json.loads(line)
        if kind != "result":
            raise (Unsuited if kind == "unsuited" else ToolFailed)(value)
        return value

    def close(self) -> None:
        process, self._process = self._process, None
        if process:
            process.kill()
            with suppress(BrokenPipeError), process:
                pass


_idle: list[Sidecar] = []
_lock = threading.Lock()
_sweeper: threading.Thread | None = None


@contextmanager
def sidecar() -> Iterator[Sidecar]:
    """One for this thread alone. Its process starts at the first call."""
    global _sweeper
    with _lock:
        taken = _idle.pop() if _idle else Sidecar()
    try:
        yield taken
    finally:
        taken.idle_since = time.monotonic()
        with _lock:
            _idle.append(taken)
            if _sweeper is None:
                _sweeper = threading.Thread(target=_sweep, daemon=True)
                _sweeper.start()


def _sweep() -> None:
    while True:
        time.sleep(_IDLE_SECONDS)
        _close_idle(_IDLE_SECONDS)


@atexit.register
def _close_idle(seconds: float = 0) -> None:
    with _lock:
        while _idle and time.monotonic() - _idle[0].idle_since >= seconds:
            _idle.pop(0).close()


def _start() -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        # Files already spread over the cores. More threads for each would only contend.
        env={"VIPS_CONCURRENCY": "1"} | environment_without_settings(),
        process_group=0,
    )


def _serve() -> None:
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # What a library prints must not be taken for an answer.
    logging.disable()
    sandbox.forbid_network()
    for line in sys.stdin:
        function, arguments = json.loads(line)
        module, _, name = function.partition(":")
        try:
            answer = ["result", getattr(import_module(module), name)(*arguments)]
        except Unsuited as reason:
            answer = ["unsuited", str(reason)]
        except ModuleNotFoundError as error:
            answer = ["failed", f"{error.name} is not installed. Install it with: pip install 'muniment[media]'"]
        except Exception as error:
            answer = ["failed", " ".join(str(error).split())[:300].rstrip(".") or type(error).__name__]
        print(json.dumps(answer), file=answers, flush=True)


if __name__ == "__main__":
    _serve()
