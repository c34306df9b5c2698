from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, SecretStr, model_validator

from pipeline.settings.section import Duration, Section, SitePath


def _address(text: str) -> str:
    parts = urlsplit(text)
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.username or parts.query:
        raise ValueError("write it like https://atom.example.org, with no login in it")
    return text.rstrip("/")


class AtomSettings(Section):
    """The AtoM that receives the DIPs, through its SWORD plugin."""

    url: Annotated[str, AfterValidator(_address)] | None = Field(
        default=None, description="AtoM's address. Without it, DIPs stay in outbox/dip/."
    )
    email: str | None = Field(default=None, description="The e-mail address of a user who may create descriptions.")
    password: SecretStr | None = Field(default=None, description="That user's password.")
    slug: str | None = Field(
        default=None,
        description="The description under which DIPs go, unless a package has metadata/accessSystemId.txt.",
    )
    deposit_folder: SitePath | None = Field(
        default=None, description="AtoM's SWORD deposit directory, where it is on this machine or mounted on it."
    )
    rsync_target: str | None = Field(
        default=None,
        pattern=r"^[^-]",
        description="That directory on another machine, as user@host:/path. It needs rsync, and an SSH key.",
    )
    ca_file: SitePath | None = Field(default=None, description="The certificates to trust, for a private authority.")
    timeout: Duration = Field(default=120, gt=0, description="How long to wait for AtoM's answer.")

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.url and not (self.email and self.password):
            raise ValueError("with a url, it needs an email and a password")
        if self.url and bool(self.deposit_folder) == bool(self.rsync_target):
            raise ValueError("with a url, it needs either deposit_folder or rsync_target")
        return self
