"""Validators: each module's `check(path, data)` raises `Invalid` at the first rule that a file breaks."""

import mmap
import struct
from importlib import import_module

from pipeline.base import disk
from pipeline.base.version import __version__
from pipeline.formats.validation.verdict import Invalid, Undecided

FAMILIES = ("aiff", "gif", "jp2", "jpeg", "pdf", "png", "tiff", "warc", "wave")


def validate(family: str, path: str) -> dict[str, object]:
    """`valid` (None if undecided), `note`, and for PREMIS the `program`, its `version` and what it `checked`."""
    validator = import_module(f"{__name__}.{family}")
    program, version = getattr(validator, "PROGRAM", ("Muniment", __version__))
    valid: bool | None = True
    note = ""
    with disk.open_regular(path) as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data:
        try:
            validator.check(path, data)
        except Invalid as fault:
            valid, note = False, str(fault)
        except struct.error:
            valid, note = False, "it ends in the middle of a structure"
        except Undecided as reason:
            valid, note = None, str(reason)
    return {"valid": valid, "note": note, "program": program, "version": version, "checked": validator.CHECKED}
