from pydantic import Field

from pipeline.settings.section import Section


class RepositorySettings(Section):
    """The institution that PREMIS names as responsible."""

    name: str | None = Field(default=None, description="Its name. Without one, PREMIS names only the software.")
    code: str | None = Field(default=None, description="Its identifier, such as an ISIL. By default, its name.")
