"""Entering in the catalog what the store and the replica targets hold."""

import errno
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from sqlalchemy import Engine

from pipeline.base import disk
from pipeline.base.text import counted
from pipeline.catalog import evidence, packages
from pipeline.catalog.copies import STORE, UNKNOWN_SHA256, Copy, copies_in, copies_of, save_copy
from pipeline.connectors.targets.target import Content, Spare, Target, cause_of
from pipeline.errors import MunimentError, Unavailable
from pipeline.formats.inventory import INVENTORY_FILE, read_inventory
from pipeline.model.package_facts import HANDLE
from pipeline.settings.replicas import IrodsSettings
from pipeline.site import Site
from pipeline.storage.aip.index_page import write_index
from pipeline.storage.aip.reading import DamagedAip, open_aip
from pipeline.storage.aip.store import PACKAGE_NAME, Store, is_zip
from pipeline.storage.cataloguing.damaged_aip import DamagedCopy, enter_damaged
from pipeline.storage.cataloguing.one_aip import enter_aip
from pipeline.storage.copies.bad_copies import report_suspects
from pipeline.storage.copies.sending import OutgoingAip, replica_keys
from pipeline.storage.copies.targets import OpenTargets, scratch_folder


@dataclass
class RebuildReport:
    from_store: list[str] = field(default_factory=list)
    from_replicas: list[str] = field(default_factory=list)
    """The ids of the packages whose AIP was fetched back into the store."""
    in_flight: list[str] = field(default_factory=list)
    replicas: int = 0
    """How many were entered in the catalog."""
    notes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    unreachable: list[str] = field(default_factory=list)

    @property
    def exit_status(self) -> int:
        return 1 if self.problems else 3 if self.unreachable else 0


