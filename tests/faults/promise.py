"""The promise, checked from outside: no deposit is lost, stored twice, stuck, or reported as safe when it is not."""

import hashlib
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from tests.support import outputs


@dataclass
class Deposit:
    name: str
    files: list[bytes]
    """The contents that must be kept."""
    ending: str = "completed"


@dataclass
class Breaches:
    lost: list[str] = field(default_factory=list)
    twice: list[str] = field(default_factory=list)
    stuck: list[str] = field(default_factory=list)
    invalid: list[str] = field(default_factory=list)

    def __bool__(self):
        return any(vars(self).values())

    def __str__(self):
        counts = f"{len(self.lost)} lost, {len(self.twice)} stored twice, {len(self.stuck)} stuck, "
        counts += f"{len(self.invalid)} invalid"
        return "\n".join([counts, *(f"  {kind}: {line}" for kind, lines in vars(self).items() for line in lines[:5])])


def digests(contents):
    return Counter(hashlib.sha256(data).hexdigest() for data in contents)


def breaches(site, deposits, store=None):
    found, packages = Breaches(), site.status()
    stored = [path for path in (store or site.root / "store").glob("*/" * 8 + "*") if not path.name.startswith(".")]
    found.twice += [f"{path} belongs to no package" for path in set(stored) - {Path(p["aip"] or "") for p in packages}]
    expected = Counter(deposit.name for deposit in deposits)
    for name, count in Counter(package["name"] for package in packages).items():
        found.twice += [f"{name} became {count} packages"] * (count > expected[name])
    contents = {package["id"]: _held(package, found) for package in packages}
    for deposit in deposits:
        namesakes = [package for package in packages if package["name"] == deposit.name]
        holders = [package for package in namesakes if not digests(deposit.files) - contents[package["id"]]]
        if not holders:
            found.lost.append(f"{deposit.name}: {namesakes}")
        else:
            found.stuck += [f"{deposit.name}: {held}" for held in holders if held["state"] != deposit.ending]
    found.stuck += [f"left in {path}" for path in site.watched.glob("steps/[!.]*/*/*")]
    return found


def _held(package, found):
    if package["state"] == "completed" and package["aip"]:
        try:
            return digests(outputs.payload(package).values())
        except Exception as error:
            found.invalid.append(f"{package['name']}: {error!r}")
            return Counter()
    return digests(path.read_bytes() for path in Path(package["path"] or "/nonexistent").rglob("*") if path.is_file())
