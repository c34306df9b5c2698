"""Consumes Software Heritage's Kafka journal. An offset is committed only once all before it is durable."""

import logging
import time
from collections.abc import Callable, Sequence
from contextlib import closing
from typing import TYPE_CHECKING, NamedTuple

from pipeline.base.parallel import spread
from pipeline.errors import Unavailable, UsageError
from pipeline.integrations.swh.kafka_options import advice, consumer_options, is_refusal
from pipeline.integrations.swh.messages import KINDS, RECORDS, Value, decode
from pipeline.integrations.swh.object_store import ObjectStore
from pipeline.integrations.swh.objects import TOMBSTONED, PackRow, Unusable
from pipeline.integrations.swh.packer import Packer
from pipeline.settings.swh import SwhSettings

if TYPE_CHECKING:
    from confluent_kafka import KafkaError

log = logging.getLogger("muniment")
BATCH = 2000
PATIENCE = 30
_BYTES_AT_ONCE = 64 << 20
_OPTIONAL = ("extid", "raw_extrinsic_metadata", "metadata_authority", "metadata_fetcher")
"""An account that reads the other topics may lack the right to these. It then goes on without them."""
_FIRST_TRY = 3
"""Seconds after which a start that gets no answer looks whether it was refused, before it waits in full."""


class JournalMessage(NamedTuple):
    type: str
    key: bytes
    value: bytes | None
    origin: tuple[str, int, int]
    """Topic, partition and offset."""


def pack_messages(messages: Sequence[JournalMessage], packer: Packer, store: ObjectStore) -> None:
    """Pack each object that is not archived yet, with its bytes from `store` if it is a content."""
    decoded: list[tuple[PackRow, Value]] = []
    for message in messages:
        try:
            decoded.append(decode(message.type, message.key, message.value))
        except Unusable as reason:
            packer.put_aside("{}, partition {}, offset {}".format(*message.origin), str(reason), *message[1:3])
    wanted: list[tuple[PackRow, Value, bytes]] = []
    size = 0
    for (row, value), key in zip(decoded, packer.unknown([row for row, _ in decoded]), strict=True):
        if key and row.name.startswith("swh:1:cnt") and row.status != TOMBSTONED:
            wanted.append((row, value, key))
            if isinstance(length := value.get("length"), int) and (size := size + length) > _BYTES_AT_ONCE:
                _pack_contents(wanted, packer, store)
                wanted, size = [], 0
        elif key:
            packer.add(row, key)
    _pack_contents(wanted, packer, store)


def _pack_contents(wanted: list[tuple[PackRow, Value, bytes]], packer: Packer, store: ObjectStore) -> None:
    def fetch(item: tuple[PackRow, Value, bytes]) -> bytes | Unusable:
        try:
            return store.content(item[0].name, item[1])
        except Unusable as reason:
            return reason

    for (row, _, key), body in zip(wanted, spread(fetch, wanted, threads=store.threads), strict=True):
        if isinstance(body, Unusable):
            packer.put_aside(row.name, str(body), row.key, row.message)
        else:
            packer.add(PackRow(row.name, row.status, body, row.key, row.message), key)


def consume(settings: SwhSettings, packer: Packer, follow: bool, tell: Callable[[str], None]) -> None:
    """Pack the journal's messages up to its present end or, with `follow`, until interrupted.

    `tell` hears of the topics that are not read.
    """
    from confluent_kafka import KafkaException

    store = ObjectStore(settings)
    try:
        with closing(_JournalReader(settings, tell)) as reader:
            packer.on_durable = reader.commit
            while follow or reader.behind:
                messages = reader.next_batch(follow)
                while True:
                    try:
                        pack_messages(messages, packer, store)
                        break
                    except Unavailable as error:
                        if not follow:
                            packer.flush()
                            raise
                        log.warning("%s", error)
                        packer.tick()
                        time.sleep(PATIENCE)
                reader.handled(messages)
                packer.tick()
            packer.flush()
    except KafkaException as error:
        packer.on_durable = lambda: None
        packer.flush()
        raise Unavailable(f"The journal cannot be read: {advice(settings, error.args[0])}") from None


