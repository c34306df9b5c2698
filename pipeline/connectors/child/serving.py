"""The child's side. It imports little, since every child pays for that when it starts."""

import logging
import os
import pickle
import pkgutil
import socket
import threading
import time
from typing import NoReturn

from pipeline.connectors import sandbox
from pipeline.connectors.child.replies import HEADER, ReplyKind, encode_body

_parent: socket.socket
_sending = threading.Lock()


def serve(
    descriptor: int, parent_id: int, handler_name: str, confined: bool, fence: tuple[list[str], list[str]] | None
) -> NoReturn:
    """Call the handler with each request that comes over the socket, until the parent hangs up or dies."""
    global _parent
    try:
        if confined:
            sandbox.forbid_network()  # First, because it holds only for the threads that start after it.
        if fence:
            sandbox.fence_files(*fence)
        threading.Thread(target=_exit_with_parent, args=(parent_id,), daemon=True).start()
        logging.disable()
        _parent = socket.socket(fileno=descriptor)
        requests = _parent.makefile("rb")
        handler = pkgutil.resolve_name(handler_name)
        while True:
            arguments = pickle.load(requests)
            try:
                result = handler(*arguments)
            except Exception as error:
                _reply(ReplyKind.ERROR, [[kind.__name__ for kind in type(error).__mro__], str(error)])
            else:
                _reply(ReplyKind.BYTES if isinstance(result, bytes) else ReplyKind.VALUE, result)
    finally:
        os._exit(1)  # An orderly exit would wait for a library's threads, which may be stuck.


def report_progress(size: int) -> None:
    """Tell the parent that the call goes on, and has `size` bytes to deal with before its next sign of life."""
    _reply(ReplyKind.PROGRESS, size)


def _reply(kind: ReplyKind, value: object) -> None:
    body = encode_body(kind, value)
    with _sending:
        _parent.sendall(HEADER.pack(kind, len(body)) + body)


def _exit_with_parent(parent_id: int) -> None:
    """End this process once its parent has died. In the middle of a call, nothing else would notice."""
    while os.getppid() == parent_id:
        time.sleep(0.2)
    os._exit(1)
