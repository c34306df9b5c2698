"""Why a catalog is not used, in words that say how to get it back."""

import shlex

from sqlalchemy.exc import OperationalError

from pipeline.base.text import counted
from pipeline.catalog.marker import Marker
from pipeline.errors import UsageError
from pipeline.site import Site

DEFAULT_PLACE = "var/catalog.db"
_SETTING = "catalog.url, in etc/muniment.yml or as MUNIMENT_CATALOG__URL"


class CatalogRefused(UsageError):
    """The catalog is missing, damaged, or not the site's. Trying again does not help."""

    def as_database_error(self) -> OperationalError:
        """This refusal as the driver's kind of error, for which all who use an open catalog are ready."""
        return OperationalError(None, None, self)


class CatalogDamaged(CatalogRefused):
    """Its stored bytes are wrong."""


def missing(site: Site, place: str, fault: str) -> CatalogRefused:
    """The refusal of a catalog that is not there. `fault` ends a sentence about it: "is missing"."""
    return CatalogRefused(f"The catalog ({place}) {fault}. {_check_setting(site, place)} {_remedy(site)}")


def url_not_set(site: Site, marker: Marker) -> CatalogRefused:
    fault = "is not set here" if site.settings.catalog.url is None else "names another"
    return CatalogRefused(
        f"This site's catalog is {marker.place}, but catalog.url {fault}, so {DEFAULT_PLACE} would be used. "
        f"Set {_SETTING}, as the service has it. Do the rest only if that catalog is lost. First set catalog.url, "
        f"here and for the service, to an empty PostgreSQL database, or to sqlite:///{DEFAULT_PLACE} to go back to "
        f"SQLite. {_remedy(site)}"
    )


def empty(site: Site, place: str, package_ids: list[str]) -> CatalogRefused:
    return missing(site, place, f"knows no package, though this site has had some{_some(package_ids)}")


def behind(site: Site, place: str, package_ids: list[str]) -> CatalogRefused:
    return missing(
        site, place, f"lacks {counted(len(package_ids), 'package')} that this site holds{_some(package_ids)}"
    )


def foreign(site: Site, place: str) -> CatalogRefused:
    return missing(site, place, "has packages, but none of them is in this site")


def unfinished(site: Site, marker: Marker) -> CatalogRefused:
    return CatalogRefused(
        f"The catalog ({marker.place}) is not whole: 'muniment {marker.unfinished}' is at work on it, or did not "
        f"finish. Wait for it, or run it again. {_remedy(site)}"
    )


def damaged(site: Site, place: str, cause: str) -> CatalogDamaged:
    return CatalogDamaged(
        f"The catalog ({place}) is damaged: {cause.rstrip('.')}. {_remedy(site)} "
        "Both keep a damaged SQLite file aside; with PostgreSQL, name an empty database first."
    )


def unreadable_value() -> CatalogDamaged:
    return CatalogDamaged(
        "The catalog is damaged: a value in it cannot be read. Stop the daemon, and get the catalog back with "
        "'muniment import-catalog BACKUP/catalog.db' if you have a backup, and then with 'muniment rebuild'."
    )


def _some(package_ids: list[str]) -> str:
    return f", such as {', '.join(package_ids[:3])}" if package_ids else ""


def _check_setting(site: Site, place: str) -> str:
    if site.settings.catalog.url is None:
        return f"If the service keeps it in PostgreSQL, set {_SETTING}, here too."
    advice = f"Check {_SETTING}."
    if place != DEFAULT_PLACE and (site.root / DEFAULT_PLACE).exists():
        advice += f" To move the catalog there, run 'muniment import-catalog {DEFAULT_PLACE}' in the site."
    return advice


def _remedy(site: Site) -> str:
    command = f"muniment --site {shlex.quote(str(site.root))}"
    return (
        f"To get the catalog back, stop the daemon, and run '{command} import-catalog BACKUP/catalog.db' "
        f"if you have a backup. Then, or with no backup, run '{command} rebuild'."
    )
