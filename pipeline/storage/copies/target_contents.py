"""What each target holds and lacks, and sending it what it lacks. Commands and the dashboard both call these."""

import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace

from sqlalchemy import Engine

from pipeline.base.parallel import spread
from pipeline.base.times import timestamp
from pipeline.catalog.copies import STORE, Copy, copies_in, copies_of, stored_copy
from pipeline.catalog.replicated import idle_ids, names_and_handles, running_ids
from pipeline.connectors.targets.target import Listed, cause_of
from pipeline.errors import MunimentError, Unavailable, UsageError
from pipeline.site import Site
from pipeline.storage.aip.handles import resolve
from pipeline.storage.copies.bad_copies import report_suspects
from pipeline.storage.copies.repair import repair
from pipeline.storage.copies.targets import OpenTargets, open_target

UPLOAD_TIME = "INFO_TimeOfDataUpload"


@dataclass
class Replica:
    """A line of a target's list."""

    key: str
    id: str
    name: str
    handle: str | None
    version: int | None
    state: str
    """As in the catalog; or, in a list of what is lacking, why; or, after sending, `sent`, `verified` or `failed`."""
    size: int
    checked: str | None
    labels: dict[str, str] = field(default_factory=dict)
    error: str | None = None


@dataclass
class Holdings:
    target: str
    replicas: list[Replica] = field(default_factory=list)
    unreachable: str | None = None
    """Why, if the target could not be asked."""


def target_names(site: Site, chosen: str | None = None) -> list[str]:
    if not site.settings.replicas:
        raise UsageError("No replica target is configured. Add one under 'replicas:' in etc/muniment.yml.")
    return list(site.settings.replicas) if chosen is None else [open_target(site, chosen).name]


def list_replicas(site: Site, catalog: Engine, target: str | None = None) -> list[Holdings]:
    """The AIPs that the catalog knows in each target, with their AVUs in iRODS, in the order of upload."""
    describe = _describer(catalog)

    def ask(targets: OpenTargets, holdings: Holdings) -> None:
        known = sorted((c for c in copies_in(catalog, holdings.target) if c.is_aip), key=lambda copy: copy.location)
        holdings.replicas = [describe(copy) for copy in known]
        with targets.using(holdings.target) as opened:
            labels, listed = opened.all_labels(), opened.keys() if known else []
        holdings.replicas = [describe(copy) for copy in _against_listing(targets, catalog, known, listed)]
        for replica in holdings.replicas:
            replica.labels = labels.get(replica.key, {})
        holdings.replicas.sort(key=lambda r: (UPLOAD_TIME not in r.labels, r.labels.get(UPLOAD_TIME, "")))

    return _each(site, target, ask)


def list_keys(site: Site, catalog: Engine | None, target: str, folder: str = "") -> list[Listed]:
    """All that the target itself lists, whoever put it there. With a catalog, copies that it lacks are recorded."""
    known = copies_in(catalog, target) if catalog else []
    with OpenTargets(site) as targets:
        with targets.using(target) as opened:
            listed = opened.keys(folder)
        if catalog:
            below = [copy for copy in known if not folder or copy.location.startswith(f"{folder}/")]
            _against_listing(targets, catalog, below, listed)
    return listed


def find_missing(site: Site, catalog: Engine, target: str | None = None) -> list[Holdings]:
    """What each target should hold and does not, by its own listing. No bytes are read: that is the audit's work."""
    describe = _describer(catalog)

    def ask(targets: OpenTargets, holdings: Holdings) -> None:
        holdings.replicas = [describe(copy) for copy in _lacking(targets, catalog, holdings.target)]

    return _each(site, target, ask)


def sync(
    site: Site,
    catalog: Engine,
    target: str | None = None,
    most: int | None = None,
    on_result: Callable[[Replica], None] | None = None,
) -> list[Holdings]:
    """Send each target up to `most` of what it lacks, oldest first. One that fails does not count, or stop the rest.

    `on_result` is told of each as it ends, from a thread for each target.
    """
    describe = _describer(catalog)

    def ask(targets: OpenTargets, holdings: Holdings) -> None:
        sent = 0
        for copy in _lacking(targets, catalog, holdings.target):
            if most is not None and sent >= most:
                return
            holdings.replicas.append(outcome := _send(targets, catalog, copy, describe, again=False))
            sent += not outcome.error
            if on_result:
                on_result(outcome)

    return _each(site, target, ask)