class _JournalReader:
    """Reads all the journal's topics in batches.

    Partitions are assigned and not subscribed to: there is one packer, and a restart need not await a rebalance.
    """

    def __init__(self, settings: SwhSettings, tell: Callable[[str], None]) -> None:
        from confluent_kafka import Consumer, KafkaException

        if not settings.brokers:
            raise UsageError("No journal is configured. Set swh.brokers.")
        self._settings, self._tell = settings, tell
        self._refusal: KafkaError | None = None
        self._consumer = Consumer(consumer_options(settings) | {"error_cb": self._note_refusal})
        self._types = {_topic(settings, type): type for type in (*KINDS, *RECORDS)}
        self._forbidden: set[str] = set()
        self._assigned: set[tuple[str, int]] = set()
        self.behind: set[tuple[str, int]] = set()
        self._uncommitted: dict[tuple[str, int], int] = {}
        self._heard = self._listed = time.monotonic()
        try:
            self._start(_FIRST_TRY)
        except KafkaException:
            if self._refusal:
                raise
            self._start(PATIENCE)
        if not self._assigned:
            raise UsageError(
                f"The brokers have no topic such as {_topic(settings, 'content')}. Check swh.topic_prefix."
            )
        if absent := sorted(self._types.keys() - {topic for topic, _ in self._assigned} - self._forbidden):
            tell(f"Not read, since the brokers show this account no such topic: {', '.join(absent)}")

    def _start(self, seconds: float) -> None:
        """Assign the partitions. The client reports a refusal as a time-out, and leaves the true cause in its queue."""
        from confluent_kafka import KafkaException

        try:
            self._assign(seconds)
        except KafkaException as error:
            self._note_refusal(error.args[0])
            # No partition is assigned yet, so the queue holds no message.
            for received in self._consumer.consume(BATCH, 0.2):
                self._note_refusal(received.error())
            raise KafkaException(self._refusal or error.args[0]) from None

    def _note_refusal(self, error: "KafkaError | None") -> None:
        if error is not None and is_refusal(error):
            self._refusal = error

    def _assign(self, seconds: float = PATIENCE) -> None:
        from confluent_kafka import OFFSET_BEGINNING, KafkaException, TopicPartition

        topics = self._consumer.list_topics(timeout=seconds).topics
        readable = (self._types.keys() & topics.keys()) - self._forbidden
        found = {(name, number) for name in readable for number in topics[name].partitions}
        if new := found - self._assigned:
            places = self._consumer.committed([TopicPartition(*place) for place in sorted(new)], timeout=seconds)
            places = [place for place in places if not self._goes_without(place.topic, place.error)]
            new = {(place.topic, place.partition) for place in places}
            # Offsets that were refused are not offsets that were never committed.
            if refused := next((place.error for place in places if place.error and is_refusal(place.error)), None):
                raise KafkaException(refused)
            starts = [
                TopicPartition(p.topic, p.partition, p.offset if p.offset >= 0 else OFFSET_BEGINNING) for p in places
            ]
            self._consumer.incremental_assign(starts)
            self._assigned |= new
            self.behind |= new

    def _goes_without(self, topic: str, error: "KafkaError | None") -> bool:
        """Whether this is an optional topic that the account may not read. If so, it is no longer asked for."""
        from confluent_kafka import KafkaError, TopicPartition

        is_refused = error is not None and error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED
        if is_refused and self._types.get(topic) in _OPTIONAL and topic not in self._forbidden:
            self._forbidden.add(topic)
            self._tell(f"Not read, since this account may not: {topic}. Ask the brokers' operator for the right.")
            if places := {place for place in self._assigned if place[0] == topic}:
                self._consumer.incremental_unassign([TopicPartition(*place) for place in places])
            self._assigned -= places
            self.behind -= places
        return topic in self._forbidden

    def next_batch(self, follow: bool) -> list[JournalMessage]:
        from confluent_kafka import KafkaError, KafkaException

        if follow and time.monotonic() - self._listed > PATIENCE:
            self._listed = time.monotonic()
            try:
                self._assign()
            except KafkaException as error:
                log.warning("The journal does not answer, and will be asked again: %s", error.args[0].str())
        messages = []
        for received in self._consumer.consume(BATCH, 0.2):
            place = (str(received.topic()), received.partition() or 0)
            if (fault := received.error()) is None:
                origin = (*place, received.offset() or 0)
                messages.append(JournalMessage(self._types[place[0]], received.key() or b"", received.value(), origin))
            elif fault.code() == KafkaError._PARTITION_EOF:
                self.behind.discard(place)
            elif not (self._goes_without(place[0], fault) or fault.retriable()):
                raise KafkaException(fault)
            self._heard = time.monotonic()
        if not follow and time.monotonic() - self._heard > PATIENCE * 2:
            raise KafkaException(KafkaError(KafkaError._TIMED_OUT))
        return messages

    def handled(self, messages: Sequence[JournalMessage]) -> None:
        self._uncommitted.update((message.origin[:2], message.origin[2] + 1) for message in messages)
        if messages:
            self._heard = time.monotonic()

    def commit(self) -> None:
        from confluent_kafka import KafkaException, TopicPartition

        if self._uncommitted:
            offsets = [TopicPartition(*place, offset) for place, offset in self._uncommitted.items()]
            try:
                self._consumer.commit(offsets=offsets, asynchronous=False)
                self._uncommitted = {}
            except KafkaException as error:
                log.warning(
                    "Offsets were not committed, so some messages may be read again: %s",
                    advice(self._settings, error.args[0]),
                )

    def close(self) -> None:
        self._consumer.close()


def _topic(settings: SwhSettings, type: str) -> str:
    clear = "_privileged" if settings.privileged and type in ("revision", "release") else ""
    return f"{settings.topic_prefix}{clear}.{type}"
