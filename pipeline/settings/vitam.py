from typing import Literal

from pydantic import Field

from pipeline.settings.section import Section


class SedaSettings(Section):
    """What the SEDA manifest declares. VITAM must know the agreement and the agencies."""

    version: Literal["2.1", "2.2", "2.3"] = Field(default="2.1", description="The version of SEDA.")
    archival_agreement: str = Field(default="UNSET", description="The identifier of the ingest contract.")
    archival_agency: str = Field(default="UNSET", description="The agency that keeps the archives.")
    transferring_agency: str = Field(default="UNSET", description="The agency that sends them.")
    originating_agency: str = Field(default="UNSET", description="The agency that produced them.")
    submission_agency: str | None = Field(default=None, description="The agency that submits them, if it differs.")


class VitamSettings(Section):
    """The VITAM that receives the SIPs."""

    url: str | None = Field(
        default=None, description="The address of ingest-external. Without it, SIPs stay in outbox/."
    )