class AipSearch:
    """Finds every AIP in the store and the targets, and enters it. It passes over what the catalog has already."""

    def __init__(self, site: Site, catalog: Engine, result: RebuildReport) -> None:
        self._site, self._catalog, self._result, self._store = site, catalog, result, Store(site)
        once_good = (copy for copy in copies_in(catalog, STORE) if copy.sha256 != UNKNOWN_SHA256)
        present = [copy for copy in once_good if (site.store / copy.location).exists()]
        self._stored = {copy.package_id: copy for copy in present if not copy.is_bad}
        self._to_mend = {copy.package_id: copy for copy in present if copy.is_bad}
        """The stored copies that are known to be damaged. Only the AIP that is on record may take their place."""
        self._bad: dict[str, list[str]] = {}
        """By package, what is wrong with each copy that was tried."""
        self._damaged: dict[str, list[DamagedCopy]] = {}
        """By package, those of them that were read and found damaged."""
        self._zips: dict[str, Content] = {}
        self._from_spares: set[tuple[str, str]] = set()
        """The targets and keys whose AIP came from a spare, since the key itself did not give it."""

    def run(self, names: list[str]) -> None:
        for aip in self._store.aips():
            self._enter_stored(aip)
        with OpenTargets(self._site) as targets:
            # First every AIP that the store lacks, since a replica is entered as a copy of the stored one.
            found = {name: self._fetch_lacking(targets, name) for name in names}
            self._fetch_from_spares(targets, found)
            gone = [copy for copy in copies_in(self._catalog, STORE) if copy.package_id not in self._stored]
            report_suspects(targets, self._catalog, gone, "the command rebuild")
            self._report_bad(targets)
            for name, keys in found.items():
                self._enter_replicas(name, keys)
            for name in {name for name, _ in self._from_spares}:
                hidden = [copy for copy in copies_in(self._catalog, name) if (name, copy.location) in self._from_spares]
                report_suspects(targets, self._catalog, hidden, "the command rebuild")
        with disk.locked(self._store.root / ".index.lock"):
            write_index(self._store)

    def _report_bad(self, targets: OpenTargets) -> None:
        """Report the bad copies. A package with no good one is entered as damaged, unless it has a working copy."""
        in_flight = set(evidence.working_copies(self._site)) if self._bad else set()
        for package_id, faults in self._bad.items():
            if package_id in self._stored:
                self._result.notes += [f"Passed over: {fault}" for fault in faults]
                continue
            problem = f"No good copy of {package_id} was found. {' '.join(faults)}"
            damaged = self._damaged.get(package_id, [])
            places = {(copy.target, copy.location) for copy in damaged}
            on_record = [c for c in copies_of(self._catalog, package_id) if (c.target, c.location) in places]
            report_suspects(targets, self._catalog, on_record, "the command rebuild")
            if package_id in in_flight:
                problem += " Its working copy is in watched/."
            elif damaged and enter_damaged(targets, self._catalog, package_id, damaged):
                problem += (
                    " It is in the catalog, with its copies marked damaged. Save the files that are whole with: "
                    f"muniment get {package_id} FOLDER --file PATH"
                )
            self._result.problems.append(problem)

    def _enter_stored(self, aip: Path) -> None:
        if not (named := PACKAGE_NAME.fullmatch(aip.name)):
            self._result.notes.append(f"{aip} is not named as an AIP is, and was left alone.")
        elif named[2] not in self._stored:
            try:
                with open_aip(aip) as opened:
                    sha256 = opened.validate()
                if (like := self._to_mend.get(named[2])) and sha256 != like.sha256:
                    raise DamagedAip("It is a valid bag, but not the one that was stored.")
                self._enter(self._store.copy_at(named[2], aip, sha256))
                self._result.from_store.append(named[2])
            except (DamagedAip, OSError) as error:
                self._bad.setdefault(named[2], []).append(f"{aip} is damaged. {error}")
                if isinstance(error, DamagedAip) or error.errno in (errno.EIO, errno.EBADMSG):
                    copy = self._store.copy_at(named[2], aip, UNKNOWN_SHA256)
                    damaged = DamagedCopy(STORE, copy.location, copy.size, named[1], str(error))
                    self._damaged.setdefault(named[2], []).append(damaged)

    def _fetch_lacking(self, targets: OpenTargets, name: str) -> dict[str, str]:
        """Fetch from a target the AIPs that the store lacks. Returns the id of each AIP that it holds, by key."""
        known = {copy.location: copy.package_id for copy in copies_in(self._catalog, name) if copy.is_aip}
        found: dict[str, str] = {}
        foreign = 0
        try:
            with targets.using(name) as target:
                sizes = {it.key: it.size for it in target.keys() if "/" not in it.key and it.key.endswith(".zip")}
                labels = target.all_labels() if sizes and isinstance(target.settings, IrodsSettings) else None
        except Unavailable as error:
            self._result.unreachable.append(str(error))
            return found
        for key, size in sizes.items():
            named = PACKAGE_NAME.fullmatch(key)
            folder = key.removesuffix(".zip")
            package_id = known.get(key) or (named[2] if named else None)
            # DSpace names its replicas as we do. One that was entered as ours by its name would be written over.
            is_unmarked = labels is not None and "muniment_id" not in labels.get(key, {})
            try:
                if package_id not in self._stored:
                    with targets.using(name) as target:
                        package_id, folder = _identify(target, key)
                        if package_id not in self._stored:
                            self._install(target, key, package_id, folder)
            except Unavailable as error:
                self._note_unreachable(error)
                if not package_id and is_unmarked:
                    continue
            except (DamagedAip, MunimentError) as error:
                self._zips.pop(package_id or "", None)
                if package_id:
                    self._bad.setdefault(package_id, []).append(f"{key} in {name} is damaged. {error}")
                    if isinstance(error, DamagedAip):
                        self._damaged.setdefault(package_id, []).append(
                            DamagedCopy(name, key, size, folder, str(error))
                        )
                elif is_unmarked:
                    foreign += 1
                    continue
                else:
                    self._result.notes.append(f"{key} in {name} is no AIP, or a damaged one. {error}")
            found[key] = package_id or ""
        if foreign:
            self._result.notes.append(
                f"{name}: {counted(foreign, 'zip')} left alone, with neither an AIP inside nor the AVU muniment_id. "
                f"DSpace's replicas are like that. See: muniment replicas ls {name}"
            )
        return found

    def _fetch_from_spares(self, targets: OpenTargets, found: dict[str, dict[str, str]]) -> None:
        """Fetch the AIPs that only a spare still has, and add their keys to `found`.

        This comes after every target's own keys, and takes the newest first: a spare may be an earlier packing.
        """
        spares = [(name, spare) for name in found for spare in self._spares_in(targets, name)]
        for name, spare in sorted(spares, key=lambda pair: -pair[1].modified):
            named = PACKAGE_NAME.fullmatch(spare.key)
            package_id = named[2] if named else None
            if package_id in self._stored:
                continue
            try:
                with targets.using(name) as target:
                    package_id, folder = _identify(target, spare.key, spare)
                    if package_id in self._stored:
                        continue
                    self._install(target, spare.key, package_id, folder, spare)
            except Unavailable as error:
                self._note_unreachable(error)
            except (DamagedAip, MunimentError) as error:
                if package_id:
                    self._zips.pop(package_id, None)
                    fault = f"The {spare.name} of {spare.key} in {name} is damaged. {error}"
                    self._bad.setdefault(package_id, []).append(fault)
            else:
                self._result.notes.append(f"{spare.key} in {name} was fetched from its {spare.name}.")
                if named or not found[name].get(spare.key):  # Another package may have a handle's name by now.
                    found[name][spare.key] = package_id
                self._from_spares.add((name, spare.key))

    def _spares_in(self, targets: OpenTargets, name: str) -> list[Spare]:
        try:
            with targets.using(name) as target:
                return [spare for spare in target.spares_in() if spare.key.endswith(".zip")]
        except Unavailable as error:
            self._note_unreachable(error)
        except MunimentError as error:
            self._result.notes.append(f"{name}: {cause_of(error)}")
        return []

    def _note_unreachable(self, error: Unavailable) -> None:
        if str(error) not in self._result.unreachable:
            self._result.unreachable.append(str(error))

    def _install(self, target: Target, key: str, package_id: str, folder: str, spare: Spare | None = None) -> None:
        def fetch(file: Path) -> None:
            self._zips[package_id] = target.download(key, file, spare)

        self._enter(self._store.install(package_id, folder, fetch, self._to_mend.get(package_id)))
        self._result.from_replicas.append(package_id)

    def _enter_replicas(self, name: str, found: dict[str, str]) -> None:
        """Enter the replicas that a target lists. They are not read, so they are `unchecked`, and audited next."""
        have = {copy.package_id for copy in copies_in(self._catalog, name) if copy.is_aip}
        keys = {package_id: key for key, package_id in found.items()}
        new = []
        for package_id, stored in self._stored.items():
            if package_id not in have and (key := keys.get(package_id) or self._key_by_name(stored, found)):
                with suppress(DamagedAip):
                    facts = {"of": stored.sha256}
                    new.append(Copy(package_id, name, key, *self._zip_of(stored), "unchecked", 0, facts))
        with self._catalog.begin() as connection:
            for copy in new:
                save_copy(connection, copy)
        self._result.replicas += len(new)

    def _key_by_name(self, stored: Copy, found: dict[str, str]) -> str | None:
        """The key of this AIP's replica, among those that are too damaged to say whose they are. None if none fits."""
        record = packages.get(self._catalog, stored.package_id) if "" in found.values() else None
        keys = replica_keys(stored, record[HANDLE]) if record else []
        return next((key for key in keys if found.get(key) == ""), None)

    def _zip_of(self, stored: Copy) -> Content:
        if is_zip(stored):
            return Content(stored.size, stored.sha256)
        if stored.package_id not in self._zips:
            with scratch_folder(self._site) as scratch:
                self._zips[stored.package_id] = OutgoingAip(self._site, stored, None, scratch).zip()[1]
        return self._zips[stored.package_id]

    def _enter(self, stored: Copy) -> None:
        enter_aip(self._site, self._catalog, stored)
        self._stored[stored.package_id] = stored


def require_store(site: Site) -> None:
    """Raise Unavailable unless the store is there. The site's own is made anew if it is gone.

    An empty folder may be a bare mount point, so that is not.
    """
    store = Store(site)
    if site.settings.store.path is None and not store.root.is_symlink() and not store.root.exists():
        store.create()
    store.require()


def _identify(target: Target, key: str, spare: Spare | None = None) -> tuple[str, str]:
    """The id and the folder's name of the AIP under a key, from a few ranges of it."""
    with open_aip(Path(key), target.open(key, spare=spare)) as aip, aip.open(f"data/{INVENTORY_FILE}") as stream:
        header, _ = read_inventory(stream)
        if not (named := PACKAGE_NAME.fullmatch(aip.top)) or named[2] != header["id"]:
            raise DamagedAip("Its folder is not named for its package.")
        return named[2], named[1]
