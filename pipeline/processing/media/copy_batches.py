"""Normalization as the work of a file step: its tasks as JSON, and the making of one batch's copies."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

from pipeline.processing.file_steps import FileBatch, FileTask
from pipeline.processing.media.making_copies import Attempts, Order, RuleAttempt, convert_batch
from pipeline.processing.media.planning import ConversionTask
from pipeline.processing.media.rules import Rule
from pipeline.processing.media.tools import Tools


def split_by_missing_tools(tasks: Sequence[ConversionTask], tools: Tools) -> Iterator[ConversionTask]:
    """The tasks, with the copies for which this machine lacks a tool set apart, so that each can go where it is."""
    for task in tasks:
        parts: dict[tuple[str, ...], dict[str, list[Rule]]] = defaultdict(dict)
        for purpose, rules in task.rules.items():
            parts[tuple(tool for tool in rules[0].how.tools if not tools.path(tool))][purpose] = rules
        yield from (ConversionTask(task.original, task.source, rules) for rules in parts.values())


def as_file_tasks(tasks: Sequence[ConversionTask]) -> list[FileTask]:
    """Each holds its rules in full, so a change to one rule costs only the finished copies that it concerns."""
    used = {rule.name: rule for task in tasks for rules in task.rules.values() for rule in rules}
    written = {name: _as_json(rule) for name, rule in used.items()}
    file_tasks = []
    for task in tasks:
        rules = {purpose: [written[rule.name] for rule in in_turn] for purpose, in_turn in task.rules.items()}
        file_tasks.append(FileTask(task.source, [task.original.id, task.source.puid, rules], _tools_of(task)))
    return file_tasks


def make_copies(batch: FileBatch) -> list[Attempts]:
    orders = [
        Order(path, puid, {purpose: [_rule(text) for text in in_turn] for purpose, in_turn in rules.items()})
        for path, (_, puid, rules) in batch.items
    ]
    done = convert_batch(orders, batch.scratch, batch.output, Tools(batch.site))
    for last in (tried[-1] for attempts in done for tried in attempts.values()):
        if last.outcome == "made":
            batch.keep(last.file_name, last.sha256)
    return done


def attempts_in(result: dict[str, list[list[Any]]]) -> Attempts:
    """One of the results of `make_copies`, as it was before it became JSON."""
    return {purpose: [RuleAttempt(*fields) for fields in tried] for purpose, tried in result.items()}


def _tools_of(task: ConversionTask) -> tuple[str, ...]:
    """Those of each purpose's first rule, and then those of the rules to fall back on."""
    first = [rules[0] for rules in task.rules.values()]
    others = [rule for rules in task.rules.values() for rule in rules[1:]]
    return tuple(dict.fromkeys(tool for rule in first + others for tool in rule.how.tools))


def _as_json(rule: Rule) -> str:
    # Its formats have done their part in choosing it, and a rule must have one.
    return rule.model_copy(update={"formats": [".any"]}).model_dump_json(exclude_none=True)


@lru_cache(maxsize=256)
def _rule(text: str) -> Rule:
    return Rule.model_validate_json(text)