def push(site: Site, catalog: Engine, given: str, target: str | None = None, force: bool = False) -> list[Holdings]:
    """Verify one package, named by id, name or handle, in each target, and send it where it is not good."""
    record = resolve(catalog, given)
    stored = stored_copy(catalog, record.id)
    if stored is None or record.state == "running":
        raise MunimentError(f"{record.name} is not ready to replicate: it is {record.state} at {record.step}.")
    describe, known = _describer(catalog), copies_of(catalog, record.id)

    def ask(targets: OpenTargets, holdings: Holdings) -> None:
        there = next((copy for copy in known if copy.target == holdings.target and copy.is_aip), None)
        if there and there.original == stored.sha256:
            # Sending would replace a bad replica without a word.
            for finding in report_suspects(targets, catalog, [there], "the command replicas push"):
                there = replace(there, state=finding.state)
        holdings.replicas = [_send(targets, catalog, _wanted(stored, holdings.target, there), describe, force)]

    return _each(site, target, ask)


def _each(site: Site, chosen: str | None, ask: Callable[[OpenTargets, Holdings], None]) -> list[Holdings]:
    """Have `ask` fill in the holdings of the chosen target, or of all at once."""

    def one(name: str) -> Holdings:
        holdings = Holdings(name)
        try:
            with OpenTargets(site) as targets:
                ask(targets, holdings)
        except Unavailable as error:
            holdings.unreachable = cause_of(error)
        return holdings

    names = target_names(site, chosen)
    return spread(one, names, threads=len(names))


def _wanted(stored: Copy, target: str, there: Copy | None) -> Copy:
    """The replica that a target should have of a stored AIP, given the one that is `there`."""
    if there and there.original == stored.sha256:
        return there
    location, state = (there.location, "outdated") if there else ("", "never sent")
    return replace(stored, target=target, location=location, state=state, checked=0, facts={"of": stored.sha256})


def _lacking(targets: OpenTargets, catalog: Engine, name: str) -> Iterable[Copy]:
    """The copies that a target should hold and does not, oldest package first. The state of each says why."""
    # The catalog is read before the target, so that a copy made meanwhile cannot look deleted.
    known, stored = copies_in(catalog, name), copies_in(catalog, STORE)
    place = {package_id: number for number, package_id in enumerate(idle_ids(catalog))}
    with targets.using(name) as target:
        listed = target.keys()
    known = _against_listing(targets, catalog, known, listed)
    sizes = {item.key: item.size for item in listed}
    replicas = {copy.package_id: copy for copy in known if copy.is_aip}
    wanted = [_wanted(copy, name, replicas.get(copy.package_id)) for copy in stored]
    wanted += [copy for copy in known if not copy.is_aip]
    for copy in sorted((copy for copy in wanted if copy.package_id in place), key=lambda c: place[c.package_id]):
        if copy.state in ("never sent", "outdated"):
            yield copy
        elif copy.location not in sizes:
            yield replace(copy, state="missing")
        elif sizes[copy.location] != copy.size or copy.is_bad:
            yield replace(copy, state="damaged")


def _against_listing(
    targets: OpenTargets, catalog: Engine, known: Sequence[Copy], listed: Sequence[Listed]
) -> list[Copy]:
    """Record which copies a target's listing shows to be missing or of another size. Returns all, as they now stand."""
    sizes = {item.key: item.size for item in listed}
    running = running_ids(catalog)  # A step may be replacing a replica just now.
    suspects = (copy for copy in known if sizes.get(copy.location) != copy.size and copy.package_id not in running)
    findings = report_suspects(targets, catalog, suspects, "a listing of the target")
    states = {(finding.id, finding.location): finding.state for finding in findings}
    return [
        replace(copy, state=state, checked=time.time())
        if (state := states.get((copy.package_id, copy.location)))
        else copy
        for copy in known
    ]


def _send(
    targets: OpenTargets, catalog: Engine, copy: Copy, describe: Callable[[Copy], Replica], again: bool
) -> Replica:
    with targets.using(copy.target):  # A target that is down ends its own run, and no other's.
        pass
    try:
        made = repair(targets, catalog, copy, again)
    except (MunimentError, OSError) as error:
        return replace(describe(copy), state="failed", error=cause_of(error))
    return replace(describe(made.copy), state="sent" if made.sent else "verified")


def _describer(catalog: Engine) -> Callable[[Copy], Replica]:
    """A function that makes a line of a target's list. It has read all the packages' names at once."""
    known = names_and_handles(catalog)

    def describe(copy: Copy) -> Replica:
        name, handle = known.get(copy.package_id, ("", None))
        return Replica(
            key=copy.location,
            id=copy.package_id,
            name=name,
            handle=handle["handle"] if handle else None,
            version=handle["version"] if handle else None,
            state=copy.state,
            size=copy.size,
            checked=timestamp(copy.checked) if copy.checked else None,
        )

    return describe
