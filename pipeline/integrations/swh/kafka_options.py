"""What the journal's consumer is set to, and which setting to mend when the brokers refuse it."""

import logging
from typing import TYPE_CHECKING, Any

from pipeline.settings.swh import SwhSettings

if TYPE_CHECKING:
    from confluent_kafka import KafkaError


def consumer_options(settings: SwhSettings) -> dict[str, Any]:
    """librdkafka's options. The group is never chosen for the site: under another, it would lose its offsets."""
    options: dict[str, Any] = {"bootstrap.servers": ",".join(settings.brokers), "group.id": settings.group}
    options |= {"queued.max.messages.kbytes": 32768, "fetch.queue.backoff.ms": 10, "message.max.bytes": 500 << 20}
    if settings.user:
        options |= {"security.protocol": "SASL_SSL", "sasl.mechanism": "SCRAM-SHA-512", "sasl.username": settings.user}
        options["sasl.password"] = settings.password.get_secret_value() if settings.password else ""
    fixed = {"enable.auto.commit": False, "enable.partition.eof": True, "auto.offset.reset": "earliest"}
    return options | settings.kafka | fixed | {"logger": logging.getLogger("kafka")}


def is_refusal(error: "KafkaError") -> bool:
    """Whether the brokers answer, and deny this account something."""
    from confluent_kafka import KafkaError

    return error.code() in (
        KafkaError.GROUP_AUTHORIZATION_FAILED,
        KafkaError.TOPIC_AUTHORIZATION_FAILED,
        KafkaError.SASL_AUTHENTICATION_FAILED,
        KafkaError._AUTHENTICATION,
    )


def advice(settings: SwhSettings, error: "KafkaError") -> str:
    """The client's error, and what to do about it."""
    from confluent_kafka import KafkaError

    said = f"{error.str().rstrip('.')}."
    if error.code() == KafkaError.GROUP_AUTHORIZATION_FAILED:
        return f"{said} {_group_advice(settings)}"
    if error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
        return (
            f"{said} Check swh.topic_prefix and swh.privileged, or ask the brokers' operator for the right to read it."
        )
    if error.code() in (KafkaError._AUTHENTICATION, KafkaError.SASL_AUTHENTICATION_FAILED):
        return f"{said} Check swh.user and swh.password."
    return f"{said} Check swh.brokers{', swh.user and swh.password' if settings.user else ''}."


def _group_advice(settings: SwhSettings) -> str:
    options = consumer_options(settings)
    group, user = options["group.id"], options.get("sasl.username")
    setting = "group.id under swh.kafka" if "group.id" in settings.kafka else "swh.group"
    refused = f"The brokers do not let this account use the consumer group '{group}'."
    if user and group.startswith(f"{user}-"):
        return f"{refused} Ask their operator to grant it. Under another {setting}, the journal is read from its start."
    prefix = f"{user or '<user>'}-"
    return (
        f"{refused} A Software Heritage account may only use groups that start with '{prefix}'. "
        f"Set {setting} to {prefix}{group}."
    )
