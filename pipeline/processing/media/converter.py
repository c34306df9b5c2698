"""What a converter is: how it makes a copy, and how that copy is proved."""

from collections.abc import Callable
from typing import NamedTuple

from pipeline.processing.media import MadeCopy, Proof
from pipeline.processing.media.workspace import Workspace

THUMBNAIL_SIZE = 100

Maker = Callable[[Workspace, str, int | None], MadeCopy]
"""Makes a copy, given its name in the workspace's folder and the rule's size.

It raises `ToolFailed` if it cannot, `Unsuited` for a file that it is not meant for, and `NeedsNoCopy` for one that is
in the copy's form already.
"""
Prover = Callable[[Workspace, str], Proof]
"""Compares the copy of this name with the workspace's source, as closely as `Workspace.purpose` asks.

It trusts nothing that the maker said. It raises `Unfaithful` for a copy that is not worth keeping.
"""


class Converter(NamedTuple):
    extension: str
    tools: tuple[str, ...]
    """All that it needs. The first does the converting."""
    run: Maker
    prove: Prover
