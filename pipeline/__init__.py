"""Muniment's public Python API: what a micro-service is written against.

Names load on first use, so that a command imports only what it needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from pipeline.base.version import __version__ as __version__

if TYPE_CHECKING:
    from pipeline.engine.contract import Change, StepOptions, intake, microservice
    from pipeline.engine.intake import Reception
    from pipeline.engine.outcome import Outcome
    from pipeline.engine.package import Package
    from pipeline.errors import Failure, Unavailable
    from pipeline.model.file import File

__all__ = [
    "Change",
    "Failure",
    "File",
    "Outcome",
    "Package",
    "Reception",
    "StepOptions",
    "Unavailable",
    "intake",
    "microservice",
]

_HOMES = {
    "Change": "engine.contract",
    "Failure": "errors",
    "File": "model.file",
    "Outcome": "engine.outcome",
    "Package": "engine.package",
    "Reception": "engine.intake",
    "StepOptions": "engine.contract",
    "Unavailable": "errors",
    "intake": "engine.contract",
    "microservice": "engine.contract",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'pipeline' has no attribute {name!r}")
        return getattr(import_module(f"pipeline.{_HOMES[name]}"), name)
