"""Runs a program that can reach no network, and no files but those named: `sandbox.py READ WRITE PROGRAM...`.

READ and WRITE are JSON lists of paths. It needs no privilege: files are fenced by Landlock, and sockets by seccomp.
It is started as a script for every conversion, so it imports nothing of Muniment's.
"""

import ctypes
import json
import os
import struct
import sys
from collections.abc import Iterable

_CREATE_RULESET, _ADD_RULE, _RESTRICT_SELF = 444, 445, 446
_EXECUTE, _WRITE_FILE, _READ_FILE, _READ_DIR, _MAKE_SOCKET, _REFER, _TRUNCATE = 1, 2, 4, 8, 1 << 9, 1 << 13, 1 << 14
_NO_NEW_PRIVILEGES, _GET_SECCOMP, _SET_SECCOMP, _FILTER_MODE = 38, 21, 22, 2
_MACHINES = {"x86_64": (0xC000003E, 41), "aarch64": (0xC00000B7, 198)}
"""The audit architecture, and the number of `socket`."""
_IO_URING_SETUP, _X32, _AF_UNIX = 425, 0x40000000, 1
_KEPT_VARIABLES = ("PATH", "LANG", "LC_ALL", "TZ", "HOME", "TMPDIR", "LD_LIBRARY_PATH", "SAL_USE_VCLPLUGIN")

_libc = ctypes.CDLL(None, use_errno=True)


def _call(function: str, *arguments: int | bytes | None) -> int:
    return int(getattr(_libc, function)(*(ctypes.c_long(a) if isinstance(a, int) else a for a in arguments)))


def _must(result: int) -> int:
    if result < 0:
        raise OSError(ctypes.get_errno(), f"The sandbox cannot be set up: {os.strerror(ctypes.get_errno())}")
    return result


def landlock_version() -> int:
    """0 where files cannot be fenced. Version 1 will not do: it forbids every move between folders."""
    version = _call("syscall", _CREATE_RULESET, None, 0, 1) if sys.platform == "linux" else 0
    return version if version >= 2 else 0


def can_forbid_network() -> bool:
    known = sys.platform == "linux" and os.uname().machine in _MACHINES and sys.maxsize > 1 << 32
    return known and _call("prctl", _GET_SECCOMP, 0, 0, 0, 0) >= 0


def forbid_network() -> None:
    """From now on, this thread and what it starts can make only Unix sockets."""
    if not can_forbid_network():
        return
    architecture, socket_call = _MACHINES[os.uname().machine]
    load, if_equal, if_at_least, answer = 0x20, 0x15, 0x35, 0x06
    program = (
        (load, 0, 0, 4),
        (if_equal, 0, 7, architecture),
        (load, 0, 0, 0),
        (if_at_least, 5, 0, _X32),
        (if_equal, 4, 0, _IO_URING_SETUP),
        (if_equal, 0, 2, socket_call),
        (load, 0, 0, 16),
        (if_equal, 0, 1, _AF_UNIX),
        (answer, 0, 0, 0x7FFF0000),  # Allowed.
        (answer, 0, 0, 0x0005000D),  # EACCES.
    )
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in program))
    _must(_call("prctl", _NO_NEW_PRIVILEGES, 1, 0, 0, 0))
    _must(_call("prctl", _SET_SECCOMP, _FILTER_MODE, struct.pack("HP", len(program), ctypes.addressof(code)), 0, 0))


def fence_files(readable: Iterable[str], writable: Iterable[str]) -> None:
    if not (version := landlock_version()):
        return
    # LibreOffice will not start unless it can make a socket in /tmp.
    everything = ((_REFER << 1) - 1) & ~_MAKE_SOCKET | (_TRUNCATE if version >= 3 else 0)
    rules = _must(_call("syscall", _CREATE_RULESET, struct.pack("Q", everything), 8, 0))
    for paths, rights in ((readable, _EXECUTE | _READ_FILE | _READ_DIR), (writable, everything)):
        for path in filter(os.path.exists, paths):
            allowed = rights if os.path.isdir(path) else rights & (_EXECUTE | _READ_FILE | _WRITE_FILE | _TRUNCATE)
            descriptor = os.open(path, os.O_PATH)
            _must(_call("syscall", _ADD_RULE, rules, 1, struct.pack("=Qi", allowed, descriptor), 0))
    _must(_call("prctl", _NO_NEW_PRIVILEGES, 1, 0, 0, 0))
    _must(_call("syscall", _RESTRICT_SELF, rules, 0))


if __name__ == "__main__":
    forbid_network()
    fence_files(json.loads(sys.argv[1]), json.loads(sys.argv[2]))
    try:
        os.execve(sys.argv[3], sys.argv[3:], {name: os.environ[name] for name in _KEPT_VARIABLES if name in os.environ})
    except OSError as error:
        sys.exit(f"{sys.argv[3]} cannot be started: {error.strerror}")
