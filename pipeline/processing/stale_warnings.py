"""Withdrawing what is no longer true of a file, whichever step of the workflow said it.

A workflow may run one micro-service twice, under two ids, and `Package.withdraw_warnings` knows only the running one.
"""

from collections.abc import Callable, Collection

from pipeline import File, Package
from pipeline.message import Message


def withdraw_matching(package: Package, file: File, is_stale: Callable[[str], bool]) -> None:
    """Drop what the running step said of a file before, and each stale warning of another step."""
    package.withdraw_warnings(file)
    kept = {step: [text for text in texts if not is_stale(text)] for step, texts in file.warnings.items()}
    if kept != file.warnings:
        package.update(file, warnings={step: texts for step, texts in kept.items() if texts})


def withdraw_coded(package: Package, file: File, codes: Collection[str]) -> None:
    """Drop what the running step said of a file before, and another step's warnings that have one of these codes."""
    if file.warnings:
        withdraw_matching(package, file, lambda text: isinstance(text, Message) and text.code in codes)
