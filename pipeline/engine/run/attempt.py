"""Calling a step within its time, and turning whatever it raises into an outcome."""

import errno
import logging
import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from sqlalchemy.exc import DBAPIError, OperationalError, StatementError

from pipeline.engine.step.lease import Lease, LeaseLost
from pipeline.engine.step.outcome import Outcome
from pipeline.errors import Failure, Unavailable
from pipeline.message import Message, about_file

log = logging.getLogger(__name__)
_MACHINE_FAULTS = {errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EIO, errno.ESTALE, errno.EMFILE, errno.ENFILE}


class StepTimeout(BaseException):
    """Not an Exception, so that a step's own handlers let it through."""


def timed_out(seconds: float) -> Outcome:
    return Outcome.failure(
        "step-timeout",
        Message("step-timeout", "The step did not end within its time-out of {seconds:g} seconds.", seconds=seconds),
    )


def attempt(work: Callable[[], Outcome], folder: Path, timeout: float) -> tuple[Outcome, bool]:
    """Call `work`, and return its outcome and whether it returned one. If it raised, its changes must be dropped."""
    try:
        with _time_limit(timeout):
            outcome = work()
        if not isinstance(outcome, Outcome):
            raise TypeError(f"A step must return an Outcome, not {outcome!r}.")
        return outcome, True
    except StepTimeout:
        return timed_out(timeout), False
    except (Exception, SystemExit) as error:  # A library that calls sys.exit must not end the worker.
        return outcome_of(error, folder), False


def outcome_of(error: BaseException, folder: Path) -> Outcome:
    if isinstance(error, Failure):
        return Outcome.failure(error.code, error.message, error.problems)
    if isinstance(error, Unavailable):
        return Outcome.unavailable(str(error))
    if isinstance(error, DBAPIError) and _is_the_catalogs_fault(error):
        return Outcome.unavailable(
            Message("catalog-unusable", "The catalog cannot be used: {cause}.", cause=error.orig)
        )
    if isinstance(error, OSError) and (outcome := _disk_outcome(error, folder)):
        return outcome
    log.error("Unexpected error.", exc_info=error, extra={"package": folder.name[-36:]})
    if isinstance(error, StatementError):
        return Outcome.failure(
            "internal-error",
            Message("catalog-refuses-value", "The catalog cannot hold what the step found: {cause}.", cause=error.orig),
        )
    return Outcome.failure(
        "internal-error", Message("unexpected-error", "Unexpected error: {error}", error=repr(error))
    )


def _is_the_catalogs_fault(error: DBAPIError) -> bool:
    """Whether the catalog is at fault. It is not if it refuses the values, as it would on every later try."""
    over_a_limit = str(getattr(error.orig, "sqlstate", "")).startswith("54")  # PostgreSQL's class for those.
    corrupt = getattr(error.orig, "sqlite_errorname", "").startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB"))
    return error.connection_invalidated or corrupt or (isinstance(error, OperationalError) and not over_a_limit)


def _disk_outcome(error: OSError, folder: Path) -> Outcome | None:
    path = os.fsdecode(error.filename) if isinstance(error.filename, str | bytes | Path) else ""
    inside = path.startswith(f"{folder}/")
    problem = [about_file(path.removeprefix(f"{folder}/"), f"{error.strerror}.")]
    if error.errno in _MACHINE_FAULTS or (isinstance(error, PermissionError) and not inside):
        return Outcome.unavailable(
            Message(
                "disk-fault",
                "{cause}: {path}. It goes on by itself once that is mended.",
                cause=error.strerror,
                path=path or folder,
            )
        )
    if isinstance(error, PermissionError):
        return Outcome.failure(
            "unreadable", Message("package-not-movable", "Muniment may not read or move all of the package."), problem
        )
    if error.errno == errno.ENAMETOOLONG:
        return Outcome.failure(
            "path-too-long", Message("limit-path-too-long", "A path is longer than the system allows."), problem
        )
    if inside and error.errno in (errno.ENOENT, errno.EEXIST, errno.ELOOP, errno.EISDIR, errno.ENOTDIR):
        return Outcome.failure(
            "package-changed", Message("changed-under-step", "The package changed while a step worked on it."), problem
        )
    return None


@contextmanager
def stop_if_thawed(lease: Lease) -> Iterator[None]:
    """Raise LeaseLost the moment that this process is resumed, if it was frozen past its lease."""

    def thawed() -> None:
        if lease.has_run_out():
            raise LeaseLost(lease.record.id)

    with _on_signal(signal.SIGCONT, thawed):
        yield


@contextmanager
def _time_limit(seconds: float) -> Iterator[None]:
    """Raise StepTimeout after this time, in Python code or a system call. If stuck elsewhere, the daemon ends it."""

    def expire() -> None:
        raise StepTimeout

    with _on_signal(signal.SIGALRM, expire) as handled:
        if handled:
            signal.setitimer(signal.ITIMER_REAL, seconds)
        try:
            yield
        finally:
            if handled:
                signal.setitimer(signal.ITIMER_REAL, 0)


@contextmanager
def _on_signal(number: int, handler: Callable[[], None]) -> Iterator[bool]:
    """Handle a signal during the block. Yields False outside the main thread, where none can be handled."""
    if threading.current_thread() is not threading.main_thread():
        yield False
        return
    previous = signal.signal(number, lambda *_: handler())
    try:
        yield True
    finally:
        signal.signal(number, previous)
