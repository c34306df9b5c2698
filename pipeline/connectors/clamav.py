"""A client for clamd. On a Unix socket it passes the open file, so clamd needs no right to the path.

AppArmor or SELinux may keep an open file from clamd. The file's bytes are then sent, as they always are over TCP.
"""

import io
import os
import socket
import struct
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO, Literal, NamedTuple

from pipeline.base.disk import BLOCK, open_regular
from pipeline.connectors.clamav_limits import configured_limits, deeply_nested_zip
from pipeline.errors import Unavailable
from pipeline.message import Message
from pipeline.settings.antivirus import AntivirusSettings

USUAL_SOCKETS = ("/var/run/clamav/clamd.ctl", "/run/clamd.scan/clamd.sock", "/run/clamav/clamd.sock")
_REFUSALS = ("Not a regular file", "No file descriptor received", "UNKNOWN COMMAND", "COMMAND UNAVAILABLE")
"""Answers to an open file that the next one would get too."""


class ScanAnswer(NamedTuple):
    """What a scan of one file found."""

    result: Literal["clean", "infected", "unscanned"]
    detail: str = ""
    """The malware's name, or why the file was not scanned in full."""


def find_clamd() -> str | None:
    """The socket of a clamd installed in a usual place."""
    return next((path for path in USUAL_SOCKETS if os.path.exists(path)), None)


class ClamdContact:
    """Reaches clamd, and learns its version and that of its signatures. Raises `Unavailable` if it does not answer."""

    def __init__(self, settings: AntivirusSettings) -> None:
        self._address, self._timeout = settings.address, settings.timeout
        self._is_local = "/" in self._address or not self._address.rpartition(":")[2].isdigit()
        with self._connection(min(self._timeout, 15)) as link:
            link.sendall(b"zVERSION\0")
            self.version = _answer(link)
        if not self.version.startswith("ClamAV"):
            raise Unavailable(
                Message(
                    "clamd-is-something-else",
                    "What answers at {address} is not clamd. Check antivirus.address.",
                    address=self._address,
                )
            )

    @contextmanager
    def _connection(self, timeout: float) -> Iterator[socket.socket]:
        try:
            if self._is_local:
                with socket.socket(socket.AF_UNIX) as link:
                    link.settimeout(timeout)
                    _connect_when_free(link, self._address, timeout)
                    yield link
            else:
                host, _, port = self._address.rpartition(":")
                with socket.create_connection((host.strip("[]"), int(port)), min(timeout, 15)) as link:
                    link.settimeout(timeout)
                    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    yield link
        except BlockingIOError as error:
            raise Unavailable(
                Message(
                    "clamd-busy",
                    "clamd is running at {address}, but is too busy: its queue of connections stayed full. "
                    "If that lasts, raise MaxThreads and MaxConnectionQueueLength in clamd.conf.",
                    address=self._address,
                )
            ) from error
        except TimeoutError as error:  # Over TCP, a full queue looks like this too.
            raise Unavailable(
                Message(
                    "clamd-timed-out",
                    "clamd does not answer at {address} in time. "
                    "It may be busy or stuck, or its host may be down. "
                    "If that lasts, read clamd's log, and check antivirus.address and antivirus.timeout.",
                    address=self._address,
                )
            ) from error
        except (OSError, OverflowError) as error:
            raise Unavailable(
                Message(
                    "clamd-unreachable",
                    "clamd does not answer at {address} ({error}). Start clamav-daemon, or mend antivirus.address.",
                    address=self._address,
                    error=error,
                )
            ) from error


class Clamd(ClamdContact):
    """A client that threads can share. Raises `Unavailable` whenever clamd does not answer."""

    def __init__(self, settings: AntivirusSettings) -> None:
        super().__init__(settings)
        self.refusal = ""
        """What clamd last said when it could not scan an open file."""
        self._takes_open_files = self._is_local
        reported = "Heuristics.Limits.Exceeded" in self._stream(io.BytesIO(deeply_nested_zip()))
        self.limits = configured_limits(self._address, settings.max_file_size)._replace(reported=reported)

    def scan(self, path: str, *, as_stream: bool = False) -> ScanAnswer:
        with open_regular(path) as stream:
            said = self._stream(stream) if as_stream else self._ask(stream)
            if said.startswith("Heuristics.Limits.Exceeded"):
                return ScanAnswer(
                    "unscanned",
                    Message(
                        "clamd-limit-passed",
                        "it is past clamd's limit {limit}",
                        limit=said.split()[0].rpartition(".")[2],
                    ),
                )
            if said.startswith("Heuristics.Encrypted"):
                return ScanAnswer("unscanned", Message("clamd-encrypted", "it is encrypted"))
            if said.endswith(" FOUND"):
                return ScanAnswer("infected", said.removesuffix(" FOUND"))
            if "size limit exceeded" in said:
                return ScanAnswer(
                    "unscanned",
                    Message(
                        "clamd-stream-too-long", "clamd answered 'INSTREAM size limit exceeded' (its StreamMaxLength)"
                    ),
                )
            if said != "OK":
                return ScanAnswer("unscanned", Message("clamd-answered", "clamd answered '{said}'", said=said))
            doubt = self.limits.doubt(stream, os.fstat(stream.fileno()).st_size)
        return ScanAnswer("unscanned", doubt) if doubt else ScanAnswer("clean")

    def _ask(self, stream: BinaryIO) -> str:
        """What clamd says of a file. If passing the open file brings no answer, whatever the cause, it is streamed."""
        if self._takes_open_files:
            said = self._pass(stream)
            if said == "OK" or said.endswith(" FOUND"):
                return said
            self.refusal = said
            if said.startswith(_REFUSALS):
                self._takes_open_files = False
        return self._stream(stream)

    def _pass(self, stream: BinaryIO) -> str:
        with self._connection(self._timeout) as link:
            try:
                link.sendall(b"zFILDES\0")
                socket.send_fds(link, [b"\0"], [stream.fileno()])
                return _without_name(_answer(link))
            except (ConnectionError, PermissionError):  # clamd hangs up when the kernel has held the descriptor back.
                return "it hung up"

    def _stream(self, stream: BinaryIO) -> str:
        stream.seek(0)  # A clamd that had the open file has shared its position.
        with self._connection(self._timeout) as link:
            with suppress(BrokenPipeError, ConnectionResetError):  # At its size limit clamd answers, and hangs up.
                link.sendall(b"zINSTREAM\0")
                while block := stream.read(BLOCK):
                    link.sendall(struct.pack("!I", len(block)) + block)
                link.sendall(bytes(4))
            return _without_name(_answer(link))


def _connect_when_free(link: socket.socket, path: str, timeout: float) -> None:
    """Connect, waiting for room in clamd's listen queue. A Unix socket with a time-out does not wait by itself."""
    deadline = time.monotonic() + timeout
    while True:
        try:
            return link.connect(path)
        except BlockingIOError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.05)


def _without_name(answer: str) -> str:
    """An answer without the `fd[10]: ` or `stream: ` that most start with."""
    return answer.partition(": ")[2] or answer


def _answer(link: socket.socket) -> str:
    data = b""
    while b"\0" not in data:
        if not (part := link.recv(4096)) or len(data) > 1 << 16:
            raise ConnectionResetError("it hung up without a whole answer")
        data += part
    return data.partition(b"\0")[0].decode(errors="replace").strip()
