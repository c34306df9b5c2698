"""`replicas:` maps a name of your choice to a target's settings. Its `kind` says which settings those are."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, ValidationInfo, field_validator, model_validator

from pipeline.errors import suggestion
from pipeline.settings.section import Duration, Section, SitePath, Size


class TargetSettings(Section):
    """What every kind of target has."""

    timeout: Duration = Field(default=60, gt=0, description="How long a transfer may stand still before it is ended.")
    min_speed: Size = Field(
        default=1_000_000,
        gt=0,
        description="Bytes a second. A block, or a checksum on the server, has its size over this on top of timeout.",
    )


class IrodsSettings(TargetSettings):
    """A collection in an iRODS zone."""

    kind: Literal["irods"] = Field(default="irods", description="The kind of target.")
    host: str = Field(min_length=1, description="The server's name, as in its certificate.")
    port: int = Field(default=1247, ge=1, le=65535, description="The server's port.")
    zone: str = Field(min_length=1, description="The user's zone.")
    user: str = Field(min_length=1, description="The user, who must own the collection.")
    password: SecretStr = Field(description="The user's password. Or name a file that holds it, in password_file.")
    authentication: Literal["native", "pam_password"] = Field(default="native", description="PAM needs TLS.")
    collection: str = Field(description="The collection's full path, such as /tempZone/home/alice/aips.")
    resource: str | None = Field(default=None, description="The root resource to write to. By default, the server's.")
    tls: bool = Field(default=True, description="Require TLS, and verify the certificate. If false, plain TCP.")
    ca_file: SitePath | None = Field(default=None, description="The authority to trust. By default, the system's.")

    @field_validator("collection")
    @classmethod
    def _absolute(cls, path: str) -> str:
        first, *parts = path.rstrip("/").split("/")
        if first or not parts or any(part in ("", ".", "..") for part in parts):
            raise ValueError("it must be a full path, such as /tempZone/home/alice/aips")
        return path.rstrip("/")

    @model_validator(mode="after")
    def _pam_needs_tls(self) -> Self:
        if self.authentication == "pam_password" and not self.tls:
            raise ValueError("pam_password sends the password itself, so it needs 'tls: true'")
        return self


KINDS: dict[str, type[TargetSettings]] = {"irods": IrodsSettings}


def _of_its_kind(given: Any, info: ValidationInfo) -> Any:
    if isinstance(given, TargetSettings):
        return given
    if not isinstance(given, dict) or not given.get("kind"):
        raise ValueError(f"it needs a 'kind:' line, indented below it: {', '.join(KINDS)}")
    if (kind := str(given["kind"])) not in KINDS:
        raise ValueError(f"there is no kind '{kind}'. {suggestion(kind, KINDS)}")
    return KINDS[kind].model_validate(given, context=info.context)


def _well_named(targets: dict[str, Any]) -> dict[str, Any]:
    for name in targets:
        if name == "store" or not re.fullmatch(r"\w[\w.-]{0,63}", name):
            raise ValueError(f"'{name}' cannot name a target. Use letters, digits and dashes, and not 'store'")
    return targets


ReplicaSettings = Annotated[IrodsSettings, BeforeValidator(_of_its_kind)]
Replicas = Annotated[dict[str, ReplicaSettings], AfterValidator(_well_named)]
