"""Runs a driver in a process of its own, which is ended when it falls silent.

A thread would not do: a cut iRODS download spins for ever, and a read from a dead NFS server never returns.
"""

import logging
import os
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress
from importlib import import_module
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from pipeline.errors import MunimentError, Unavailable

_START_SECONDS = 120
_KEPT_WARM = 4
_idle: list["Child"] = []


class Broken(Unavailable):
    """The child died, or its client library raised an error."""


class Silent(Broken):
    """The child missed its deadline."""


class Child:
    def __init__(self) -> None:
        ours, theirs = socket.socketpair()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", f"from {__name__} import serve; serve({theirs.fileno()}, {os.getpid()})"],
                pass_fds=[theirs.fileno()],
                env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
        self._pipe = Connection(ours.detach())

    @classmethod
    def running(cls, driver: str, settings: object, notes: Path | None) -> "Child":
        """A warm child if there is one, with a new `module:Class` driver in it."""
        try:
            child = _idle.pop()
        except IndexError:
            child = cls()
        if not child.alive:
            child = cls()
        child.call("", (driver, settings, notes), _START_SECONDS, 1)
        return child

    @property
    def alive(self) -> bool:
        return not self._pipe.closed and self._process.poll() is None

    def call(self, method: str, arguments: tuple[Any, ...], seconds: float, speed: float) -> Any:
        try:
            self._pipe.send((method, arguments))
            allowed = seconds
            while self._pipe.poll(min(allowed, 2_000_000)):
                kind, value = self._pipe.recv()
                if kind != "allow":
                    break
                allowed = seconds + value / speed
            else:
                raise Silent(f"It gave no sign of life for {allowed:.0f} seconds, so the call was ended.")
        except (EOFError, OSError):
            self.end()
            raise Broken("The process that talks to it died.") from None
        except BaseException:
            self.end()
            raise
        if kind == "error":
            raise value
        return value

    def release(self) -> None:
        """Close its driver, and keep it for the next."""
        if self.alive:
            with suppress(Broken):
                self.call("close", (), 2, 1)
        if self.alive and len(_idle) < _KEPT_WARM:
            _idle.append(self)
        else:
            self.end()

    def end(self) -> None:
        self._pipe.close()
        self._process.kill()
        with suppress(subprocess.TimeoutExpired):  # One that is stuck in the kernel must not hold us too.
            self._process.wait(2)


def serve(descriptor: int, parent: int) -> None:
    logging.disable()
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    pipe, sending = Connection(descriptor), threading.Lock()
    driver: Any = None

    def send(kind: str, value: object) -> None:
        with sending:
            pipe.send((kind, value))

    with suppress(EOFError, OSError):
        while True:
            method, arguments = pipe.recv()
            try:
                if method:
                    result = getattr(driver, method)(*arguments)
                else:
                    driver = result = None
                    module, _, name = arguments[0].partition(":")
                    driver = getattr(import_module(module), name)(arguments[1], lambda size: send("allow", size))
                    driver.notes = arguments[2]
            except MunimentError as error:
                send("error", error)
            except ModuleNotFoundError as error:
                send("error", Broken(f"It needs {error.name}. Install that with: pip install 'muniment[all]'"))
            except Exception as error:
                send("error", Broken(driver.explain(error) if driver else f"{error!r}."))
            else:
                send("result", result)
    os._exit(0)


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)
