from typing import Literal

from pydantic import Field

from pipeline.settings.section import Section, SitePath


class RepositorySettings(Section):
    """The institution that PREMIS names as responsible."""

    name: str | None = Field(default=None, description="Its name. Without one, PREMIS names only the software.")
    code: str | None = Field(default=None, description="Its identifier, such as an ISIL. By default, its name.")


class StoreSettings(Section):
    """Where AIPs are kept."""

    path: SitePath | None = Field(default=None, description="The store's folder. By default, store/ in the site.")
    format: Literal["zip", "folder"] = Field(default="zip", description="An uncompressed ZIP64, or a plain folder.")
