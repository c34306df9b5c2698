"""What the pre-flight checks against."""

from collections.abc import Iterator

from pipeline.errors import MunimentError
from pipeline.operations.doctor import Diagnosis
from pipeline.site import Site


def examine(site: Site) -> Iterator[Diagnosis]:
    for subject, check in (("referentials", _referentials), ("SEDA schemas", _schemas)):
        try:
            yield check(site, subject)
        except MunimentError as error:
            yield Diagnosis(subject, "problem", str(error))


def _referentials(site: Site, subject: str) -> Diagnosis:
    from pipeline.formats.seda.check.referentials import load_referentials

    if not (folder := site.settings.preflight.referentials):
        return Diagnosis(subject, "skipped", "preflight.referentials is not set: agencies and rules are not checked.")
    known = load_referentials(folder)
    counts = f"agencies {len(known.agencies):,}, rules {len(known.rules):,}, contracts {len(known.contracts):,}"
    return Diagnosis(subject, "ok", f"Read from {folder}: {counts}.")


def _schemas(site: Site, subject: str) -> Diagnosis:
    from pipeline.formats.seda.check.xsd import find_schema

    if not (folder := site.settings.preflight.schemas):
        return Diagnosis(subject, "skipped", "preflight.schemas is not set: only the schema's main rules are checked.")
    version = site.settings.seda.version
    if main := find_schema(folder, f"fr:gouv:culture:archivesdefrance:seda:v{version}"):
        return Diagnosis(subject, "ok", f"SEDA {version} is checked with {main}.")
    return Diagnosis(subject, "warning", f"{folder} has no schema for SEDA {version}. Put it there.")
