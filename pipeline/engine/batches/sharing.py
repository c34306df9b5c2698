"""The holder's side of sharing a board with Celery workers: its offer, who has which tools, and who has gone silent."""

import logging
import time
from collections.abc import Collection, Iterator, Sequence

from pipeline.base.version import __version__
from pipeline.engine.batches import offers
from pipeline.engine.batches.board import Board, Claim
from pipeline.engine.batches.deaths import SIGN_OF_LIFE
from pipeline.engine.batches.offers import Offer, Toolset
from pipeline.engine.step.package import Package
from pipeline.engine.step.processes import liveness

log = logging.getLogger("muniment")
GAVE_UP = "gave-up"
"""The note in which a helper says why it could not do its batch."""


class Sharing:
    def __init__(
        self, package: Package, service: str, board: Board, needs: Sequence[Sequence[str]], lacked: Collection[str]
    ) -> None:
        self._site, self._board, self._lacked = package.site, board, lacked
        self._term, self._began = package.settings.engine.lease, time.monotonic()
        self._path = offers.offer_path(package.site, board.token)
        toolsets = [Toolset(list(tools), [], not any(tool in lacked for tool in tools)) for tools in needs]
        folder = str(package.path.relative_to(package.site.root))
        self.offer = Offer(package.id, folder, package.step, service, __version__, board.token, toolsets)
        self._has_warned = False
        self._answers: dict[str, tuple[list[str], float]] = {}
        """By worker, what it lacks and when it was last seen."""
        self._signs: dict[Claim, tuple[str, float]] = {}
        """By claim, its last sign of life and when that came. Times are ours, so no clocks need agree."""

    def renew_offer(self) -> None:
        """Post the offer, with what is now known of who has the tools that this machine lacks."""
        earlier = self.offer
        if self._lacked and (others := self._what_others_lack()) is not None:
            self.offer = earlier._replace(toolsets=[self._settled(toolset, others) for toolset in earlier.toolsets])
        try:
            if self.offer != earlier or not self._path.exists():
                offers.post(self._path, self.offer)
        except OSError as error:
            if not all(toolset.holder_can for toolset in self.offer.toolsets):
                raise
            if not self._has_warned:
                said = "No other worker can help with this step: %s cannot be written (%s). Mend that folder."
                log.warning(said, self._path.parent, error.strerror)
            self._has_warned = True

    def withdraw(self) -> None:
        offers.withdraw(self._path)

    def others_claims(self, own: Collection[Claim]) -> list[Claim]:
        return [claim for claim in self._board.claims() if claim not in own]

    def lost(self, claims: Sequence[Claim]) -> Iterator[Claim]:
        """Those of the helpers' claims whose helper has given up, has died, or has been silent for a lease's time."""
        now, earlier = time.monotonic(), self._signs
        self._signs = {}
        for claim in claims:
            sign = claim.noted(SIGN_OF_LIFE)
            seen, since = earlier.get(claim, (sign, now))
            self._signs[claim] = (sign, since := since if sign == seen else now)
            state = liveness(sign) if sign else "unknown"
            if claim.noted(GAVE_UP) or state == "dead" or (state == "unknown" and now > since + self._term):
                yield claim

    def _settled(self, toolset: Toolset, others: list[list[str]]) -> Toolset:
        settled = toolset._replace(may_lack=offers.least_lacking(toolset.tools, [self._lacked, *others]))
        return settled._replace(holder_can=settled.suits(self._lacked))

    def _what_others_lack(self) -> list[list[str]] | None:
        """What each worker that runs this step lacks. None while one has yet to say.

        One that has gone is counted on for a lease's time, so that restarting it costs no file its copy.
        """
        now, all_have_said = time.monotonic(), True
        for worker, presence in offers.present_workers(self._site).items():
            all_have_said &= self._board.token in presence.lacks
            if (lacks := presence.lacks.get(self._board.token)) is not None:
                self._answers[worker] = (lacks, now)
        if not all_have_said and now < self._began + self._term:
            return None
        return [lacks for lacks, seen in self._answers.values() if now < seen + self._term]
