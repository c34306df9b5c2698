"""The promise, checked from outside: no deposit is lost, altered, stored twice, stuck, or falsely reported as safe."""

import hashlib
import zipfile
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from lxml import etree

from tests.support import outputs

_PEOPLES_EVENTS = {
    "edited": ("modification", ""),
    "renamed": ("filename change", "Moved or renamed"),
    "removed": ("deletion", "Removed "),
}
"""The type of each PREMIS event that stands for a person's change, and how its detail starts."""


@dataclass
class Deposit:
    name: str
    files: list[bytes]
    """The contents that must be kept."""
    ending: str = "completed"
    changes: Counter | None = None
    """How many files people `edited`, `renamed` and `removed`. If it is given, there are no originals but `files`."""
    has_dip: bool = False


@dataclass
class Breaches:
    lost: list[str] = field(default_factory=list)
    altered: list[str] = field(default_factory=list)
    twice: list[str] = field(default_factory=list)
    stuck: list[str] = field(default_factory=list)
    invalid: list[str] = field(default_factory=list)

    def __bool__(self):
        return any(vars(self).values())

    def __str__(self):
        counts = f"{len(self.lost)} lost, {len(self.altered)} altered, {len(self.twice)} stored twice, "
        counts += f"{len(self.stuck)} stuck, {len(self.invalid)} invalid"
        return "\n".join([counts, *(f"  {kind}: {line}" for kind, lines in vars(self).items() for line in lines[:20])])

    def add(self, others, where):
        for kind, lines in vars(others).items():
            getattr(self, kind).extend(f"{where}: {line}" for line in lines)


def digests(contents):
    return Counter(hashlib.sha256(data).hexdigest() for data in contents)


def breaches(site, deposits, store=None):
    found, packages = Breaches(), site.status()
    stored = [path for path in (store or site.root / "store").glob("*/" * 8 + "*") if not path.name.startswith(".")]
    found.twice += [f"{path} belongs to no package" for path in set(stored) - {Path(p["aip"] or "") for p in packages}]
    expected, became = Counter(deposit.name for deposit in deposits), Counter(package["name"] for package in packages)
    found.twice += [f"{name} became {became[name]} packages" for name in became - expected]
    found.lost += [f"{name} became {became[name]} of {expected[name]} packages" for name in expected - became]
    contents = {package["id"]: _held(package, found) for package in packages}
    unmatched = list(packages)
    for deposit in deposits:
        if namesakes := [package for package in unmatched if package["name"] == deposit.name]:
            lacks = [(digests(deposit.files) - digests(contents[p["id"]].values())).total() for p in namesakes]
            unmatched.remove(package := namesakes[lacks.index(min(lacks))])
            _check_package(deposit, package, contents[package["id"]], found)
    places = {Path(package["path"]) for package in packages if package["path"]}
    found.stuck += [f"left in {path}" for path in site.watched.glob("steps/[!.]*/*/*")]
    found.stuck += [f"left in {path}" for path in site.watched.glob("receive*/*") if path.name != "README.md"]
    for desk in ("approval", "quarantine", "failed", "rejected"):
        lying = {private.parent for private in (site.watched / desk).glob("**/.muniment")}
        found.stuck += [f"left in {path}" for path in lying - places]
    return found


def _check_package(deposit, package, held, found):
    """`held` has the package's files by path."""
    if package["state"] != deposit.ending:
        said = package["error"]["message"] if package["error"] else package["message"]
        found.stuck.append(f"{deposit.name} is {package['state']} at {package['step']}: {said!r}")
    is_stored = package["state"] == "completed" and package["aip"] and held
    originals = _originals(package, held) if is_stored else {}
    strangers = digests(originals.values()) - digests(deposit.files)
    if deposit.changes is not None and strangers:
        paths = [path for path, data in originals.items() if digests([data]).keys() & strangers.keys()]
        found.altered.append(f"{deposit.name} has bytes that nobody deposited, in {paths}")
    elif missing := digests(deposit.files) - digests(held.values()):
        found.lost.append(f"{deposit.name}, which is {package['state']}, lacks {missing.total()} of its files")
    if not is_stored:
        return
    if deposit.changes is not None and (recorded := _changes(package, held)) != deposit.changes:
        found.altered.append(f"{deposit.name} records {dict(recorded)}, but people did {dict(deposit.changes)}")
    try:
        _check_sips(package, held, originals)
        if deposit.has_dip:
            _check_dip(package, held, originals)
    except (AssertionError, OSError, KeyError, zipfile.BadZipFile, etree.XMLSyntaxError) as error:
        found.invalid.append(f"{deposit.name}: {error!r}")


