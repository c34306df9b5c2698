"""The file in which a site notes which catalog is its own. It lies outside `var/`, so that it outlasts the catalog."""

import json
from dataclasses import asdict, dataclass
from typing import Literal

from pipeline.base import disk
from pipeline.site import Site

MARKER_FILE = ".muniment-catalog"
Filler = Literal["rebuild", "import-catalog"]


@dataclass(frozen=True)
class Marker:
    place: str
    """Where the catalog was last opened: a file's path from the site, or a database's name and server."""
    package: str | None = None
    """The id of a package that the catalog knew. No package is ever dropped, so a catalog that lacks it is another."""
    refilled: bool = False
    """Whether `rebuild` made it, so that it may know no package although the site has had some."""
    unfinished: Filler | None = None
    """The command that is filling the catalog, or was cut short in that."""


def read_marker(site: Site) -> Marker | None:
    """What the site has noted of its catalog. None if that cannot be read, as in a site of the first release."""
    try:
        noted = json.loads((site.root / MARKER_FILE).read_bytes())
        return Marker(noted["place"], noted["package"], noted["refilled"], noted["unfinished"])
    except (OSError, ValueError, LookupError, TypeError):
        return None


def write_marker(site: Site, marker: Marker) -> None:
    disk.write_text(site.root / MARKER_FILE, json.dumps(asdict(marker), indent=1) + "\n")
