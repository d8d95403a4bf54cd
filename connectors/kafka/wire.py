"""The requests that we send to brokers ourselves, to get a partition's bytes as they are stored.

aiokafka documents no way to do that, so this file and `messages.py` use its protocol classes, and
pyproject.toml holds it to the versions that were tested.
"""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing, suppress
from typing import Any, NamedTuple

import aiokafka.client
from aiokafka import TopicPartition, errors
from aiokafka.client import AIOKafkaClient
from aiokafka.conn import create_conn
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.protocol.offset import OffsetRequest

from streamcore.connectors.kafka.client import ClientSettings
from streamcore.connectors.kafka.messages import Messages, decode_batches

EARLIEST = -2
LATEST = -1
REQUEST_SECONDS = 15
_CONNECT_SECONDS = 6
_READ_COMMITTED = 1
_LEAST_FETCH = 2**20
_FETCH_WAIT_MS = 500
"""We ask for no least size, so a broker waits only for tiered storage. Before Kafka 3.8, this limits that."""
# Kafka calls these retriable, but aiokafka does not know them, or does not say so.
_RETRIABLE = {
    9: "REPLICA_NOT_AVAILABLE",
    74: "FENCED_LEADER_EPOCH",
    75: "UNKNOWN_LEADER_EPOCH",
    78: "OFFSET_NOT_AVAILABLE",
    100: "UNKNOWN_TOPIC_ID",
    103: "INCONSISTENT_TOPIC_ID",
}
# A new producer does not get these, and `Cluster.send` makes one after any failed delivery.
_OUT_OF_STEP = (
    errors.OutOfOrderSequenceNumber,
    errors.UnknownProducerId,
    errors.ProducerFenced,
    errors.ProducerClosed,
)


_our_topics: set[str] = set()


class Fetched(NamedTuple):
    """A broker's reply for one partition."""

    messages: Messages
    end: int
    """Where the partition's committed messages ended at the time."""


