"""Tries every configured tool and server. Each module here has `examine(site)`, which yields diagnoses."""

import pkgutil
from collections.abc import Iterator
from importlib import import_module
from typing import Literal, NamedTuple

from pipeline.site import Site


class Diagnosis(NamedTuple):
    subject: str
    verdict: Literal["ok", "skipped", "warning", "problem"]
    message: str
    """For a warning or a problem: what is wrong, and what to install or mend."""


def examine_site(site: Site) -> Iterator[Diagnosis]:
    """The diagnoses of every module here, those of the site itself first."""
    others = [module.name for module in pkgutil.iter_modules(__path__) if module.name != "site"]
    for name in ("site", *others):
        yield from import_module(f"{__name__}.{name}").examine(site)
