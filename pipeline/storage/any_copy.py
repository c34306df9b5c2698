"""Reading inside a stored AIP from any good copy. A replica is read by ranges, and never fetched whole."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TypeVar

from sqlalchemy import Engine

from pipeline.catalog.copies import STORE, Copy, copies_of, preference
from pipeline.errors import MunimentError, Unavailable
from pipeline.site import Site
from pipeline.storage.aip import Aip, DamagedAip, open_aip, reading
from pipeline.storage.repair import NoGoodCopy
from pipeline.storage.store import Store
from pipeline.storage.targets import Targets

Result = TypeVar("Result")


class AipReader:
    """Each read goes to the nearest copy that gives the right bytes, so copies damaged in different files suffice."""

    def __init__(self, targets: Targets, catalog: Engine, package_id: str, read_ahead: int) -> None:
        self.targets, self._read_ahead = targets, read_ahead
        known = copies_of(catalog, package_id)
        self.stored = next((copy for copy in known if copy.target == STORE), None)
        original = self.stored.sha256 if self.stored else None
        usable = (STORE, *targets.site.settings.replicas)
        self._copies = sorted((c for c in known if c.original == original and c.target in usable), key=preference)
        self._closing = ExitStack()  # Of its own, so that an error in the caller is not taken for damage.
        targets.callback(self._closing.close)
        self._open: dict[str, Aip] = {}
        self.faults: dict[str, str] = {}
        """Why a copy was passed over, by target."""
        self.used: list[str] = []

    def from_any(self, work: Callable[[Copy], Result]) -> Result:
        """The first result that `work` gets without raising DamagedAip or an error of the copy's place."""
        down = False
        for copy in list(self._copies):
            try:
                with reading(copy.location):
                    result = work(copy)
            except (DamagedAip, MunimentError, OSError) as error:
                if isinstance(error, CannotWrite):
                    raise
                down |= isinstance(error, Unavailable)
                cause = f"{error.filename}: {error.strerror}." if isinstance(error, OSError) else str(error)
                self.faults[copy.target] = cause.removeprefix(f"{copy.target}: ")
                self._copies.append(self._copies.pop(self._copies.index(copy)))
            else:
                self.used += [] if copy.target in self.used else [copy.target]
                return result
        causes = [f"{target}: {cause}" for target, cause in self.faults.items()] or ["No AIP is stored."]
        raise (Unavailable if down else NoGoodCopy)("\n  ".join(["No good copy could be read.", *causes]))

    def inside_any(self, work: Callable[[Aip], Result]) -> Result:
        return self.from_any(lambda copy: work(self._aip(copy)))

    def read(self, name: str, start: int, length: int, check: Callable[[bytes], bool]) -> bytes:
        """A range of the file `name`, such as `data/objects/a.pack`, from the first copy whose bytes pass `check`."""

        def attempt(aip: Aip) -> bytes:
            if not check(data := aip.read(name, start, length)):
                raise DamagedAip(f"{name}: is damaged at byte {start:,}.")
            return data

        return self.inside_any(attempt)

    def _aip(self, copy: Copy) -> Aip:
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
def open_reader(site: Site, catalog: Engine, package_id: str, read_ahead: int = 1 << 16) -> Iterator[AipReader]:
    with Targets(site) as targets:
        yield AipReader(targets, catalog, package_id, read_ahead)