class Brokers:
    """Connections to a cluster's brokers. A request goes to its partition's leader, and is tried once."""

    def __init__(self, settings: ClientSettings) -> None:
        self._settings = settings
        self._turn = 0
        self._client = AIOKafkaClient(**settings.keywords(), request_timeout_ms=REQUEST_SECONDS * 1000)

    async def start(self) -> None:
        await self._client.bootstrap()

    async def stop(self) -> None:
        await self._client.close()

    async def why_unreachable(self) -> BaseException | None:
        """aiokafka would only say that it failed, not why."""
        keywords = self._settings.keywords()

        async def attempt(server: str) -> None:
            host, _, port = server.rpartition(":")
            connecting = create_conn(host.strip("[]"), int(port), **keywords)
            async with asyncio.timeout(_CONNECT_SECONDS):
                with closing(await connecting) as connection:
                    # A broker that wants a login hangs up here. One that refused a token lists no brokers.
                    if not (await connection.send(MetadataRequest([]))).brokers:
                        raise errors.KafkaConnectionError(server)

        failures = await asyncio.gather(
            *map(attempt, keywords.pop("bootstrap_servers")), return_exceptions=True
        )
        return failures[0] if all(failures) else None

    async def partitions(self, topic: str) -> int:
        """The number of partitions, or 0 if the topic does not exist. Asking does not create it."""
        _never_create_on_demand(topic)
        request = MetadataRequest([topic], allow_auto_topic_creation=False)
        try:
            reply = await self._client.send(self._client.get_random_node(), request)
        except errors.KafkaError:
            await self._refresh_metadata()
            raise
        for code, *_, partitions in reply.topics:
            if code not in (0, errors.UnknownTopicOrPartitionError.errno):
                raise _error(code, topic)
            return len(partitions)
        return 0

    async def offsets(self, topic: str, partitions: Iterable[int], which: int) -> dict[int, int]:
        """The `EARLIEST` or `LATEST` offsets, of those partitions whose leaders answer."""

        def request(led: list[int]) -> Any:
            return OffsetRequest(-1, _READ_COMMITTED, [(topic, [(partition, which) for partition in led])])

        return {found[0]: found[3] for found in await self._ask(topic, partitions, request)}

    async def fetch(self, topic: str, offsets: Mapping[int, int], room: int) -> dict[int, Fetched]:
        """About `room` bytes of messages from these offsets on, of the partitions whose leaders answer."""
        each = max(_LEAST_FETCH, room // len(offsets))
        self._turn += 1

        def request(led: list[int]) -> Any:
            # Only the first partition is sure to get a batch that is larger than was asked for.
            first = self._turn % len(led)
            wanted = [(partition, offsets[partition], each) for partition in led[first:] + led[:first]]
            most = room * len(led) // len(offsets)
            return FetchRequest(_FETCH_WAIT_MS, 0, most, _READ_COMMITTED, [(topic, wanted)])

        fetched = {}
        for partition, code, _, end, *more, data in await self._ask(topic, offsets, request):
            offset = offsets[partition]
            if not code:
                # Newer versions of the reply put the log's start offset before the aborted transactions.
                aborted = more[min(1, len(more) - 1)] or ()
                fetched[partition] = Fetched(decode_batches(data or b"", offset, aborted, each), end)
            elif (start := (await self.offsets(topic, [partition], EARLIEST)).get(partition)) is not None:
                if start <= offset:
                    raise errors.OffsetOutOfRangeError(f"{topic}, partition {partition} ends before {offset}")
                fetched[partition] = Fetched(Messages.of([], start, start), start)
        return fetched

    async def _refresh_metadata(self) -> None:
        if not await self._client.force_metadata_update():
            with suppress(errors.KafkaError):  # All the brokers that we knew of may have moved.
                await self._client.bootstrap()

    async def _ask(self, topic: str, partitions: Iterable[int], request: Callable[[list[int]], Any]) -> Any:
        """The replies for the partitions, without those that are worth asking for again."""
        await self._client.add_topic(topic)
        led = defaultdict(list)
        replies: list[Any] = []
        for partition in partitions:
            led[self._client.cluster.leader_for_partition(TopicPartition(topic, partition))].append(partition)
        asking = (self._client.send(node, request(led[node])) for node in led if node not in (None, -1))
        for reply in await asyncio.gather(*asking, return_exceptions=True):
            if isinstance(reply, BaseException):
                _raise_unless_passing(reply)
                continue
            replies += _usable_partitions(reply, topic)
        if len(replies) < sum(map(len, led.values())):
            if topic in self._client.cluster.unauthorized_topics:
                raise errors.TopicAuthorizationFailedError(topic)
            await self._refresh_metadata()
        return replies


def is_passing(error: BaseException) -> bool:
    """Whether the same request may succeed later."""
    kinds = TimeoutError, errors.KafkaTimeoutError, *_OUT_OF_STEP
    return isinstance(error, kinds) or getattr(error, "retriable", False)


async def learn_partition(producer: Any, topic: str, partition: int) -> None:
    """A producer would refuse a new partition for up to five minutes."""
    if partition not in await producer.partitions_for(topic):
        await producer.client.force_metadata_update()
    if partition not in await producer.partitions_for(topic):
        raise errors.UnknownTopicOrPartitionError(topic)


def _never_create_on_demand(topic: str) -> None:
    """A broker may create any topic that a client asks about, and so bring a deleted one back, empty.

    aiokafka has no setting against that, and Faust makes clients of its own. So from now on, every request
    for metadata that this process makes about the topic forbids it.
    """
    _our_topics.add(topic)
    aiokafka.client.MetadataRequest = _metadata_request


def _metadata_request(topics: list[str] | None) -> Any:
    return MetadataRequest(topics, allow_auto_topic_creation=_our_topics.isdisjoint(topics or ()))


def _usable_partitions(reply: Any, topic: str) -> list[Any]:
    """The reply's entries for partitions, without those whose error may pass."""
    usable = []
    for _, entries in reply.topics:
        for entry in entries:
            code = entry[1]
            if code in (0, errors.OffsetOutOfRangeError.errno):
                usable.append(entry)
            else:
                _raise_unless_passing(_error(code, topic))
    return usable


def _raise_unless_passing(error: BaseException) -> None:
    if not is_passing(error):
        raise error


def _error(code: int, topic: str) -> Exception:
    kind = errors.LeaderNotAvailableError if code in _RETRIABLE else errors.for_code(code)
    error: Exception = kind(f"{topic} (error {_RETRIABLE.get(code, code)})")
    return error
