from pydantic import Field

from pipeline.settings.section import Section, SitePath


class PreflightSettings(Section):
    """What SIPs are checked against before they are sent."""

    referentials: SitePath | None = Field(
        default=None,
        description="A folder of VITAM's exports: agencies and rules (CSV), ingest contracts and your context (JSON).",
    )
    schemas: SitePath | None = Field(default=None, description="A folder of SEDA XSDs, best VITAM's own variants.")
    classification_levels: list[str] = Field(
        default=["Non protégé", "Secret Défense", "Confidentiel Défense"],
        description="The values of ClassificationLevel that your VITAM is set up for. By default, those it ships with.",
    )
