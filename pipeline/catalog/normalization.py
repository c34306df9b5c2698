"""How the normalization rules have fared, from the PREMIS events."""

import re
from collections import Counter

from sqlalchemy import Engine, func, select

from pipeline.catalog.schema import rule_tallies
from pipeline.model.event import current_outcome


def rule_outcomes(catalog: Engine) -> Counter[tuple[str, str]]:
    """How often each rule, by name, had the outcome `success` or `failure`."""
    columns = rule_tallies.c.detail, rule_tallies.c.outcome
    query = select(*columns, func.sum(rule_tallies.c.events)).group_by(*columns)
    counts: Counter[tuple[str, str]] = Counter()
    with catalog.connect() as connection:
        for detail, outcome, number in connection.execute(query):
            if rule := re.match('rule="([^"]+)"', detail):
                counts[rule[1], current_outcome("normalization", outcome)] += number
    return counts
