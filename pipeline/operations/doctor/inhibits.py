"""The inhibit files, of which one may be forgotten or misspelt."""

from collections.abc import Iterator

from pipeline.operations.doctor import Diagnosis
from pipeline.operations.inhibits import inhibits
from pipeline.site import Site


def examine(site: Site) -> Iterator[Diagnosis]:
    for inhibit in inhibits(site):
        yield Diagnosis("inhibit file", "warning" if inhibit.matches else "problem", inhibit.message)
