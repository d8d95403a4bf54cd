"""The few things that we ask of a Kafka cluster."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import closing, suppress
from typing import Any, Protocol, TypeVar

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition, errors
from aiokafka.admin import AIOKafkaAdminClient, NewPartitions, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.conn import create_conn
from aiokafka.protocol.metadata import MetadataRequest

from streamcore.connectors.kafka.client import ClientSettings
from streamcore.errors import InputError, phrase

Out = TypeVar("Out")

log = logging.getLogger("streamcore.kafka")

FOREVER = {"retention.ms": "-1", "retention.bytes": "-1", "cleanup.policy": "delete"}
_CONNECT_SECONDS, _APPEAR_SECONDS = 6, 1.5
_USUAL_LIMIT, _FRAMING = 1_000_000, 512


class Message(Protocol):
    """What aiokafka's and Faust's messages share."""

    offset: int
    value: bytes | None


class Cluster:
    """Once it is connected, it waits `patience` seconds for a broker that has gone, as in a restart."""

    def __init__(self, client: ClientSettings, patience: float = 120) -> None:
        self.client, self.patience = client, patience
        self._admin: Any = None
        self._consumer: Any = None
        self._producer: Any = None
        self._reading, self._connecting = asyncio.Lock(), asyncio.Lock()
        self._place: tuple[str, int, int] | None = None

    async def __aenter__(self) -> "Cluster":
        await self._require_reachable()
        try:
            self._admin = AIOKafkaAdminClient(**self.client.keywords(), request_timeout_ms=15_000)
            await self._admin.start()
            self._consumer = AIOKafkaConsumer(
                **self.client.keywords(),
                auto_offset_reset="earliest",
                isolation_level="read_committed",
                fetch_max_wait_ms=20,
                request_timeout_ms=15_000,
            )
            await self._consumer.start()
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *_: Any) -> None:
        stops = [client.stop for client in (self._producer, self._consumer) if client]
        for stop in stops + ([self._admin.close] if self._admin else []):
            with suppress(TimeoutError, errors.KafkaError, asyncio.CancelledError):
                await asyncio.wait_for(stop(), 5)

    async def topics(self) -> list[str]:
        """To ask for one topic by name would make many brokers create it."""
        return list(await self.patiently(self._admin.list_topics))

    async def require(self, topic: str) -> None:
        """A topic that was created a moment ago may not be listed yet."""
        deadline = time.monotonic() + _APPEAR_SECONDS
        while topic not in await self.topics():
            if time.monotonic() > deadline:
                raise InputError(
                    f'the topic "{topic}" does not exist on {self.client.name}, or you may not see it',
                    phrase("Check {topic}, or fill it with `streamcore kafka produce`."),
                )
            await asyncio.sleep(0.25)

    async def partitions(self, topic: str) -> int:
        async def count() -> int:
            (found,) = await self._admin.describe_topics([topic])
            if found["error_code"]:
                raise errors.for_code(found["error_code"])(topic)
            return len(found["partitions"])

        return await self.patiently(count)

    async def create(self, topic: str, partitions: int, settings: dict[str, str]) -> None:
        """Unless it exists."""
        if topic not in await self.topics():
            replicas = min(3, len((await self._admin.describe_cluster())["brokers"]))
            answer = await self._admin.create_topics(
                [NewTopic(topic, partitions, replicas, topic_configs=settings)]
            )
            _, code, *reason = answer.topic_errors[0]
            if code not in (0, errors.TopicAlreadyExistsError.errno):
                why = str(reason[0] if reason and reason[0] else errors.for_code(code).__name__).rstrip(".")
                raise InputError(f'the topic "{topic}" cannot be created: {why}. Ask for it to be created.')
            deadline = time.monotonic() + self.patience
            while topic not in await self.topics() and time.monotonic() < deadline:
                await asyncio.sleep(0.05)

    async def widen(self, topic: str, partitions: int) -> None:
        if await self.partitions(topic) < partitions:
            with suppress(errors.InvalidPartitionsError):  # Another worker was quicker.
                await self._admin.create_partitions({topic: NewPartitions(partitions)})

    async def message_limit(self, topic: str) -> int:
        """The most bytes that a message's value may take."""
        limit, name = _USUAL_LIMIT, "max.message.bytes"
        with suppress(errors.KafkaError):  # Not every broker tells, nor to every user.
            resource = ConfigResource(ConfigResourceType.TOPIC, topic, {name: None})
            (answer,) = await self._admin.describe_configs([resource])
            limit = next((int(entry[1]) for entry in answer.resources[0][4] if entry[0] == name), limit)
        return limit - _FRAMING

    async def start(self, topic: str, partition: int) -> int:
        """The first offset that retention has not deleted."""
        return await self._offset(self._consumer.beginning_offsets, topic, partition)

    async def end(self, topic: str, partition: int, known: int = 0) -> int:
        """The offset that the next message will get. That is cheap to find if it is still `known`."""
        end = await self._offset(self._consumer.end_offsets, topic, partition)
        # Some brokers count the last batch of messages as one message.
        return known if end <= known else max(end, (await self._fetch(topic, partition, end - 1))[1])

    async def ends(self, topic: str) -> list[int]:
        return [await self.end(topic, partition) for partition in range(await self.partitions(topic))]

    async def read(
        self, topic: str, partition: int, start: int, stop: int
    ) -> AsyncIterator[Sequence[Message]]:
        """The messages from `start` to before `stop`, which is at most the partition's end."""
        while start < stop:
            messages, following = await self._fetch(topic, partition, start)
            yield [message for message in messages if start <= message.offset < stop]
            start = following

    async def send(self, topic: str, partition: int, key: bytes | None, value: bytes) -> Awaitable[Any]:
        """Queue a message. What is returned completes when all replicas have it."""
        async with self._connecting:
            self._producer = self._producer or await self._new_producer()
        if partition not in await self._producer.partitions_for(topic):
            await self._producer.client.force_metadata_update()
        return await self._producer.send(topic, value, key, partition)  # type: ignore[no-any-return]

    async def patiently(self, ask: Callable[[], Awaitable[Out]]) -> Out:
        """The answer to a request that is safe to repeat."""
        began, told = time.monotonic(), False
        while True:
            try:
                return await ask()
            except (TimeoutError, errors.KafkaError) as error:
                passing = isinstance(error, TimeoutError | errors.KafkaTimeoutError) or error.retriable
                if not passing or time.monotonic() - began > self.patience:
                    raise
                if not told and time.monotonic() - began > 5:
                    told = True
                    log.warning("%s does not answer. Still trying.", self.client.name)
                await asyncio.sleep(0.2)

    async def _offset(self, ask: Callable[..., Any], topic: str, partition: int) -> int:
        place = TopicPartition(topic, partition)
        async with self._reading:
            self._assign(place)
            return int((await self.patiently(lambda: ask([place])))[place])

    async def _fetch(self, topic: str, partition: int, offset: int) -> tuple[list[Message], int]:
        """Some messages from `offset`, which is before the end, and the offset to go on from."""
        place = TopicPartition(topic, partition)

        async def ask() -> tuple[list[Message], int]:
            # Transactions and retention leave stretches of offsets without a message.
            for _ in range(20):
                messages = (await self._consumer.getmany(timeout_ms=100)).get(place, [])
                following = await asyncio.wait_for(self._consumer.position(place), 15)
                if following > offset:
                    return messages, following
            raise errors.KafkaTimeoutError(f"{topic}, partition {partition}: offset {offset} cannot be read")

        async with self._reading:
            self._assign(place)
            if self._place != (topic, partition, offset):
                self._consumer.seek(place, offset)
                self._consumer.resume(place)
            self._place = None
            messages, following = await self.patiently(ask)
            self._place = (topic, partition, following)
            return messages, following

    def _assign(self, place: Any) -> None:
        if self._consumer.assignment() != {place}:
            self._consumer.assign([place])
            self._consumer.pause(place)
            self._place = None

    async def _new_producer(self) -> Any:
        async def started(idempotent: bool) -> Any:
            producer = AIOKafkaProducer(
                **self.client.keywords(),
                acks="all",
                enable_idempotence=idempotent,
                max_request_size=2**27,
                max_batch_size=1,  # The broker's limit is on a batch, so each message travels alone.
            )
            try:
                await producer.start()
            except BaseException:
                await producer.stop()
                raise
            return producer

        try:
            return await self.patiently(lambda: started(True))
        except errors.KafkaError:  # The broker lacks idempotence, or does not grant it.
            return await started(False)

    async def _require_reachable(self) -> None:
        """aiokafka would only say that it failed, not why."""
        keywords = self.client.keywords()

        async def attempt(server: str) -> None:
            host, _, port = server.rpartition(":")
            connecting = create_conn(host.strip("[]"), int(port), **keywords)
            async with asyncio.timeout(_CONNECT_SECONDS):
                with closing(await connecting) as connection:
                    await connection.send(MetadataRequest([]))  # A broker that wants a login hangs up here.

        servers = keywords.pop("bootstrap_servers")
        failures = await asyncio.gather(*map(attempt, servers), return_exceptions=True)
        if all(failures):
            raise InputError(_why_unreachable(self.client, failures[0]))


def _why_unreachable(client: ClientSettings, error: BaseException | None) -> str:
    if isinstance(error, errors.BrokerResponseError) and client.login:
        return f"{client.name} refused the SASL login. Check sasl.mechanism, sasl.username and sasl.password."
    if verdict := getattr(error, "verify_message", None):
        return (
            f"the certificate of {client.name} is not trusted: {verdict.rstrip('.')}. Check ssl.ca.location."
        )
    why = "no answer" if isinstance(error, TimeoutError) else "the connection was closed"
    if isinstance(error, OSError) and error.strerror:
        why = "connection refused" if isinstance(error, ConnectionRefusedError) else error.strerror
    cure = "Check {broker}, and that it takes security.protocol={} (see {client_config})."
    return phrase("cannot reach a Kafka broker at {} ({}). " + cure, client.name, why, client.protocol)
