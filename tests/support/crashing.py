"""Cuts this process's work short at a chosen rename or commit, as a kill would."""

import os
import threading
from contextlib import contextmanager, suppress

import pytest
from sqlalchemy import Engine, event


class Crash(BaseException):
    pass


class Fuse:
    """Blows at the nth disk or catalog operation, and fails every later one, so that no clean-up happens."""

    def __init__(self, operations):
        self.left = operations

    @property
    def blown(self):
        return self.left < 0

    def burn(self, *_):
        if threading.current_thread() is not threading.main_thread():
            return
        self.left -= 1
        if self.blown:
            raise Crash

    def before(self, operation):
        return lambda *arguments, **named: (self.burn(), operation(*arguments, **named))[1]


@contextmanager
def crashing_after(operations):
    fuse = Fuse(operations)
    event.listen(Engine, "commit", fuse.burn)
    try:
        with pytest.MonkeyPatch.context() as patch, suppress(Crash):
            for name in ("rename", "replace", "rmdir"):
                patch.setattr(os, name, fuse.before(getattr(os, name)))
            yield fuse
    finally:
        event.remove(Engine, "commit", fuse.burn)
