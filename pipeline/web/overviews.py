"""How the site as a whole stands: its workflows, its normalization rules and its replica targets."""

from collections import Counter
from typing import NamedTuple

from pipeline.catalog import counts, search
from pipeline.catalog.browsing import FormatCount
from pipeline.engine.workflow.library import load_files, strandings, workflow_files
from pipeline.errors import FileProblem
from pipeline.operations.rule_overview import RuleState, rule_overview
from pipeline.processing.media.rules import PURPOSES, load_rules
from pipeline.web.archive import index_lag
from pipeline.web.context import Dashboard


class Planning(NamedTuple):
    rules: list[RuleState]
    formats: list[FormatCount]
    """Of the originals in the store."""
    uncovered: list[tuple[FormatCount, list[str]]]
    """Those that have no preservation rule, each with the purposes for which it does have one."""
    unindexed: int
    error: str | None


class TargetState(NamedTuple):
    name: str
    kind: str
    place: str
    copies: Counter[str]
    """By state, as the catalog has them."""
    not_copied: int


def load_errors(here: Dashboard) -> list[str]:
    """What keeps an edited workflow file from coming into force."""
    loaded, invalid = load_files(here.site, workflow_files(here.site))
    stranded = strandings(here.site, here.catalog, loaded)
    problems = [*invalid, *(problem for name, problem in stranded.items() if name in loaded or not invalid)]
    return [_from_site(here, problem) for problem in problems]


def planning(here: Dashboard) -> Planning:
    lag, formats = index_lag(here), search.stored_formats(here.catalog)
    try:
        rules = load_rules(here.site)
    except FileProblem as problem:
        return Planning([], formats, [], lag, _from_site(here, problem))
    states = rule_overview(here.site, here.catalog, rules)
    served = ((found, [str(p) for p in PURPOSES if rules.fitting(found.puid, "", p)]) for found in formats)
    return Planning(states, formats, [pair for pair in served if "preservation" not in pair[1]], lag, None)


def targets(here: Dashboard) -> list[TargetState]:
    """How each target stands, by the catalog alone, so that a target that is down holds up no page."""
    copies = counts.copies_by_state(here.catalog)
    return [
        TargetState(name, given.kind, given.place, copies[name], counts.aips_not_copied(here.catalog, name))
        for name, given in here.site.settings.replicas.items()
    ]


def _from_site(here: Dashboard, problem: FileProblem) -> str:
    return str(problem).removeprefix(f"{here.site.root}/")
