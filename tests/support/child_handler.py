"""What the children of tests/connectors/test_child.py run: well-behaved calls, and what a hijacked child might send."""

import os
import socket
import threading
import time

from pipeline.connectors.child import serving
from pipeline.errors import Unavailable


class Busy(Unavailable):
    pass


def handle(name, *arguments):
    return globals()[name](*arguments)


def echo(value):
    return value


def pid():
    return os.getpid()


def environment():
    return dict(os.environ)


def fail(error):
    raise error


def work(steps, seconds, size=0):
    for _ in range(steps):
        serving.report_progress(size)
        time.sleep(seconds)
    return "done"


def hang(marker):
    marker.write_text(str(os.getpid()))
    time.sleep(600)


def send_raw(data):
    serving._parent.sendall(data)
    time.sleep(600)


def makes_a_network_socket():
    try:
        socket.socket().close()
    except PermissionError:
        return False
    return True


def seccomp_filters_by_thread():
    def filters(thread):
        with open(f"/proc/self/task/{thread.native_id}/status") as status:
            return next(line for line in status if line.startswith("Seccomp_filters"))

    return [filters(thread) for thread in threading.enumerate()]
