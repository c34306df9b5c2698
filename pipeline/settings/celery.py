import re
from collections.abc import Collection
from typing import Any

from pydantic import Field, SecretStr

from pipeline.base.yaml_file import Keys
from pipeline.settings.section import Section

TRANSPORT_OPTIONS = ("celery", "transport_options")
_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_WHOLE_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,17})")
_FRACTION = re.compile(r"-?(0|[1-9][0-9]*)?\.[0-9]+|-?[0-9]+(\.[0-9]+)?e[-+][0-9]+")
_SECRET_KEYS = ("password", "token", "key", "secret")
_TEXT_KEYS = ("name", "prefix", "_id")


class CelerySettings(Section):
    """Running the steps on other machines."""

    broker: SecretStr | None = Field(default=None, description="A redis://, amqp:// or sqs:// URL. Unset: no Celery.")
    queue_prefix: str = Field(default="muniment", pattern=r"^[\w-]+$", description="Tells apart sites on one broker.")
    transport_options: dict[str, Any] = Field(
        default_factory=dict,
        description="Passed to Celery, such as SQS's region. Numbers, true, false and nested values keep their types.",
    )


def with_types(value: Any, keys: Keys, quoted: Collection[Keys], name: str = "") -> Any:
    """Turn the text of a transport option into the numbers and booleans that it spells, at any depth.

    Celery's transports convert nothing, and we have no list of their options. What is in quotes stays text, as does
    a secret or a name that happens to be all digits. `keys` is the value's place in the document that `quoted` is from.
    """
    if isinstance(value, list):
        return [with_types(item, (*keys, index), quoted, name) for index, item in enumerate(value)]
    if isinstance(value, dict):
        # Some options, such as SQS's backoff_policy, are tables by number.
        return {
            int(key) if name and _WHOLE_NUMBER.fullmatch(key) else key: with_types(item, (*keys, key), quoted, key)
            for key, item in value.items()
        }
    if not isinstance(value, str) or keys in quoted or name.endswith(_SECRET_KEYS):
        return value
    if value.lower() in _BOOLEANS:
        return _BOOLEANS[value.lower()]
    if name.endswith(_TEXT_KEYS):
        return value
    if _WHOLE_NUMBER.fullmatch(value):
        return int(value)
    return float(value) if _FRACTION.fullmatch(value) else value
