"""Each replica target: a small file is written, verified there, and deleted. A bucket's locks are described."""

import hashlib
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

from pipeline.base.parallel import spread
from pipeline.connectors.targets.target import Content, cause_of
from pipeline.errors import MunimentError
from pipeline.operations.doctor import Diagnosis
from pipeline.site import Site
from pipeline.storage.copies.targets import open_target

_PROBE = b"Written by 'muniment doctor' to try this target. It can be deleted.\n"


def examine(site: Site) -> Iterator[Diagnosis]:
    names = list(site.settings.replicas)
    if not names:
        yield Diagnosis("replicas", "skipped", "No target is configured, so the store holds the only copy of each AIP.")
    yield from spread(lambda name: _try(site, name), names, threads=len(names))


def _try(site: Site, name: str) -> Diagnosis:
    subject, key = f"replica {name}", f".muniment-probe-{os.urandom(4).hex()}"
    with open_target(site, name) as target, tempfile.TemporaryDirectory() as folder:
        (probe := Path(folder, "probe")).write_bytes(_PROBE)
        try:
            target.check()
            protection = target.protection()
            target.put(key, probe, Content(len(_PROBE), hashlib.sha256(_PROBE).hexdigest()))
            found = f"{target.check()}. {protection}".rstrip()
        except MunimentError as error:
            return Diagnosis(subject, "problem", cause_of(error))
        try:
            stays = target.erase(key)
        except MunimentError as error:
            return Diagnosis(subject, "warning", f"{found} It takes files, but {key} could not be deleted: {error}")
    if stays:
        return Diagnosis(subject, "ok", f"{found} A test file was written and verified, but stays as {key}. {stays}")
    return Diagnosis(subject, "ok", f"{found} A test file was written, verified and deleted.")
