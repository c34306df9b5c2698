"""Hashing: a byte is read once, for all the digests that are wanted."""

import hashlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import IO

from pipeline.base.disk import BLOCK, open_regular

ALGORITHMS = ("md5", "sha1", "sha224", "sha256", "sha384", "sha512")
SHA256_TOOL = 'program="python"; module="hashlib.sha256()"'
"""As PREMIS events name it."""


def digest_stream(
    stream: IO[bytes], algorithms: Iterable[str] = ("sha256",), copy_to: Callable[[bytes], object] | None = None
) -> dict[str, str]:
    hashes = {name: hashlib.new(name, usedforsecurity=False) for name in algorithms}
    while block := stream.read(BLOCK):
        for state in hashes.values():
            state.update(block)
        if copy_to:
            copy_to(block)
    return {name: state.hexdigest() for name, state in hashes.items()}


def digest_file(path: Path | str, algorithms: Iterable[str] = ("sha256",)) -> dict[str, str]:
    with open_regular(path) as stream:
        return digest_stream(stream, algorithms)


def sha256_of(path: Path | str) -> str:
    return digest_file(path)["sha256"]


def copy_file(source: Path | str, target: Path | str) -> str:
    """Copy to a new file, and return the SHA-256 of what was read."""
    with open_regular(source) as stream, open(target, "xb") as copy:
        return digest_stream(stream, copy_to=copy.write)["sha256"]
