"""Which copies a package still needs, and which of ours have gone stale: a pure decision, from its inventory."""

import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from pipeline.base.names import fit
from pipeline.model.file import File
from pipeline.model.file_facts import NORMALIZATION, PLACED, REMOVED_AT, NormalizationResult
from pipeline.processing.media.rules import PURPOSES, Rule, Rules

_NOT_TRIED = NormalizationResult(outcome="", rule="", note="")
_NOUNS = {"preservation": "preservation copy", "access": "access copy", "thumbnail": "thumbnail"}
_PURPOSES_OF = {"original": PURPOSES, "submissionDocumentation": PURPOSES[:1]}
_BETTER_SOURCES = {"preservation": (), "access": ("service",), "thumbnail": ("access", "service")}
"""A hand-made access copy may hide what the original shows, and so must its thumbnail."""


@dataclass
class Task:
    original: File
    source: File
    rules: dict[str, list[Rule]] = field(default_factory=dict)
    """By purpose."""


@dataclass
class Plan:
    tasks: list[Task] = field(default_factory=list)
    results: dict[File, dict[str, NormalizationResult]] = field(default_factory=dict)
    """Those that need no conversion."""
    stale: dict[File, str] = field(default_factory=dict)
    """Copies of ours, and why each must go."""
    places: dict[File, str] = field(default_factory=dict)
    """Where the other copies belong, now that their originals may have been renamed."""


def copy_path(original: File, purpose: str, copy_id: str, extension: str) -> str:
    stem = os.path.splitext(original.name)[0]
    if purpose == "preservation":
        return f"{original.path.rpartition('/')[0]}/{fit(f'{stem}.{extension}', f'-{copy_id}')}"
    if purpose == "access":
        return f"DIP/objects/{fit(f'{original.id}-{stem}.{extension}')}"
    return f"thumbnails/{original.id}.{extension}"


def warnings_of(results: dict[str, NormalizationResult]) -> Iterator[str]:
    """For an original: one for each cause, however many of its copies share it."""
    nouns: dict[tuple[str, str], list[str]] = defaultdict(list)
    for purpose, result in ((purpose, results[purpose]) for purpose in PURPOSES if purpose in results):
        nouns[result["outcome"], result["note"]].append(_NOUNS[purpose])
    for (outcome, note), which in nouns.items():
        if outcome == "failed":
            yield f"has no {' and no '.join(which)}: {note} The original is kept, and you can add a copy by hand."
        elif outcome == "made" and note:
            yield f"look at its {' and '.join(which)}: {note}"


def plan_copies(entries: Sequence[File], rules: Rules, step: str) -> Plan:
    copies: dict[tuple[str | None, str], list[File]] = defaultdict(list)
    for entry in entries:
        if entry.source_id:
            copies[entry.source_id, entry.use].append(entry)
    present = [entry for entry in entries if entry.kind == "file" and not entry.removed]
    ours = (file for file in present if file.origin == "generated" and file.use in PURPOSES)
    plan = Plan(stale=dict.fromkeys(ours, "Its original was removed, or is no longer one."))
    for file in present:
        if file.use in _PURPOSES_OF and file.origin != "generated" and file.path.startswith("objects/"):
            _plan_file(plan, file, {use: copies.get((file.id, use), []) for use in (*PURPOSES, "service")}, rules, step)
        elif NORMALIZATION in file:
            plan.results[file] = {}
    return plan


def _plan_file(plan: Plan, original: File, copies: dict[str, list[File]], rules: Rules, step: str) -> None:
    by_hand = {use: c for use, found in copies.items() for c in found if not c.removed and c.origin != "generated"}
    results = plan.results[original] = {}
    tasks: dict[File, Task] = {}
    for purpose in _PURPOSES_OF[original.use]:
        better = (by_hand[use] for use in _BETTER_SOURCES[purpose] if use in by_hand)
        source = next((file for file in better if rules.fitting(file.puid, file.name, purpose)), original)
        earlier = (original[NORMALIZATION] or {}).get(purpose) or _NOT_TRIED
        current = earlier.get("source") == source.sha256
        ours = next((copy for copy in copies[purpose] if not copy.removed and copy.origin == "generated"), None)
        if ours and current and purpose not in by_hand:
            del plan.stale[ours]
            results[purpose] = earlier
            # One that a person moved stays where they put it.
            if ours.path == ours.original_path or ours[PLACED] == ours.path:
                plan.places[ours] = copy_path(original, purpose, ours.id, ours.name.rpartition(".")[2])
            continue
        if ours:
            replaced = purpose in by_hand
            plan.stale[ours] = "A copy made by hand replaces it." if replaced else "What it was made from has changed."
        # A tool may have been installed since. Only the same step tries again: a later one comes after the approval.
        settled = earlier.get("outcome") in ("failed", "none") and earlier.get("lacked_tool_at") != step
        if purpose in by_hand:
            results[purpose] = {"outcome": "manual", "rule": "", "note": "Made by hand."}
        elif not ours and any(copy.removed and REMOVED_AT in copy for copy in copies[purpose]):
            results[purpose] = {"outcome": "removed", "rule": "", "note": "Removed by an approver; not made again."}
        elif current and settled:
            results[purpose] = earlier
        elif source.size and (fitting := rules.fitting(source.puid, source.name, purpose)):
            tasks.setdefault(source, Task(original, source)).rules[purpose] = fitting
        else:
            note = f"No rule for {original.puid or 'an unidentified file'}." if original.size else "It is empty."
            results[purpose] = {"outcome": "none", "rule": "", "note": note, "source": source.sha256}
    plan.tasks += tasks.values()
