"""Muniment's public Python API: what a micro-service is written against.

Names load on first use, so that a command imports only what it needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from pipeline.base.version import __version__ as __version__

if TYPE_CHECKING:
    from pipeline.engine.run.reception import Reception, intake
    from pipeline.engine.step.contract import StepOptions, microservice
    from pipeline.engine.step.outcome import Outcome
    from pipeline.engine.step.package import Package
    from pipeline.errors import Failure, Unavailable
    from pipeline.model.facts import Change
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
    "Change": "model.facts",
    "Failure": "errors",
    "File": "model.file",
    "Outcome": "engine.step.outcome",
    "Package": "engine.step.package",
    "Reception": "engine.run.reception",
    "StepOptions": "engine.step.contract",
    "Unavailable": "errors",
    "intake": "engine.run.reception",
    "microservice": "engine.step.contract",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'pipeline' has no attribute {name!r}")
        return getattr(import_module(f"pipeline.{_HOMES[name]}"), name)
