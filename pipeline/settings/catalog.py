from pydantic import Field, SecretStr

from pipeline.settings.section import Section


class CatalogSettings(Section):
    """The database that indexes packages, files, events and copies."""

    url: SecretStr | None = Field(
        default=None, description="A postgresql:// URL. By default, SQLite in var/catalog.db."
    )
