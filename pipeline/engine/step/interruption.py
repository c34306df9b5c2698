"""Stopping a foreground command on Ctrl-C, SIGTERM or SIGHUP, at a point where it can still say what it has done."""

import _thread
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from types import FrameType

SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_TRY_AGAIN = signal.SIGURG
"""Sent to ourselves after a signal that came at a bad point. By default it does nothing, so a late one is harmless."""
_BAD_MODULES = {"sqlalchemy", "psycopg", "importlib", "logging", "contextlib", "rich", "weakref", __name__}
"""An exception from nowhere can leave these with a lock held, or be swallowed or printed by them."""
_BAD_FUNCTIONS = {"__del__", "_execute_child"}
_NEVER = float("inf")


class Interrupted(KeyboardInterrupt):
    """A signal asks the command to stop."""


@dataclass
class _State:
    received: signal.Signals | None = None
    count: int = 0
    needed: float = _NEVER
    """How many signals it takes just now to stop the command."""
    on_stop: Callable[[], None] | None = None


_state = _State()


def received() -> signal.Signals | None:
    """The first signal that has come since `catching` began."""
    return _state.received


def check() -> None:
    """Raise Interrupted if the command is to stop. This catches a stop that a library swallowed."""
    if _state.count >= _state.needed:
        if _state.on_stop:
            _state.on_stop()
        raise Interrupted


def block() -> None:
    """Let the signals wait while the program starts, until `unblock` or `catching`."""
    signal.pthread_sigmask(signal.SIG_BLOCK, SIGNALS)


def unblock() -> None:
    signal.pthread_sigmask(signal.SIG_UNBLOCK, SIGNALS)


@contextmanager
def catching(on_stop: Callable[[], None]) -> Iterator[None]:
    """Note the signals. They stop only what runs inside `allowed`, and call `on_stop` first.

    A signal that is ignored, as SIGHUP is under nohup, stays so.
    """
    with ExitStack() as stack:
        stack.callback(vars(_state).update, vars(_State()))
        _state.on_stop = on_stop
        if threading.current_thread() is threading.main_thread():
            for number in (*SIGNALS, _TRY_AGAIN):
                if signal.getsignal(number) is not signal.SIG_IGN or number == _TRY_AGAIN:
                    stack.callback(signal.signal, number, signal.signal(number, _on_signal))
        unblock()
        yield


class _Stretch:
    """A part of a command, with the number of signals that it takes to stop there."""

    def __init__(self, needed: float) -> None:
        self._needed = needed

    def __enter__(self) -> None:
        check()
        if _state.count >= self._needed:
            raise Interrupted
        self._outside, _state.needed = _state.needed, self._needed

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        _state.needed = self._outside
        if kind is None:
            check()


def allowed() -> _Stretch:
    """A signal raises Interrupted inside this block."""
    return _Stretch(1)


def held() -> _Stretch:
    """Put a signal off until this block ends. It is for a short act, together with noting that it was done."""
    return _Stretch(_NEVER)


def held_once() -> _Stretch:
    """Put the first signal off as `held` does, and obey a second at once.

    It is for work that is better finished, and may be long.
    """
    return _Stretch(2)


def _on_signal(number: int, frame: FrameType | None) -> None:
    if number != _TRY_AGAIN:
        _state.received = _state.received or signal.Signals(number)
        _state.count += 1
    if _state.count == _state.needed and _is_bad_point(frame):
        _thread.start_new_thread(_signal_again, (threading.get_ident(),))  # `threading` takes locks.
    else:
        check()


def _is_bad_point(frame: FrameType | None) -> bool:
    while frame is not None:
        module = str(frame.f_globals.get("__name__"))
        if {module, module.partition(".")[0]} & _BAD_MODULES or frame.f_code.co_name in _BAD_FUNCTIONS:
            return True
        frame = frame.f_back
    return False


def _signal_again(thread: int) -> None:
    time.sleep(0.02)
    signal.pthread_kill(thread, _TRY_AGAIN)
