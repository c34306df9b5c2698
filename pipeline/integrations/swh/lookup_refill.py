"""What `muniment rebuild` calls. It needs the extra only on a site that has packs."""

from collections.abc import Iterable

from sqlalchemy import Engine

from pipeline.catalog.swh import unindexed
from pipeline.errors import UsageError
from pipeline.site import Site

WORKFLOW = "packfiles"


def require_extra() -> None:
    try:
        import msgpack  # noqa: F401
        import pyorc  # noqa: F401
    except ImportError:
        raise UsageError("Software Heritage's packs need Muniment's extra 'swh'. Install it, and try again.") from None


def restore(site: Site, catalog: Engine) -> Iterable[str]:
    if not unindexed(catalog, WORKFLOW):
        return ()
    require_extra()
    from pipeline.integrations.swh.packs import restore_lookup

    return restore_lookup(site, catalog)
