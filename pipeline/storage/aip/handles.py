"""A package's handle. It is kept in the package's facts, and so in the AIP: `handle`, `version` and `name`."""

from collections.abc import Iterable
from typing import Any

from sqlalchemy import Engine

from pipeline.catalog import packages
from pipeline.catalog.copies import stored_copy
from pipeline.catalog.database import open_catalog
from pipeline.catalog.handles import claim_version, versions_of
from pipeline.catalog.packages import PackageRecord
from pipeline.errors import UsageError
from pipeline.formats.metadata.handle import find_handle, parse_handle
from pipeline.site import Site


def version_for(site: Site, package_id: str, fields: Iterable[tuple[str, str]]) -> dict[str, Any] | None:
    """Give a package the next version of the handle in its metadata, if that has one."""
    if (handle := find_handle(fields)) is None:
        return None
    catalog = open_catalog(site)
    try:
        return claim_version(catalog, package_id, handle)._asdict()
    finally:
        catalog.dispose()


def resolve(catalog: Engine, given: str) -> PackageRecord:
    """As `packages.resolve`; and a handle stands for its newest stored version."""
    if (handle := parse_handle(given)) is None:
        return packages.resolve(catalog, given)
    stored = [package_id for package_id in versions_of(catalog, handle) if stored_copy(catalog, package_id)]
    try:
        return packages.resolve(catalog, stored[-1] if stored else given)
    except UsageError:
        raise UsageError(f"No stored package has the handle {handle}. See: muniment replicas list") from None
