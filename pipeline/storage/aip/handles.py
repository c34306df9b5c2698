"""A package's handle. It is kept in the package's facts, and so in the AIP: `handle`, `version` and `name`."""

from collections.abc import Iterable

from sqlalchemy import Engine

from pipeline.catalog import packages
from pipeline.catalog.copies import stored_copy
from pipeline.catalog.database import open_catalog
from pipeline.catalog.handles import claim_version, versions_of
from pipeline.catalog.packages import PackageRecord
from pipeline.errors import UsageError
from pipeline.formats.metadata.handle import find_handle, parse_handle
from pipeline.model.package_facts import StoredHandle
from pipeline.site import Site


def version_for(site: Site, package_id: str, fields: Iterable[tuple[str, str]]) -> StoredHandle | None:
    """Give a package the next version of the handle in its metadata, if that has one."""
    if (handle := find_handle(fields)) is None:
        return None
    catalog = open_catalog(site)
    try:
        claimed = claim_version(catalog, package_id, handle)
    finally:
        catalog.dispose()
    return StoredHandle(handle=claimed.handle, version=claimed.version, name=claimed.name)


def resolve(catalog: Engine, given: str) -> PackageRecord:
    """The package that a person means, as in `packages.resolve`. A handle stands for its newest stored version."""
    if (handle := parse_handle(given)) is None:
        return packages.resolve(catalog, given)
    stored = [package_id for package_id in versions_of(catalog, handle) if stored_copy(catalog, package_id)]
    try:
        return packages.resolve(catalog, stored[-1] if stored else given)
    except UsageError:
        raise UsageError(f"No stored package has the handle {handle}. See: muniment replicas list") from None
