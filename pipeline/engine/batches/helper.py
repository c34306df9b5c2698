"""Working on the batches of a package that another worker holds. A helper never touches the catalog."""

import logging
import time
from collections.abc import Callable
from contextlib import suppress

from pipeline.engine.batches.board import OPEN, Claim, to_json
from pipeline.engine.batches.deaths import SIGN_OF_LIFE
from pipeline.engine.batches.lanes import Cores, Lanes
from pipeline.engine.batches.offers import Offer, read_offer
from pipeline.engine.batches.sharing import GAVE_UP
from pipeline.engine.batches.working import BatchWorker
from pipeline.engine.step.file_step import FileWork
from pipeline.engine.step.processes import identity
from pipeline.errors import MunimentError
from pipeline.site import Site

log = logging.getLogger("muniment")
_TICK = 0.2


class Helper:
    def __init__(self, site: Site, offer: Offer, files: FileWork, cores: Cores) -> None:
        self._site, self._token, self._board = site, offer.token, offer.board(site)
        self._lacked = set(files.lacking(site, offer.tools))
        worker = BatchWorker(site, files, site.root / offer.folder, self._board, self._board.basis(), is_helper=True)
        self._lanes = Lanes(worker.finish, cores, files.shape.side_by_side)
        self._next_sign = float("-inf")

    def run(self, is_to_stop: Callable[[], bool]) -> bool:
        """Take batches for as long as there are some, and room for them. False if one could not be done."""
        all_went_well = True
        try:
            while True:
                if all_went_well and not is_to_stop():
                    with suppress(FileNotFoundError):  # The board has gone.
                        self._start_batches()
                if not self._lanes.running:
                    return all_went_well
                if time.monotonic() >= self._next_sign and not self._show_life():
                    log.info("The batches in hand were taken back by the package's holder.")
                    return all_went_well
                if (ended := self._lanes.wait(_TICK)) and (error := ended[1]):
                    all_went_well &= not _give_up(ended[0], error)
        except BaseException as error:
            for claim in self._lanes.running:
                _give_up(claim, error)
            raise
        finally:
            self._lanes.abandon()

    def _start_batches(self) -> None:
        if not self._lanes.has_room(entitled=True) or not (offer := read_offer(self._site, self._token)):
            return
        for batch, is_depended_on in offer.batches_for(self._site, self._lacked):
            if not self._lanes.has_room(entitled=is_depended_on):
                return
            if claim := self._board.take(batch, OPEN):
                _sign(claim)
                self._lanes.start(claim)

    def _show_life(self) -> bool:
        """Leave a sign in each claim. False if all of them have been taken away."""
        self._next_sign = time.monotonic() + min(self._site.settings.engine.lease / 4, 2)
        lost = 0
        for claim in self._lanes.running:
            try:
                _sign(claim)
            except OSError:  # Or the disk is full, which the work itself will find.
                lost += not (claim.folder.exists() or self._board.done_folder(claim.batch).exists())
        return lost < len(self._lanes.running)


def _sign(claim: Claim) -> None:
    claim.note(SIGN_OF_LIFE, f"{identity()} {time.monotonic_ns()}")


def _give_up(claim: Claim, error: BaseException) -> bool:
    """Tell the holder why a batch could not be done. False if the error only came of the claim being taken away."""
    if not claim.folder.exists():
        return False
    is_foreseen = isinstance(error, MunimentError | OSError)
    log.warning("A batch is left to another worker: %s", error, exc_info=None if is_foreseen else error)
    with suppress(OSError):  # On a full disk this alone may work, and the holder then finds the claim silent.
        (claim.folder / SIGN_OF_LIFE).unlink()
    with suppress(OSError):
        claim.note(GAVE_UP, to_json(str(error) if is_foreseen else repr(error)))
    return True
