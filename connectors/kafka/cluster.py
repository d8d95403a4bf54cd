"""The few things that we ask of a Kafka cluster."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import suppress
from typing import Any, TypeVar

from aiokafka import AIOKafkaProducer, errors
from aiokafka.admin import AIOKafkaAdminClient, NewPartitions, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from streamcore.connectors.kafka import wire
from streamcore.connectors.kafka.client import ClientSettings
from streamcore.connectors.kafka.messages import Messages
from streamcore.errors import InputError, phrase

Out = TypeVar("Out")

log = logging.getLogger("streamcore.kafka")

FOREVER = {"retention.ms": "-1", "retention.bytes": "-1", "cleanup.policy": "delete"}
_APPEAR_SECONDS = 1.5
_SILENT_SECONDS = 5
_READ_BYTES = 2**21
_USUAL_LIMIT = 1_000_000
_FRAMING = 512


class Cluster:
    """Once it is connected, it waits `patience` seconds for a broker that has gone, as in a restart."""

    def __init__(self, client: ClientSettings, patience: float = 120) -> None:
        self.client = client
        self.patience = patience
        self._producer: Any = None
        self._failed_producer: Any = None
        self._connecting = asyncio.Lock()
        self._settings: dict[tuple[str, str], str] = {}

    async def __aenter__(self) -> "Cluster":
        self.brokers = wire.Brokers(self.client)
        if failure := await self.brokers.why_unreachable():
            raise _explain_unreachable(self.client, failure)
        await self.brokers.start()
        return self

    async def __aexit__(self, *_: Any) -> None:
        for client in filter(None, (self._producer, self.brokers)):
            with suppress(asyncio.CancelledError):
                await _stop(client)

    async def exists(self, topic: str) -> bool:
        return bool(await self.patiently(lambda: self.brokers.partitions(topic)))

    async def require(self, topic: str) -> None:
        """A topic that was created a moment ago may not be known to every broker yet."""
        deadline = time.monotonic() + _APPEAR_SECONDS
        while not await self.exists(topic):
            if time.monotonic() > deadline:
                raise InputError(
                    f'the topic "{topic}" does not exist on {self.client.name}',
                    phrase("Check {topic}, or fill it with `streamcore kafka produce`."),
                )
            await asyncio.sleep(0.25)

    async def partitions(self, topic: str, least: int = 1) -> int:
        """The number of partitions. It waits until a broker knows of at least `least`."""

        async def count() -> int:
            if (found := await self.brokers.partitions(topic)) < least:
                raise errors.UnknownTopicOrPartitionError(topic)
            return found

        return await self.patiently(count)

    async def create(self, topic: str, partitions: int, settings: dict[str, str]) -> None:
        """Create the topic, unless it exists."""

        async def create(admin: Any) -> None:
            replicas = min(3, len((await admin.describe_cluster())["brokers"]))
            answer = await admin.create_topics(
                [NewTopic(topic, partitions, replicas, topic_configs=settings)]
            )
            _, code, *reason = answer.topic_errors[0]
            if code not in (0, errors.TopicAlreadyExistsError.errno):
                error = errors.for_code(code)()
                if wire.is_passing(error):
                    raise error
                why = str(reason[0] if reason and reason[0] else type(error).__name__).rstrip(".")
                hint = "Ask the cluster's administrator to create it."
                raise InputError(f'the topic "{topic}" cannot be created: {why}', hint)

        if not await self.exists(topic):
            await self._administer(create)
            await self.partitions(topic)
        elif "cleanup.policy" in settings and "compact" in await self._setting(topic, "cleanup.policy"):
            problem = f'the topic "{topic}" is compacted, so it would lose records that a job needs'
            raise InputError(problem, "Set its cleanup.policy to delete.")

    async def require_no_retention(self, topic: str) -> None:
        for name in ("retention.ms", "retention.bytes"):
            value = await self._setting(topic, name)
            if value not in ("", FOREVER[name]):
                problem = f'the topic "{topic}" has {name}={value}, so it would lose records that a job needs'
                raise InputError(problem, f"Set its {name} to -1.")

    async def widen(self, topic: str, partitions: int) -> None:
        if await self.partitions(topic) < partitions:
            with suppress(errors.InvalidPartitionsError):  # Another worker was quicker.
                await self._administer(
                    lambda admin: admin.create_partitions({topic: NewPartitions(partitions)})
                )
            await self.partitions(topic, partitions)

    async def message_limit(self, topic: str) -> int:
        """The most bytes that a message's value may take."""
        return int(await self._setting(topic, "max.message.bytes") or _USUAL_LIMIT) - _FRAMING

    async def start(self, topic: str, partition: int) -> int:
        """The first offset that retention has not deleted."""
        return await self._offset(topic, partition, wire.EARLIEST)

    async def end(self, topic: str, partition: int, known: int = 0) -> int:
        """The offset after the last committed message. That is cheap to find if it is still `known`."""
        end = await self._offset(topic, partition, wire.LATEST)
        # Some brokers count the last batch of messages as one message.
        return known if end <= known else max(end, (await self._fetch(topic, partition, end - 1)).stop)

    async def ends(self, topic: str) -> list[int]:
        return [await self.end(topic, partition) for partition in range(await self.partitions(topic))]

    async def read(self, topic: str, partition: int, start: int, stop: int) -> AsyncIterator[Messages]:
        """The messages from `start` to before `stop`, which is at most the partition's end."""
        while start < stop:
            messages = await self._fetch(topic, partition, start)
            yield messages.between(start, stop)
            start = messages.stop

    async def send(self, topic: str, partition: int, key: bytes | None, value: bytes) -> Awaitable[Any]:
        """Queue a message. What is returned completes when all replicas that are in step have it."""
        async with self._connecting:
            # A message that aiokafka gives up on leaves a gap in its producer's sequence numbers, and the
            # broker then refuses all that producer's later messages for the partition.
            if self._producer and self._producer is self._failed_producer:
                await _stop(self._producer)
                self._producer = None
            if not self._producer:
                self._producer = await self._new_producer()
            producer = self._producer

        def note_failure(sent: asyncio.Future[Any]) -> None:
            if not sent.cancelled() and sent.exception() and producer is self._producer:
                self._failed_producer = producer

        await wire.learn_partition(producer, topic, partition)
        delivery: asyncio.Future[Any] = await producer.send(topic, value, key, partition)
        delivery.add_done_callback(note_failure)
        return delivery

    async def patiently(self, ask: Callable[[], Awaitable[Out]]) -> Out:
        """Repeat a request, which must be safe to repeat, until it is answered or the patience runs out."""
        began = time.monotonic()
        told = False
        pause = 0.02
        while True:
            try:
                return await ask()
            except (TimeoutError, errors.KafkaError) as error:
                if not wire.is_passing(error) or time.monotonic() - began > self.patience:
                    raise
                if not told and time.monotonic() - began > _SILENT_SECONDS:
                    told = True
                    log.warning("%s. Still trying.", await self._explain_wait(error))
                pause = min(0.5, 2 * pause)
                await asyncio.sleep(pause)

    async def _explain_wait(self, error: BaseException) -> str:
        if isinstance(error, errors.UnknownTopicOrPartitionError) and error.args:
            return f"{self.client.name} does not know the topic {error.args[0]}, which may have been deleted"
        # aiokafka reports a login that has been revoked as a broker that is not ready.
        failure = await self.brokers.why_unreachable()
        if (self.client.login or self.client.tokens) and isinstance(failure, errors.BrokerResponseError):
            return _explain_unreachable(self.client, failure).problem
        return f"{self.client.name} does not answer"

    async def _offset(self, topic: str, partition: int, which: int) -> int:
        async def ask() -> int:
            return _require_answer(await self.brokers.offsets(topic, [partition], which), topic, partition)

        return await self.patiently(ask)

    async def _fetch(self, topic: str, partition: int, offset: int) -> Messages:
        """Some messages from `offset`, which is before the end."""

        async def ask() -> Messages:
            fetched = await self.brokers.fetch(topic, {partition: offset}, _READ_BYTES)
            messages = _require_answer(fetched, topic, partition).messages
            if messages.stop <= offset:  # A new leader has not yet learnt how far the log is committed.
                raise errors.KafkaTimeoutError(
                    f"{topic}, partition {partition}: offset {offset} cannot be read"
                )
            return messages

        return await self.patiently(ask)

    async def _setting(self, topic: str, name: str) -> str:
        if (topic, name) in self._settings:
            return self._settings[topic, name]

        async def describe(admin: Any) -> str:
            (answer,) = await admin.describe_configs(
                [ConfigResource(ConfigResourceType.TOPIC, topic, {name: None})]
            )
            code, _, _, _, entries = answer.resources[0]
            error = errors.for_code(code)()
            if wire.is_passing(error):
                raise error  # This broker has not yet heard of the topic.
            return next((value or "" for key, value, *_ in entries if key == name), "")

        self._settings[topic, name] = ""
        with suppress(errors.KafkaError):  # Some brokers do not show their settings to every user.
            self._settings[topic, name] = await self._administer(describe)
        return self._settings[topic, name]

    async def _administer(self, ask: Callable[[Any], Awaitable[Out]]) -> Out:
        """Each attempt has a new client, since one that is kept goes on asking brokers that have gone."""

        async def attempt() -> Out:
            admin = AIOKafkaAdminClient(
                **self.client.keywords(), request_timeout_ms=wire.REQUEST_SECONDS * 1000
            )
            try:
                await admin.start()
                return await ask(admin)
            finally:
                await admin.close()

        return await self.patiently(attempt)

    async def _new_producer(self) -> Any:
        async def start(idempotent: bool) -> Any:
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
            return await self.patiently(lambda: start(True))
        except errors.KafkaError:  # The broker lacks idempotence, or does not grant it.
            return await start(False)


