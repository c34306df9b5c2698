"""Runs a program that can reach no network, and no files but those named: `sandbox.py READ WRITE PROGRAM...`.

READ and WRITE are JSON lists of paths. It needs no privilege: files are fenced by Landlock, and sockets by seccomp.
Both hold for the calling thread and all that it starts, and cannot be undone. `programs.run_sandboxed` starts this as a
script for every conversion, so it imports nothing of Muniment's.

The constants have the kernel's names, less the prefix that each comment gives, and can be checked against the header
named there, under /usr/include. The manual pages are seccomp(2) and landlock(7).
"""

import ctypes
import errno
import json
import os
import struct
import sys
from collections.abc import Iterable

# linux/prctl.h
_PR_GET_SECCOMP = 21
_PR_SET_SECCOMP = 22
_PR_SET_NO_NEW_PRIVS = 38

# linux/seccomp.h, SECCOMP_
_MODE_FILTER = 2
_RET_ALLOW = 0x7FFF0000
_RET_ERRNO = 0x00050000
# Where `struct seccomp_data` has the call's number, its architecture, and the low half of its first argument.
_NUMBER_AT, _ARCHITECTURE_AT, _FIRST_ARGUMENT_AT = 0, 4, 16

# linux/bpf_common.h. A filter has one register, which these load and compare with the instruction's operand.
_LOAD = 0x20  # BPF_LD | BPF_W | BPF_ABS
_IF_EQUAL = 0x15  # BPF_JMP | BPF_JEQ | BPF_K
_IF_AT_LEAST = 0x35  # BPF_JMP | BPF_JGE | BPF_K
_RETURN = 0x06  # BPF_RET | BPF_K

# linux/audit.h
_AUDIT_ARCH = {"x86_64": 0xC000003E, "aarch64": 0xC00000B7}
# asm/unistd.h, __NR_. Calls from 424 on have one number on every architecture.
_SOCKET = {"x86_64": 41, "aarch64": 198}
_IO_URING_SETUP = 425
_LANDLOCK_CREATE_RULESET = 444
_LANDLOCK_ADD_RULE = 445
_LANDLOCK_RESTRICT_SELF = 446
_X32_SYSCALL_BIT = 0x40000000
# sys/socket.h
_AF_UNIX = 1

# linux/landlock.h, LANDLOCK_
_CREATE_RULESET_VERSION = 1
_RULE_PATH_BENEATH = 1
# linux/landlock.h, LANDLOCK_ACCESS_FS_
_EXECUTE = 1 << 0
_WRITE_FILE = 1 << 1
_READ_FILE = 1 << 2
_READ_DIR = 1 << 3
_REMOVE_DIR = 1 << 4
_REMOVE_FILE = 1 << 5
_MAKE_CHAR = 1 << 6
_MAKE_DIR = 1 << 7
_MAKE_REG = 1 << 8
_MAKE_FIFO = 1 << 10
_MAKE_BLOCK = 1 << 11
_MAKE_SYM = 1 << 12
_REFER = 1 << 13  # To move or link a file into another folder. From Landlock 2.
_TRUNCATE = 1 << 14  # From Landlock 3.

_READING = _EXECUTE | _READ_FILE | _READ_DIR
# MAKE_SOCK, 1 << 9, is left out, and so allowed everywhere: LibreOffice will not start without a socket in /tmp.
_MAKING = _MAKE_CHAR | _MAKE_DIR | _MAKE_REG | _MAKE_FIFO | _MAKE_BLOCK | _MAKE_SYM
_WRITING = _WRITE_FILE | _REMOVE_DIR | _REMOVE_FILE | _MAKING | _REFER
_RIGHTS_OF_A_FILE = _EXECUTE | _READ_FILE | _WRITE_FILE | _TRUNCATE
"""The kernel refuses a rule that gives any other right to something that is not a folder."""

_KEPT_VARIABLES = ("PATH", "LANG", "LC_ALL", "TZ", "HOME", "TMPDIR", "LD_LIBRARY_PATH", "SAL_USE_VCLPLUGIN")
_libc = ctypes.CDLL(None, use_errno=True)


def is_available() -> bool:
    """Whether this kernel can fence both files and the network."""
    return bool(landlock_version()) and can_forbid_network()


def forbid_network() -> None:
    """Let this thread, and what it starts, make only Unix sockets. Does nothing where the kernel cannot."""
    if not can_forbid_network():
        return
    instructions = _network_filter(os.uname().machine)
    code = ctypes.create_string_buffer(b"".join(instructions))
    program = struct.pack("HP", len(instructions), ctypes.addressof(code))  # struct sock_fprog
    _give_up_privileges()
    _must(_call("prctl", _PR_SET_SECCOMP, _MODE_FILTER, program, 0, 0))


