from pydantic import Field, SecretStr

from pipeline.settings.section import Section


class CelerySettings(Section):
    """Running the steps on other machines."""

    broker: SecretStr | None = Field(default=None, description="A redis://, amqp:// or sqs:// URL. Unset: no Celery.")
    queue_prefix: str = Field(default="muniment", pattern=r"^[\w-]+$", description="Tells apart sites on one broker.")
    transport_options: dict[str, str] = Field(
        default_factory=dict, description="Passed to Celery, such as SQS's region."
    )