async def _stop(client: Any) -> None:
    with suppress(TimeoutError, errors.KafkaError):
        await asyncio.wait_for(client.stop(), 5)


def _require_answer(answers: Mapping[int, Out], topic: str, partition: int) -> Out:
    if partition not in answers:
        raise errors.LeaderNotAvailableError(f"{topic}, partition {partition}")
    return answers[partition]


def _explain_unreachable(client: ClientSettings, error: BaseException) -> InputError:
    if isinstance(error, InputError):
        return error
    if client.tokens and isinstance(error, errors.KafkaError):
        problem = f"{client.name} did not accept the OAuth token"
        return InputError(problem, "Check sasl.mechanism, and the token's audience, scope and expiry.")
    if isinstance(error, errors.BrokerResponseError) and client.login:
        problem = f"{client.name} refused the SASL login"
        return InputError(problem, "Check sasl.mechanism, sasl.username and sasl.password.")
    if verdict := getattr(error, "verify_message", None):
        return InputError(
            f"the certificate of {client.name} is not trusted: {verdict}", "Check ssl.ca.location."
        )
    why = "no answer" if isinstance(error, TimeoutError) else "the connection was closed"
    if isinstance(error, OSError) and error.strerror:
        why = "connection refused" if isinstance(error, ConnectionRefusedError) else error.strerror
    hint = "Check {broker}, and that it takes security.protocol={} (see {client_config})."
    return InputError(f"cannot reach a Kafka broker at {client.name} ({why})", phrase(hint, client.protocol))
