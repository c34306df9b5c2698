"""What Muniment's own file steps are written against. It is not yet part of the public API."""

from pipeline.engine.step.contract import file_step
from pipeline.engine.step.file_step import (
    BatchItem,
    BatchShape,
    Choice,
    FileBatch,
    FileResult,
    FileResults,
    FileTask,
    FileWork,
)

__all__ = [
    "BatchItem",
    "BatchShape",
    "Choice",
    "FileBatch",
    "FileResult",
    "FileResults",
    "FileTask",
    "FileWork",
    "file_step",
]
