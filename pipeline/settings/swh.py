from typing import Literal

from pydantic import Field, SecretStr

from pipeline.settings.section import Duration, Section, SitePath, Size


class SwhSettings(Section):
    """Archiving Software Heritage."""

    format: Literal["orc", "msgpack"] = Field(default="orc", description="The packs' format. PRONOM knows only ORC.")
    max_size: Size = Field(
        default=500 * 10**6, gt=0, le=900 * 10**6, description="A pack closes before its objects outgrow this."
    )
    max_objects: int = Field(default=100_000, gt=0, le=100_000, description="A pack closes at this many objects.")
    max_age: Duration = Field(default=3600, gt=0, description="A pack closes this long after its first object came.")
    max_object_size: Size = Field(default=200 * 10**6, gt=0, le=900 * 10**6, description="A larger one is set aside.")
    brokers: list[str] = Field(default_factory=list, description="The journal's Kafka brokers, each as host:port.")
    group: str = Field(
        default="muniment",
        description="The consumer group that keeps the offsets. Software Heritage's brokers need one that starts "
        "with your user and a dash.",
    )
    topic_prefix: str = Field(default="swh.journal.objects", description="What comes before a topic's object type.")
    privileged: bool = Field(default=False, description="Read revisions and releases from the topics that have names.")
    user: str | None = Field(default=None, description="With a user, the brokers are reached by TLS and SCRAM-SHA-512.")
    password: SecretStr | None = Field(default=None, description="That user's password.")
    kafka: dict[str, str] = Field(default_factory=dict, description="Further librdkafka options.")
    objects_path: SitePath | None = Field(default=None, description="The directory that holds the contents' bytes.")
    objects_url: str | None = Field(default=None, pattern="^https?://", description="Or the address that serves them.")
    objects_layout: str = Field(
        default="{sha1}", description="A content's place in either, such as `{sha1[0:2]}/{sha1}`. It may be gzipped."
    )
