"""The UUIDs of packages, files and events."""

import os

ID_PATTERN = "[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}"
"""A regular expression for an id as we write it. It has no group of its own."""


def new_id() -> str:
    """A random UUID, several times faster than `uuid4`: a large package needs a million."""
    digits = os.urandom(16).hex()
    variant = "89ab"[int(digits[16], 16) & 3]
    return f"{digits[:8]}-{digits[8:12]}-4{digits[13:16]}-{variant}{digits[17:20]}-{digits[20:]}"
