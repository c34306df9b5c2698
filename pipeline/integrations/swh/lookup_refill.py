"""What `rebuild` and `ingest` call. They need the extra only on a site that has packs."""

from contextlib import suppress

from sqlalchemy import Engine

from pipeline.base.text import counted
from pipeline.catalog import packages, swh, swh_copies
from pipeline.engine.run.decisions import holding
from pipeline.errors import MunimentError, Unavailable, UsageError
from pipeline.message import Message, some_of
from pipeline.site import Site
from pipeline.storage.cataloguing.all_aips import RebuildReport

WORKFLOW, KEEPING_WORKFLOW = "packfiles", "returned-packs"
WORKFLOWS = (WORKFLOW, KEEPING_WORKFLOW)
_WARNING = "swh lookup"
"""The key among a package's warnings. No step's id has a space."""


def require_extra() -> None:
    try:
        import msgpack  # noqa: F401
        import pyorc  # noqa: F401
    except ImportError:
        raise UsageError("Software Heritage's packs need Muniment's extra 'swh'. Install it, and try again.") from None


def restore(site: Site, catalog: Engine, report: RebuildReport, source: str | None) -> list[str]:
    """Refill the lookup from the site's own packs, and then from VITAM's.

    VITAM is asked only by a site that shows a sign of packs, or that has no package at all.
    """
    is_empty = not packages.count(catalog)
    if unindexed := swh.unindexed(catalog, WORKFLOWS):
        require_extra()
        from pipeline.integrations.swh.indexing import restore_lookup

        try:
            report.notes += restore_lookup(site, catalog)
        except MunimentError as error:
            report.problems.append(f"swh: {error}")
    if not site.settings.vitam.url:
        return []
    if is_empty or unindexed or site.settings.swh.model_fields_set or swh_copies.knows_packs(catalog):
        if source:
            return [f"VITAM was not searched for Software Heritage's packs, since only {source} was to be asked."]
        search_vitam(site, catalog, report, has_own=bool(unindexed) or swh_copies.has_own_packs(catalog))
    return []


def search_vitam(site: Site, catalog: Engine, report: RebuildReport, has_own: bool = False) -> int:
    """Add to the report what a search of VITAM gives, and return how many packs it shows.

    A site that `has_own` packs may never have been given the right to search, so a refusal is only a note.
    """
    from pipeline.connectors.vitam import NotPermitted
    from pipeline.integrations.swh.recovery import recover

    try:
        result = recover(site, catalog)
    except Unavailable as error:
        is_expected = has_own and isinstance(error, NotPermitted) and not swh_copies.count_only_in_vitam(catalog)
        lines = report.notes if is_expected else report.unreachable
        lines.append(f"VITAM could not be searched for Software Heritage's packs. {error}")
        return 0
    report.notes += result.notes
    report.problems += result.problems
    report.unreachable += result.unreachable
    if not result.found:
        (report.notes if packages.count(catalog) else report.problems).append(none_in_vitam(site))
    if unread := unread_in_vitam(catalog):
        report.notes.append(unread)
    if only_there := swh_copies.count_only_in_vitam(catalog):
        report.notes.append(
            f"Only VITAM holds {counted(only_there, 'pack')}. Each is fetched and verified when one of its objects is "
            "asked for, and no audit reads it. To store and replicate them: muniment swh add --from-vitam"
        )
    return result.found


def unread_in_vitam(catalog: Engine) -> str:
    names = swh_copies.unread_names(catalog)
    if not names:
        return ""
    return (
        f"{counted(len(names), 'pack')} in VITAM could not be read yet: {some_of(names)}. A pack may hold a tombstone, "
        "so nothing is packed or given out until then. Try again with: muniment swh recover\n"
        "To go on without one that is lost for good: muniment swh recover --give-up NAME"
    )


def faulty_in_vitam(catalog: Engine) -> str:
    if not (names := swh_copies.faulty_names(catalog)):
        return ""
    return (
        f"Objects count as archived that are in {counted(len(names), 'pack')} with a fault in VITAM, and may be lost: "
        f"{some_of(names)}. To see the fault, and how to have them packed again: muniment swh recover"
    )


def none_in_vitam(site: Site) -> str:
    settings = site.settings.vitam
    return (
        f"VITAM shows no pack of Software Heritage objects on tenant {settings.tenant} under the access contract "
        f"{settings.access_contract}. Check vitam.tenant, and that the contract covers the packs' originating agency. "
        "Other packages come back only from the store or a replica."
    )


def index_ingested(site: Site, catalog: Engine, package_id: str) -> str:
    """Enter a pack that a person has just ingested, and say so. If that fails, the package gets a warning."""
    try:
        require_extra()
        from pipeline.integrations.swh.indexing import enter_ingested
        from pipeline.integrations.swh.packs import Pack

        with Pack(site, catalog, package_id) as pack:
            return enter_ingested(site, catalog, pack)
    except MunimentError as error:
        warning = not_indexed(str(error))
        with suppress(MunimentError):  # A daemon has the package. The next `swh` command looks at it again.
            set_warning(site, catalog, package_id, warning)
        return warning


def not_indexed(cause: str) -> Message:
    return Message(
        "swh-not-indexed",
        "None of its objects is in the SWHID lookup. {cause} A zip, a DIP, an AIP or several packs are taken by: "
        "muniment swh add PATH",
        cause=cause,
    )


def set_warning(site: Site, catalog: Engine, package_id: str, warning: Message | None) -> None:
    """Put this in place of the package's earlier warning about the lookup."""
    record = packages.get(catalog, package_id)
    if record and (warning or _WARNING in record.warnings):
        with holding(site, catalog, package_id) as lease:
            others = {key: texts for key, texts in lease.record.warnings.items() if key != _WARNING}
            lease.save(warnings=others | ({_WARNING: [warning]} if warning else {}))
