"""The checksums that iRODS stores, in each of its schemes."""

import base64
import hashlib
import re
import zlib
from collections.abc import Iterable
from functools import cache
from typing import Protocol

_SCHEMES = {
    "sha2": "sha256",
    "sha512": "sha512",
    "sha1": "sha1",
    "md5": "md5",
    "adler32": "adler32",
    "crc64nvme": "crc64nvme",
}
"""By the prefix of their checksums. An MD5 usually has none."""
_IN_HEX = ("md5", "adler32")
_LONGEST_KEPT = 63
"""Characters. The server's buffers hold no more, so it may have cut a SHA-512 there."""
_ALL_ONES = (1 << 64) - 1
_NVME_POLYNOMIAL = 0x9A6C9329AC4BC9B5  # With its bits reflected.


class _Hash(Protocol):
    def update(self, block: bytes, /) -> None: ...

    def digest(self) -> bytes: ...


def scheme_of(checksum: str) -> str | None:
    """The scheme's name, such as `sha512`. None if it is not one that we can compute."""
    if re.fullmatch("[0-9a-fA-F]{32}", checksum):
        return "md5"
    prefix, colon, _ = checksum.partition(":")
    return _SCHEMES.get(prefix) if colon else None


def sha2_checksum(sha256: str) -> str:
    """A SHA-256 in hex, as iRODS writes it."""
    return f"sha2:{base64.b64encode(bytes.fromhex(sha256)).decode()}"


class Checker:
    """Takes an object's bytes, block by block, and then tells which of these stored checksums they have."""

    def __init__(self, checksums: Iterable[str]) -> None:
        self._hashes = {scheme: _new_hash(scheme) for scheme in map(scheme_of, checksums) if scheme}

    def update(self, block: bytes) -> None:
        for state in self._hashes.values():
            state.update(block)

    def confirms(self, checksum: str) -> bool:
        """Whether the bytes have this checksum. Never true of one in an unknown scheme."""
        if (scheme := scheme_of(checksum)) is None:
            return False
        digest, stored = self._hashes[scheme].digest(), checksum.split(":", 1)[-1]
        if scheme in _IN_HEX:
            return stored.lower() == digest.hex()
        computed = base64.b64encode(digest).decode()
        return stored == computed or (len(checksum) >= _LONGEST_KEPT and computed.startswith(stored))


def _new_hash(scheme: str) -> _Hash:
    if scheme == "adler32":
        return _Adler32()
    if scheme == "crc64nvme":
        return _Crc64Nvme()
    return hashlib.new(scheme, usedforsecurity=False)


class _Adler32:
    def __init__(self) -> None:
        self._value = 1

    def update(self, block: bytes, /) -> None:
        self._value = zlib.adler32(block, self._value)

    def digest(self) -> bytes:
        return self._value.to_bytes(4)


class _Crc64Nvme:
    """Slow, but it spares every other site a compiled library."""

    def __init__(self) -> None:
        self._register = _ALL_ONES

    def update(self, block: bytes, /) -> None:
        register, table = self._register, _nvme_table()
        for byte in block:
            register = table[(register & 0xFF) ^ byte] ^ (register >> 8)
        self._register = register

    def digest(self) -> bytes:
        return (self._register ^ _ALL_ONES).to_bytes(8)


@cache
def _nvme_table() -> list[int]:
    table = []
    for value in range(256):
        for _ in range(8):
            value = (value >> 1) ^ (_NVME_POLYNOMIAL if value & 1 else 0)
        table.append(value)
    return table
