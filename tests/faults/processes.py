"""The Muniment processes that the harness starts on a site, and their end when the power goes."""

import os
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path

from tests.support.site import COMMAND


class Processes:
    def __init__(self, site, output, env):
        """`output` gets all that they print, and lies on no disk that is cut."""
        self._site, self.output, self._env = site, output, os.environ | env
        self._started = []

    def start(self, *arguments):
        with self.output.open("ab") as output:
            command = [*COMMAND, "--site", self._site.root, *arguments]
            process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output, env=self._env)
        self._started.append(process)
        return process

    def end_all(self):
        """Stop them and their descendants, and only then kill them, so that none can react to another's end."""
        stopped, found = [], [process.pid for process in self._started if process.poll() is None]
        while found:
            _signal(found, signal.SIGSTOP, until="TZX")
            stopped += found
            found = [child for pid in found for child in _children(pid)]
        # Children go first: one whose parent has died may be woken, as an orphan.
        _signal(stopped[::-1], signal.SIGKILL, until="ZX")
        for process in self._started:
            process.wait()
        self._started = []


def _signal(pids, number, until):
    for pid in pids:
        with suppress(ProcessLookupError):
            os.kill(pid, number)
    while any(state not in until for pid in pids for state in _states(pid)):
        time.sleep(0.002)


def _states(pid):
    return [text.rpartition(")")[2].split()[0] for text in _of_each_thread(pid, "stat")]


def _children(pid):
    return [int(child) for text in _of_each_thread(pid, "children") for child in text.split()]


def _of_each_thread(pid, name):
    texts = []
    with suppress(OSError):
        for thread in os.listdir(f"/proc/{pid}/task"):
            with suppress(OSError):
                texts.append(Path(f"/proc/{pid}/task/{thread}/{name}").read_text(errors="replace"))
    return list(filter(None, texts))
