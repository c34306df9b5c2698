"""Sending a stored AIP to replica targets. A replica is always one zip, whatever the store's format."""

import threading
from dataclasses import dataclass, field
from pathlib import Path

from pipeline.catalog.copies import Copy
from pipeline.connectors.target import Content, SourceDiffers, Target
from pipeline.formats.digests import sha256_of
from pipeline.site import Site
from pipeline.storage.aip import DamagedAip, open_aip, zip_folder
from pipeline.storage.store import Store


def is_current(replica: Copy, stored: Copy) -> bool:
    """Whether it is a good copy of the AIP as now stored: a retry may have packed that anew."""
    return replica.state in ("verified", "cold") and replica.facts.get("of") == stored.sha256


@dataclass
class Parcel:
    """A stored AIP on its way to targets, which may take it at the same time."""

    site: Site
    stored: Copy
    scratch: Path
    _packed: tuple[Path, Content] | None = None
    _packing: threading.Lock = field(default_factory=threading.Lock)

    def send(self, target: Target) -> Copy:
        """Raises DamagedAip if the stored AIP is not what it was."""
        file, content = self._zip()
        labels = {"muniment_id": self.stored.package_id, "muniment_sha256": content.sha256}
        try:
            # The name holds the package's id, so other bytes under it are an earlier packing or a damaged copy.
            target.put(file.name, file, content, labels, replace=True)
        except SourceDiffers as error:
            raise DamagedAip(str(error)) from None
        return Copy(self.stored.package_id, target.name, file.name, *content, facts={"of": self.stored.sha256})

    def _zip(self) -> tuple[Path, Content]:
        store = Store(self.site)
        store.require()
        path = store.root / self.stored.location
        if self.stored.location.endswith(".zip"):
            return path, Content(self.stored.size, self.stored.sha256)
        with self._packing:
            if self._packed is None:
                packed = self.scratch / f"{path.name}.zip"
                try:
                    with open_aip(path) as aip:
                        if aip.sha256() != self.stored.sha256:
                            raise DamagedAip(f"{path.name}: its tag manifest has changed.")
                    zip_folder(path, packed)
                except FileNotFoundError as error:
                    raise DamagedAip(f"{error.filename}: is missing.") from None
                self._packed = packed, Content(packed.stat().st_size, sha256_of(packed))
            return self._packed
