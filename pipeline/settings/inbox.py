from typing import Self

from pydantic import Field, field_validator, model_validator

from pipeline.base.plain_paths import is_plain_absolute_path, is_plain_path
from pipeline.settings.replicas import IrodsSettings
from pipeline.settings.section import Duration, Section
from pipeline.settings.seda import AgencySettings


class InboxSettings(Section):
    """The iRODS collection in which agencies deposit."""

    irods: IrodsSettings | None = Field(
        default=None,
        description="The server, the account and the inbox's collection, with the keys of an iRODS replica target. "
        "Without it, there is no inbox.",
    )
    sips: str | None = Field(
        default=None, description="The collection that SIPs are put in. By default seda-sips, in the account's home."
    )
    workflow: str = Field(default="irods-to-vitam", description="The workflow that its deposits follow.")
    interval: Duration = Field(default=30, gt=0, description="The time between two looks at the inbox.")
    settle: Duration = Field(default=120, description="How long a deposit must be seen unchanged to count as complete.")
    delete: bool = Field(default=False, description="Delete the original and its SIPs once VITAM has archived them.")
    delete_refused_sips: bool | None = Field(
        default=None,
        description="Delete the SIPs of a refused deposit once its agency has mended or withdrawn it. "
        "By default, as delete says.",
    )
    agencies: dict[str, AgencySettings] = Field(
        default={},
        description="By the name of its collection in the inbox, each agency's accounts and SEDA header. "
        "With any, the deposit of an account that none of them names is refused.",
    )

    def accounts_of(self, agency: str) -> set[str]:
        """An agency's accounts, each as name#zone."""
        zone = self.irods.zone if self.irods else ""
        return {name if "#" in name else f"{name}#{zone}" for name in self.agencies[agency].accounts or [agency]}

    @property
    def clears_refused_sips(self) -> bool:
        return self.delete if self.delete_refused_sips is None else self.delete_refused_sips

    @property
    def sip_collection(self) -> str:
        assert self.irods
        return (self.sips or f"/{self.irods.zone}/home/{self.irods.user}/seda-sips").rstrip("/")

    @field_validator("agencies", mode="before")
    @classmethod
    def _name_collections(cls, agencies: object) -> object:
        if not isinstance(agencies, dict):
            return agencies
        for name in map(str, agencies):
            if "/" in name or name.startswith(".") or not is_plain_path(name):
                raise ValueError(
                    f"'{name}' must be the name of a collection at the top of the inbox, such as town-hall"
                )
        return {str(name): agency or {} for name, agency in agencies.items()}

    @model_validator(mode="after")
    def _sips_lie_apart(self) -> Self:
        if self.irods:
            if not is_plain_absolute_path(self.sip_collection):
                raise ValueError("sips must be a full path, such as /tempZone/home/muniment/seda-sips")
            if f"{self.sip_collection}/".startswith(f"{self.irods.collection}/"):
                raise ValueError("the SIPs would be taken for deposits. Set sips to a collection outside the inbox")
        return self
