"""The format identifier."""

from collections.abc import Iterator

from pipeline.connectors import siegfried
from pipeline.operations.doctor import Diagnosis
from pipeline.site import SETTINGS_FILE, Site


def examine(site: Site) -> Iterator[Diagnosis]:
    yield Diagnosis("format identification", "ok", siegfried.identify([str(site.root / SETTINGS_FILE)])[1])
