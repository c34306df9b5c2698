"""Keeps a busy worker from holding the messages that RabbitMQ has sent ahead.

Celery acknowledges a message only when a thread starts on it. RabbitMQ closes the channel of a consumer that leaves one
unacknowledged past `consumer_timeout`, which a message behind a long step would be.
"""

import time
from collections.abc import Callable
from typing import Any

_LONGEST_HELD = 1.0
_CHECK_EVERY = 0.25


def hand_back_waiting_messages(app: Any, has_room: Callable[[], bool]) -> None:
    """Have the app's worker return each message that it cannot start at once, and take no more until it has room."""
    from celery import bootsteps, signals

    held = _HeldMessages(has_room)
    signals.task_received.connect(held.add, weak=False)
    members = {"requires": {"celery.worker.consumer.tasks:Tasks"}, "start": held.start, "stop": held.stop}
    app.steps["consumer"].add(type("HandBack", (bootsteps.StartStopStep,), members))


class _HeldMessages:
    """Runs in Celery's event loop alone. It starts again with each new connection."""

    def __init__(self, has_room: Callable[[], bool]) -> None:
        self._has_room = has_room
        self._received: dict[Any, float] = {}
        self._paused = False
        self._timer: Any = None

    def start(self, consumer: Any) -> None:
        self._received, self._paused = {}, False
        self._timer = consumer.timer.call_repeatedly(_CHECK_EVERY, self._check, (consumer.task_consumer,))

    def stop(self, _consumer: Any) -> None:
        if self._timer:
            self._timer.cancel()

    def add(self, request: Any, **_: object) -> None:
        self._received[request] = time.monotonic()

    def _check(self, subscription: Any) -> None:
        self._received = {request: when for request, when in self._received.items() if not request.acknowledged}
        if any(time.monotonic() > when + _LONGEST_HELD for when in self._received.values()):
            subscription.cancel()
            self._paused = True
            # Another worker can take them now. Our threads still come to them later, which does no harm.
            for request in list(self._received):
                request.reject(requeue=True)
        elif self._paused and self._has_room():
            self._paused = False
            subscription.consume()
