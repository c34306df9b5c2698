"""Has a Celery worker help with the file steps of packages that other workers hold."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Self

from pipeline.base.version import __version__
from pipeline.engine.batches import offers
from pipeline.engine.batches.board import new_token
from pipeline.engine.batches.offers import Offer, Presence
from pipeline.engine.daemon.jobs import Job
from pipeline.engine.daemon.pool import SharedCores
from pipeline.engine.run.control import Scope, inhibited
from pipeline.engine.step.processes import identity
from pipeline.engine.workflow.registry import registry
from pipeline.site import Site

log = logging.getLogger("muniment")
_LOOK_EVERY = 0.3


class Helping:
    """While it is entered, a thread answers the offers, and starts a job for each that there is room for.

    These jobs take none of the places of `engine.workers`, so a package that arrives never waits for a batch to end.
    """

    def __init__(
        self, site: Site, scope: Scope, cores: SharedCores, run: Callable[[Job], bool], holds: Callable[[str], bool]
    ) -> None:
        """`run` does a job and says whether it went well. `holds` says whether a package is being run here."""
        self._site, self._scope, self._cores, self._run, self._holds = site, scope, cores, run, holds
        self._path = offers.presence_path(site, new_token())
        self._lacks: dict[str, list[str] | None] = {}
        self._next_presence = float("-inf")
        self._jobs: dict[str, threading.Thread] = {}
        self._not_before: dict[str, float] = {}
        self._ended = threading.Event()
        self._thread = threading.Thread(target=self._keep_looking, daemon=True)

    def __enter__(self) -> Self:
        with suppress(OSError):
            self._answer([])
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._ended.set()
        self._thread.join()
        offers.withdraw(self._path)
        for thread in self._jobs.values():
            thread.join()

    def is_idle(self) -> bool:
        return not any(thread.is_alive() for thread in list(self._jobs.values()))

    def _keep_looking(self) -> None:
        while not self._ended.wait(_LOOK_EVERY):
            try:
                self._look()
            except OSError as error:
                said = "This worker helps no other, and none is told of its tools, until this is mended: %s"
                log.warning(said, error)
                self._ended.wait(self._site.settings.engine.max_retry_delay)
            except Exception:  # A plug-in may raise anything.
                log.exception("The batches of other workers cannot be looked at. That will be tried again.")
                self._ended.wait(self._site.settings.engine.max_retry_delay)

    def _look(self) -> None:
        found = offers.open_offers(self._site)
        self._answer(found)
        self._jobs = {token: thread for token, thread in self._jobs.items() if thread.is_alive()}
        self._not_before = {token: at for token, at in list(self._not_before.items()) if at > time.monotonic()}
        for offer in found:
            if offer.token not in (*self._jobs, *self._not_before) and self._is_worth_a_job(offer):
                self._jobs[offer.token] = threading.Thread(target=self._help, args=(offer.token,), daemon=True)
                self._jobs[offer.token].start()

    def _answer(self, found: list[Offer]) -> None:
        known = self._lacks
        lacks = {offer.token: known[offer.token] if offer.token in known else self._lacking(offer) for offer in found}
        term = self._site.settings.engine.lease
        if lacks != self._lacks or time.monotonic() >= self._next_presence:
            offers.post(self._path, Presence(identity(), time.time() + term, lacks))
            self._lacks, self._next_presence = lacks, time.monotonic() + term / 4

    def _lacking(self, offer: Offer) -> list[str] | None:
        """Which of the offer's tools this machine lacks. None if this worker does not run that step."""
        service = registry().steps.get(offer.service)
        is_ours = offer.version == __version__ and self._scope.allows((offer.step, offer.service), set())
        return sorted(service.files.lacking(self._site, offer.tools)) if service and service.files and is_ours else None

    def _is_worth_a_job(self, offer: Offer) -> bool:
        lacks, workers = self._lacks[offer.token], self._site.settings.engine.workers
        if lacks is None or self._holds(offer.package):
            return False
        if not self._scope.allows((offer.step, offer.service), inhibited(self._site)):
            return False
        try:
            batches = offer.batches_for(self._site, lacks)
        except FileNotFoundError:
            return False
        if any(is_depended_on for _, is_depended_on in batches):
            return len(self._jobs) < 2 * workers
        return bool(batches) and len(self._jobs) < workers and self._cores.has_one_free()

    def _help(self, token: str) -> None:
        if not self._run(Job("help", token)):
            self._not_before[token] = time.monotonic() + self._site.settings.engine.max_retry_delay
