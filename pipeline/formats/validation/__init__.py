"""Validators: one module for each family of formats, named after it.

To add one, say for `bmp`:

1. In `pipeline/formats/families.py`, give the family its PRONOM ids in `_MEMBERS`, taking them out of any other.
   Add its first bytes to `_BEGINNINGS` too, if a file too damaged to be identified is to be validated.
2. Write `bmp.py` here. It is found by the family's name, and `gif.py` is a short example. It has
   - `check(path, data)`, which calls `faults.require` for each rule, and so raises `Invalid` at the first broken one;
   - `CHECKED`, which tells PREMIS what was checked and what was not;
   - `PROGRAM`, a name and a version, if a library does the work.
3. If its technical metadata is to be read too, give the family a reader in `READERS` of `formats/technical.py`.
4. Add sound and broken samples to `tests/processing/media/test_validation.py`, and a row to `docs/normalization.md`.

A validator runs in a child process with a time-out, so it may hang or crash on a hostile file and harm no other.
"""

import functools
import mmap
import struct
from importlib import import_module
from importlib.util import find_spec
from typing import TypedDict

from pipeline.base import disk
from pipeline.base.version import __version__
from pipeline.formats.validation.faults import Invalid, Undecided


class ValidatorReport(TypedDict):
    valid: bool | None
    """None if the file could not be judged."""
    note: str
    """The broken rule, or why the file could not be judged."""
    program: str
    version: str
    checked: str


@functools.cache
def has_validator(family: str) -> bool:
    return find_spec(f"{__name__}.{family}") is not None


def validate(family: str, path: str) -> ValidatorReport:
    """Check a file against the rules of its family."""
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
    return ValidatorReport(valid=valid, note=note, program=program, version=version, checked=validator.CHECKED)
