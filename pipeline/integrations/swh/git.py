"""Running git on a repository that may be a stranger's: no hook, no helper, no network."""

import os
import subprocess
from pathlib import Path
from typing import IO

from pipeline.connectors.programs import environment_without_settings
from pipeline.errors import MunimentError, UsageError

_SETTINGS = ("core.hooksPath=/dev/null", "core.fsmonitor=false", "protocol.allow=never", "core.commitGraph=false")


def start_git(
    repository: Path, *arguments: str | bytes, replacements: bool = False, **streams: IO[bytes] | int | None
) -> "subprocess.Popen[bytes]":
    """Start git in a repository. It heeds the repository's `refs/replace/` only with `replacements`."""
    environment = {name: value for name, value in environment_without_settings().items() if not name.startswith("GIT_")}
    environment |= {
        "GIT_NO_LAZY_FETCH": "1",
        "GIT_GRAFT_FILE": "/nonexistent",
        "LC_ALL": "C",
    }
    if not replacements:
        environment["GIT_NO_REPLACE_OBJECTS"] = "1"
    environment["GIT_CEILING_DIRECTORIES"] = str(repository.resolve().parent)
    command = ["git", "-C", str(repository), *(word for setting in _SETTINGS for word in ("-c", setting)), *arguments]
    try:
        return subprocess.Popen(
            command,
            env=environment,
            stdin=streams.get("stdin"),
            stdout=streams.get("stdout"),
            stderr=streams.get("stderr"),
        )
    except FileNotFoundError:
        raise UsageError("git is not installed. Install it, and try again.") from None


def git(
    repository: Path,
    *arguments: str | bytes,
    given: bytes = b"",
    into: IO[bytes] | None = None,
    replacements: bool = False,
) -> bytes:
    pipe = subprocess.PIPE
    process = start_git(repository, *arguments, replacements=replacements, stdin=pipe, stdout=into or pipe, stderr=pipe)
    output, errors = process.communicate(given)
    if process.returncode:
        raise MunimentError(f"git {os.fsdecode(arguments[0])} failed in {repository}: {os.fsdecode(errors).strip()}")
    return output or b""