def _held(package, found):
    if package["state"] == "completed" and package["aip"]:
        try:
            return outputs.payload(package)
        except Exception as error:
            found.invalid.append(f"{package['name']}: {error!r}")
            return {}
    return {path: path.read_bytes() for path in Path(package["path"] or "/nonexistent").rglob("*") if path.is_file()}


def _mets(package, held):
    return etree.fromstring(held[f"METS.{package['id']}.xml"])


def _originals(package, held):
    places = _mets(package, held).iterfind(".//{*}fileGrp[@USE='original']//{*}FLocat")
    return {(path := place.get("{http://www.w3.org/1999/xlink}href")): held[path] for place in places}


def _changes(package, held):
    changes = Counter()
    for event in _mets(package, held).iterfind(".//{*}event"):
        type, detail = event.findtext("{*}eventType"), event.findtext(".//{*}eventDetail") or ""
        changes.update(
            name for name, (its, start) in _PEOPLES_EVENTS.items() if its == type and detail.startswith(start)
        )
    return changes


def _check_sips(package, held, originals):
    """Those in the outbox are whole, and hold all the originals and nothing that the AIP lacks."""
    packed = []
    for sip in package["seda"]:
        if Path(sip).read_bytes() in originals.values():
            return  # It came ready-made.
        with zipfile.ZipFile(sip) as archive:
            etree.fromstring(archive.read("manifest.xml"))
            packed += [archive.read(m) for m in archive.infolist() if m.filename != "manifest.xml" and not m.is_dir()]
    if package["seda"]:
        assert set(originals.values()) <= set(packed) <= set(held.values()), "its SIP and its AIP differ"


def _check_dip(package, held, originals):
    assert package["dip"], "it has no DIP"
    dip = Path(package["dip"])
    etree.fromstring((dip / f"METS.{package['id']}.xml").read_bytes())
    shown = {path: path.read_bytes() for path in dip.glob("*/*")}
    assert sum(path.parent.name == "objects" for path in shown) == len(originals), "its DIP lacks files"
    # Copies for readers are not in the AIP, but its inventory has their checksums.
    known = b"".join(data for path, data in held.items() if "/" not in path)
    for path, data in shown.items():
        assert hashlib.sha256(data).hexdigest().encode() in known, f"{path.name} in its DIP is damaged"


def check_replicas(stored, mirror, found):
    """The folder has each stored package once, as the AIP's own bytes or as a zip of its folder."""
    replicas = list(mirror.rglob("[!.]*.zip"))
    for package in stored:
        aip = Path(package["aip"])
        own = [replica for replica in replicas if package["id"] in str(replica)]
        if not aip.exists():
            found.lost.append(f"{package['name']} is not in the store")
        elif len(own) != 1:
            (found.twice if own else found.lost).append(f"{package['name']} has {len(own)} replicas")
        elif not _is_replica(own[0], aip):
            found.altered.append(f"the replica of {package['name']} is not its AIP")


def _is_replica(replica, aip):
    if aip.is_file():
        return replica.read_bytes() == aip.read_bytes()
    try:
        with zipfile.ZipFile(replica) as archive:
            return _tree(aip) == {
                member.filename: archive.read(member) for member in archive.infolist() if not member.is_dir()
            }
    except zipfile.BadZipFile:
        return False


def check_index(stored, store, found):
    page = (store / "index.html").read_text()
    for package in stored:
        if (rows := page.count(f"<code>{package['id']}</code>")) != 1:
            found.invalid.append(f"{package['name']} has {rows} rows in the store's index.html")


def check_uploads(stored, atom, found):
    """AtoM was told of each DIP once, and has all of it; or else a warning says that it may not have."""
    told = Counter(name for _, name in atom.queue)
    found.twice += [f"AtoM was given {name} {count} times" for name, count in told.items() if count > 1]
    for package in (package for package in stored if package["dip"]):
        dip = Path(package["dip"])
        if not told[dip.name] and not any("AtoM's answer was lost" in warning for warning in package["warnings"]):
            found.lost.append(f"AtoM was never given the DIP of {package['name']}")
        elif told[dip.name] and _tree(atom.folder / dip.name) != _tree(dip):
            found.altered.append(f"AtoM's copy of the DIP of {package['name']} is not whole")


def _tree(folder):
    return {str(path.relative_to(folder.parent)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def leftovers(site, elsewhere):
    """What takes room or puzzles people once all packages have ended, but breaks no promise."""
    lying = [package["id"] for package in site.status() if package["path"]]
    places = ("var/backups/*", "watched/steps/.incoming/*", "watched/approval/**/*-*.txt", "watched/**/*.NOT-TAKEN.txt")
    found = [path for place in places for path in site.root.glob(place) if not any(id in path.name for id in lying)]
    found += [path for root in (site.root, elsewhere) for path in root.rglob(".*partial*")]
    return sorted(str(path.relative_to(site.root.parent)) for path in set(found))
