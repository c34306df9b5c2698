"""Reading inside a stored AIP from any good copy. A replica is read by ranges, and never fetched whole."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TypeVar

from sqlalchemy import Engine

from pipeline.catalog.copies import STORE, Copy, copies_of, preference, stored_among
from pipeline.connectors.targets.target import cause_of
from pipeline.errors import MunimentError, Unavailable
from pipeline.site import Site
from pipeline.storage.aip.reading import Aip, DamagedAip, open_aip, read_errors_as_damage
from pipeline.storage.aip.store import Store
from pipeline.storage.copies.bad_copies import report_suspects
from pipeline.storage.copies.repair import NoGoodCopy
from pipeline.storage.copies.targets import OpenTargets

Result = TypeVar("Result")


class AipReader:
    """Reads one AIP, each time from the nearest copy with the right bytes. Copies damaged in different files suffice.

    A copy that turns out bad is recorded as found by `finder`. With `only_good`, one known to be bad is never read.
    """

    def __init__(
        self, targets: OpenTargets, catalog: Engine, package_id: str, read_ahead: int, finder: str, only_good: bool
    ) -> None:
        self.targets, self._catalog, self._read_ahead = targets, catalog, read_ahead
        self._finder, self._only_good = finder, only_good
        self._reported: set[str] = set()
        known = copies_of(catalog, package_id)
        self.stored = stored_among(known)
        original = self.stored.sha256 if self.stored else None
        usable = (STORE, *targets.site.settings.replicas)
        alike = (copy for copy in known if copy.original == original and copy.target in usable)
        self._copies = sorted(alike, key=preference)
        self._closing = ExitStack()  # Of its own, so that an error in the caller is not taken for damage.
        targets.callback(self._closing.close)
        self._open: dict[str, Aip] = {}
        self.faults: dict[str, str] = {}
        """Why a copy was passed over, by target."""
        self.used: list[str] = []
        for copy in [copy for copy in self._copies if copy.is_bad and only_good]:
            self.faults[copy.target] = f"It was found {copy.state} when it was last checked."
            self._copies.remove(copy)

    def from_any(self, work: Callable[[Copy], Result]) -> Result:
        """The first result that `work` gets without raising DamagedAip or an error of the copy's place."""
        down = False
        for copy in list(self._copies):
            try:
                with read_errors_as_damage(copy.location):
                    result = work(copy)
            except (DamagedAip, MunimentError, OSError) as error:
                if isinstance(error, CannotWrite):
                    raise
                down |= isinstance(error, Unavailable)
                cause = f"{error.filename}: {error.strerror}." if isinstance(error, OSError) else cause_of(error)
                self.faults[copy.target] = cause
                self._pass_over(copy, error)
            else:
                if copy.target not in self.used:
                    self.used.append(copy.target)
                return result
        causes = [f"{target}: {cause}" for target, cause in self.faults.items()] or ["No AIP is stored."]
        raise (Unavailable if down else NoGoodCopy)("\n  ".join(["No good copy could be read.", *causes]))

    def _pass_over(self, copy: Copy, error: Exception) -> None:
        """Prefer the other copies from now on, and have this one checked unless its place was merely down."""
        self._copies.remove(copy)
        if not isinstance(error, Unavailable) and copy.target not in self._reported:
            self._reported.add(copy.target)
            for finding in report_suspects(self.targets, self._catalog, [copy], self._finder):
                if self._only_good:
                    self.faults[copy.target] = f"It is {finding.state}. {finding.detail}"
                    return
        self._copies.append(copy)

    def inside_any(self, work: Callable[[Aip], Result]) -> Result:
        """As `from_any`, for work that wants the copy opened as a bag."""
        return self.from_any(lambda copy: work(self.opened(copy)))

    def read(self, name: str, start: int, length: int, check: Callable[[bytes], bool]) -> bytes:
        """A range of the file `name`, such as `data/objects/a.pack`, from the first copy whose bytes pass `check`."""

        def attempt(aip: Aip) -> bytes:
            if not check(data := aip.read(name, start, length)):
                raise DamagedAip(f"{name}: is damaged at byte {start:,}.")
            return data

        return self.inside_any(attempt)

    def opened(self, copy: Copy) -> Aip:
        if copy.target == STORE:
            if STORE not in self._open:
                (store := Store(self.targets.site)).require()
                self._open[STORE] = self._closing.enter_context(open_aip(store.root / copy.location))
            return self._open[STORE]
        with self.targets.using(copy.target) as target:
            if copy.target not in self._open:
                stream = target.open(copy.location, self._read_ahead)
                self._open[copy.target] = self._closing.enter_context(open_aip(Path(copy.location), stream))
        return self._open[copy.target]


class CannotWrite(MunimentError):
    """The destination is at fault, and so no other copy would do better."""


@contextmanager
def open_reader(
    site: Site,
    catalog: Engine,
    package_id: str,
    read_ahead: int = 1 << 16,
    *,
    finder: str = "a read of its files",
    only_good: bool = False,
) -> Iterator[AipReader]:
    with OpenTargets(site) as targets:
        yield AipReader(targets, catalog, package_id, read_ahead, finder, only_good)
