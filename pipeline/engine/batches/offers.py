"""How holders and Celery workers find each other: `var/offers/` and `var/workers/`. Both are hints, and not synced.

A holder offers its board. Each worker says that it is there, and for each offer which of the tools it lacks.
"""

import json
import os
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from pipeline.engine.batches.board import Board, step_folder
from pipeline.engine.step.lease import is_free
from pipeline.site import Site

_T = TypeVar("_T")


class Toolset(NamedTuple):
    """The tools that some batches need."""

    tools: list[str]
    may_lack: list[str]
    """Those that a worker may do without, because no worker is better equipped."""
    holder_can: bool

    def suits(self, lacked: Collection[str]) -> bool:
        return all(tool in self.may_lack for tool in self.tools if tool in lacked)


class Offer(NamedTuple):
    package: str
    folder: str
    """The package's, from the site's root."""
    step: str
    service: str
    version: str
    token: str
    """The board's."""
    toolsets: list[Toolset]

    def board(self, site: Site) -> Board:
        return Board(step_folder(site.root / self.folder, self.step) / f"board.{self.token}")

    @property
    def tools(self) -> set[str]:
        return {tool for toolset in self.toolsets for tool in toolset.tools}

    def batches_for(self, site: Site, lacked: Collection[str]) -> list[tuple[str, bool]]:
        """The open batches that suit a worker, each with whether the holder cannot do it. Those come first."""
        found = ((batch, self.toolsets[int(batch.partition("-")[2])]) for batch in self.board(site).open_batches())
        suited = [(batch, not toolset.holder_can) for batch, toolset in found if toolset.suits(lacked)]
        return sorted(suited, key=lambda item: not item[1])


class Presence(NamedTuple):
    process: str
    until: float
    lacks: dict[str, list[str] | None]
    """By the token of each offer that it has seen, the tools that it lacks. None if it does not run that step."""


def batch_name(number: int, toolset: int) -> str:
    return f"{number:07}-{toolset}"


def least_lacking(tools: Sequence[str], candidates: Iterable[Collection[str]]) -> list[str]:
    """Which of these tools the best equipped worker lacks. Each candidate is what one worker lacks."""
    best = min(candidates, key=lambda lacked: [tool in lacked for tool in tools])
    return [tool for tool in tools if tool in best]


def offer_path(site: Site, token: str) -> Path:
    return site.var / "offers" / f"{token}.json"


def presence_path(site: Site, token: str) -> Path:
    return site.var / "workers" / f"{token}.json"


def post(path: Path, notice: Offer | Presence) -> None:
    path.parent.mkdir(exist_ok=True)
    path.with_suffix(".new").write_text(json.dumps(notice._asdict()))
    path.with_suffix(".new").replace(path)


def withdraw(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def read_offer(site: Site, token: str) -> Offer | None:
    offer = _read(offer_path(site, token), Offer)
    return offer and offer._replace(toolsets=[Toolset(*toolset) for toolset in offer.toolsets])


def open_offers(site: Site) -> list[Offer]:
    """The offers whose boards are still there. Any other is withdrawn."""
    offers = []
    for offer in filter(None, (read_offer(site, token) for token in _tokens(offer_path(site, "").parent))):
        if offer.board(site).folder.is_dir():
            offers.append(offer)
        else:
            withdraw(offer_path(site, offer.token))
    return offers


def present_workers(site: Site) -> dict[str, Presence]:
    """By their tokens, the workers that are running. One that has died or has long been silent is struck off."""
    present = {}
    for token in _tokens(presence_path(site, "").parent):
        if presence := _read(presence_path(site, token), Presence):
            if is_free(f"{presence.process} {token}", presence.until):
                withdraw(presence_path(site, token))
            else:
                present[token] = presence
    return present


def _tokens(folder: Path) -> list[str]:
    try:
        return sorted(name.removesuffix(".json") for name in os.listdir(folder) if name.endswith(".json"))
    except OSError:
        return []


def _read(path: Path, kind: Callable[..., _T]) -> _T | None:
    try:
        fields: dict[str, Any] = json.loads(path.read_bytes())
        return kind(**fields)
    except (OSError, ValueError, TypeError):
        return None
