"""Checksums as iRODS writes them (lib/hasher in its source). None of the product's code is used."""

import base64
import hashlib
import re
import zlib

PREFIXES = {"sha256": "sha2:", "sha512": "sha512:", "sha1": "sha1:", "adler32": "adler32:", "crc64nvme": "crc64nvme:"}
SCHEMES = ("md5", *PREFIXES)
_CHKSUM_LEN = 64
"""The size of the server's buffers, with the closing NUL. A SHA-512 does not fit."""


def scheme_of(checksum):
    if re.fullmatch("[0-9a-fA-F]+", checksum):
        return "md5"
    return next((scheme for scheme, prefix in PREFIXES.items() if checksum.startswith(prefix)), None)


def checksum_of(data, scheme):
    if scheme == "md5":
        return hashlib.md5(data).hexdigest()
    if scheme == "adler32":
        return f"adler32:{zlib.adler32(data):08x}"
    digest = _crc64nvme(data) if scheme == "crc64nvme" else hashlib.new(scheme, data).digest()
    return (PREFIXES[scheme] + base64.b64encode(digest).decode())[: _CHKSUM_LEN - 1]


def _crc64nvme(data):
    """Bit by bit, from the parameters that iRODS gives its library."""
    ones = register = (1 << 64) - 1
    for byte in data:
        for place in range(8):
            carry = (register >> 63) ^ (byte >> place & 1)
            register = (register << 1 & ones) ^ (0xAD93D23594C93659 if carry else 0)
    return (int(f"{register:064b}"[::-1], 2) ^ ones).to_bytes(8)
