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


class PlanningOverview(NamedTuple):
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


def load_errors(dashboard: Dashboard) -> list[str]:
    """What keeps an edited workflow file from coming into force."""
    loaded, invalid = load_files(dashboard.site, workflow_files(dashboard.site))
    stranded = strandings(dashboard.site, dashboard.catalog, loaded)
    problems = [*invalid, *(problem for name, problem in stranded.items() if name in loaded or not invalid)]
    return [_from_site(dashboard, problem) for problem in problems]


def planning(dashboard: Dashboard) -> PlanningOverview:
    lag, formats = index_lag(dashboard), search.stored_formats(dashboard.catalog)
    try:
        rules = load_rules(dashboard.site)
    except FileProblem as problem:
        return PlanningOverview([], formats, [], lag, _from_site(dashboard, problem))
    states = rule_overview(dashboard.site, dashboard.catalog, rules)
    served = ((found, [str(p) for p in PURPOSES if rules.fitting(found.puid, "", p)]) for found in formats)
    return PlanningOverview(states, formats, [pair for pair in served if "preservation" not in pair[1]], lag, None)


def targets(dashboard: Dashboard) -> list[TargetState]:
    """How each target stands, by the catalog alone, so that a target that is down holds up no page."""
    copies = counts.copies_by_state(dashboard.catalog)
    return [
        TargetState(name, given.kind, given.place, copies[name], counts.aips_not_copied(dashboard.catalog, name))
        for name, given in dashboard.site.settings.replicas.items()
    ]


def _from_site(dashboard: Dashboard, problem: FileProblem) -> str:
    return str(problem).removeprefix(f"{dashboard.site.root}/")
