from typing import Literal

from pydantic import Field

from pipeline.settings.section import Section, SitePath


class StoreSettings(Section):
    """Where AIPs are kept."""

    path: SitePath | None = Field(default=None, description="The store's folder. By default, store/ in the site.")
    format: Literal["zip", "folder"] = Field(default="zip", description="An uncompressed ZIP64, or a plain folder.")