def _network_filter(machine: str) -> list[bytes]:
    """The BPF program that the kernel runs at each system call, to allow or refuse it."""
    allow, refuse = 8, 9
    # An operation, its operand, and for a test the line to go to if it holds and if it does not. None is the next.
    lines = {
        # Under another architecture, as a 32-bit call has, the numbers below mean other calls.
        0: (_LOAD, _ARCHITECTURE_AT, None, None),
        1: (_IF_EQUAL, _AUDIT_ARCH[machine], None, refuse),
        2: (_LOAD, _NUMBER_AT, None, None),
        # x32 calls share x86_64's architecture, and have numbers of their own.
        3: (_IF_AT_LEAST, _X32_SYSCALL_BIT, refuse, None),
        # io_uring can make a socket without calling `socket`.
        4: (_IF_EQUAL, _IO_URING_SETUP, refuse, None),
        # Every other call but `socket` is allowed.
        5: (_IF_EQUAL, _SOCKET[machine], None, allow),
        # The first argument of `socket` is the address family.
        6: (_LOAD, _FIRST_ARGUMENT_AT, None, None),
        7: (_IF_EQUAL, _AF_UNIX, allow, refuse),
        allow: (_RETURN, _RET_ALLOW, None, None),
        refuse: (_RETURN, _RET_ERRNO | errno.EACCES, None, None),
    }
    instructions = []
    for number, (operation, operand, *targets) in lines.items():
        # BPF gives a jump as the number of lines to skip.
        if_true, if_false = (0 if target is None else target - number - 1 for target in targets)
        instructions.append(struct.pack("HBBI", operation, if_true, if_false, operand))  # struct sock_filter
    return instructions


def fence_files(readable: Iterable[str], writable: Iterable[str]) -> None:
    """Let this thread, and what it starts, open only these files and what lies in these folders.

    Does nothing where the kernel has no Landlock. A path that does not exist is passed over.
    """
    if not (version := landlock_version()):
        return
    # A ruleset names the rights that it takes away. Each rule then gives some back, for one path and all below it.
    all_rights = _READING | _WRITING | (_TRUNCATE if version >= 3 else 0)
    taken_away = struct.pack("Q", all_rights)  # struct landlock_ruleset_attr
    ruleset = _must(_call("syscall", _LANDLOCK_CREATE_RULESET, taken_away, len(taken_away), 0))
    for path in filter(os.path.exists, readable):
        _give_back(ruleset, path, _READING)
    for path in filter(os.path.exists, writable):
        _give_back(ruleset, path, all_rights)
    _give_up_privileges()
    _must(_call("syscall", _LANDLOCK_RESTRICT_SELF, ruleset, 0))


def _give_back(ruleset: int, path: str, rights: int) -> None:
    if not os.path.isdir(path):
        rights &= _RIGHTS_OF_A_FILE
    rule = struct.pack("=Qi", rights, os.open(path, os.O_PATH))  # struct landlock_path_beneath_attr, which is packed
    _must(_call("syscall", _LANDLOCK_ADD_RULE, ruleset, _RULE_PATH_BENEATH, rule, 0))


def landlock_version() -> int:
    """The version of the kernel's Landlock, or 0 if none will do. Version 1 forbids every move between folders."""
    if sys.platform != "linux":
        return 0
    version = _call("syscall", _LANDLOCK_CREATE_RULESET, None, 0, _CREATE_RULESET_VERSION)
    return version if version >= 2 else 0


def can_forbid_network() -> bool:
    """Whether the kernel has seccomp, and this is a 64-bit process on a machine whose call numbers are known here."""
    known = sys.platform == "linux" and os.uname().machine in _AUDIT_ARCH and sys.maxsize > 1 << 32
    return known and _call("prctl", _PR_GET_SECCOMP, 0, 0, 0, 0) >= 0


def _give_up_privileges() -> None:
    """Promise to gain no rights from a set-user-ID program. Both fences ask that of a process that is not root's."""
    _must(_call("prctl", _PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0))


def _call(function: str, *arguments: int | bytes | None) -> int:
    """Call the C library. A number is passed as a long, bytes as a pointer to them, and None as a null pointer."""
    passed = (ctypes.c_long(argument) if isinstance(argument, int) else argument for argument in arguments)
    return int(getattr(_libc, function)(*passed))


def _must(result: int) -> int:
    if result < 0:
        raise OSError(ctypes.get_errno(), f"The sandbox cannot be set up: {os.strerror(ctypes.get_errno())}")
    return result


if __name__ == "__main__":
    to_read, to_write, *command = sys.argv[1:]
    forbid_network()
    fence_files(json.loads(to_read), json.loads(to_write))
    try:
        os.execve(command[0], command, {name: os.environ[name] for name in _KEPT_VARIABLES if name in os.environ})
    except OSError as error:
        sys.exit(f"{command[0]} cannot be started: {error.strerror}")
