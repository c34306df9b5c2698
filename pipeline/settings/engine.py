from typing import Literal

from pydantic import Field, SecretStr

from pipeline.parallel import CORES
from pipeline.settings.section import Duration, Section, Size


class EngineSettings(Section):
    """Watching and scheduling."""

    workers: int = Field(default_factory=lambda: CORES, ge=1, description="Packages at once. By default, one a core.")
    settle: Duration = Field(default=5, description="How long a drop must stay unchanged before it is taken.")
    scan_interval: Duration = Field(default=2, gt=0, description="How often the watched folders are listed.")
    step_timeout: Duration = Field(default=86400, gt=0, description="The time-out of a step that names none.")
    retry_delay: Duration = Field(default=2, gt=0, description="The first wait for a server that is down; it doubles.")
    max_retry_delay: Duration = Field(default=60, gt=0, description="The longest such wait.")
    lease: Duration = Field(default=120, gt=0, description="How long a silent worker keeps its package.")
    min_free: Size = Field(default=100 << 20, description="The room that a package must leave on a disk, or it waits.")


class CelerySettings(Section):
    """Running the steps on other machines."""

    broker: SecretStr | None = Field(default=None, description="A redis://, amqp:// or sqs:// URL. Unset: no Celery.")
    queue_prefix: str = Field(default="muniment", pattern=r"^[\w-]+$", description="Tells apart sites on one broker.")
    transport_options: dict[str, str] = Field(
        default_factory=dict, description="Passed to Celery, such as SQS's region."
    )


class LogSettings(Section):
    """The logs in var/logs/."""

    format: Literal["text", "json"] = Field(default="text", description="How a line is written.")
    max_size: Size = Field(default=20 << 20, gt=0, description="The size at which a log is rotated.")
    keep: int = Field(default=5, ge=1, description="How many rotated files of each log are kept.")


class CatalogSettings(Section):
    """The database that indexes packages, files, events and copies."""

    url: SecretStr | None = Field(
        default=None, description="A postgresql:// URL. By default, SQLite in var/catalog.db."
    )
