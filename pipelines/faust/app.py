"""The worker as a Faust app. Faust shares out the partitions and delivers their messages.

Faust's own bookkeeping of offsets does not serve. It seeks only where something was committed, so a rebalance
can drop a partition's first messages; it stalls at some gaps; and it must hold every message of an open block
to acknowledge it later. So for our topic, `_Consumer` seeks to where the published core-sets end, and commits
that offset itself. Other topics of the same app are left to Faust. No other file uses a private name of
Faust's or aiokafka's.
"""

import asyncio
import signal
from collections.abc import Awaitable, Mapping
from contextlib import suppress
from typing import Any

import faust
from aiokafka import TopicPartition
from aiokafka.errors import KafkaError
from faust.transport.drivers import aiokafka as driver

from streamcore.connectors.kafka.client import ClientSettings
from streamcore.connectors.kafka.topics import TopicNames
from streamcore.pipelines.faust.joining import WorkerRequest
from streamcore.pipelines.faust.worker import Worker

_COMMIT_SECONDS, _IDLE_SECONDS = 0.5, 0.1


class SelectionApp(faust.App):  # type: ignore[misc]
    """A Faust app that hands one topic's messages to a `Worker`."""

    def __init__(self, client: ClientSettings, names: TopicNames, request: WorkerRequest) -> None:
        super().__init__(
            names.core_sets,
            broker=[f"kafka://{server}" for server in client.servers],
            broker_credentials=_credentials(client),
            broker_session_timeout=client.session_timeout,
            broker_heartbeat_interval=client.session_timeout / 10,
            broker_rebalance_timeout=max(30, client.session_timeout),
            broker_request_timeout=max(90, client.session_timeout),
            consumer_max_fetch_size=2**21,
            consumer_metadata_max_age_ms=10_000,  # So that new partitions are soon noticed.
            # It counts messages, and ours are large.
            stream_buffer_maxsize=32,
            stream_recovery_delay=0,
            stream_wait_empty=False,
            agent_supervisor="mode.CrashingSupervisor",
            topic_disable_leader=True,
            web_enabled=False,
        )
        self.selecting, self.selected_topic = Worker(client, names, request), names.topic
        self.failure: BaseException | None = None
        self.queue: Any = None
        source = self.topic(
            names.topic, acks=False, key_serializer="raw", value_serializer="raw", allow_empty=True
        )
        self.agent(source, name="streamcore.select")(self._select)

    async def run(self) -> None:
        """Work until SIGINT or SIGTERM, without the logging and the banner of Faust's own command."""
        life = asyncio.ensure_future(self._live())
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, life.cancel)
        try:
            # A crash does not end Faust's wait for its first partitions.
            while not life.done() and not self.crashed:
                await asyncio.wait([life], timeout=_IDLE_SECONDS)
            if life.done() and not life.cancelled():
                life.result()
            if failure := self.failure or self.crash_reason:
                raise failure
        finally:
            life.cancel()
            with suppress(TimeoutError):
                await asyncio.wait_for(self.stop(), 8)

    async def on_first_start(self) -> None:
        if self.tables:  # Faust makes a folder for tables even if there are none.
            await super().on_first_start()
        await self.selecting.start()

    async def on_started(self) -> None:
        self.add_future(self.guarded(self._attend()))
        await super().on_started()

    async def on_shutdown(self) -> None:
        await self.selecting.stop()
        await super().on_shutdown()

    async def guarded(self, work: Awaitable[Any]) -> None:
        """Any failure ends the app. If Faust restarted the agent, it would go on without the open blocks."""
        try:
            await work
        except Exception as error:
            if self.should_stop:  # The clients are being closed under it.
                return
            self.failure = self.failure or error
            self.selecting.let_go()
            await self.crash(error)

    def _new_transport(self) -> Any:
        transport = super()._new_transport()
        transport.Consumer = _Consumer
        return transport

    async def _live(self) -> None:
        await self.start()
        await asyncio.Event().wait()

    async def _select(self, stream: Any) -> None:
        async def deliver() -> None:
            async for event in stream.events():
                await self.selecting.take(event.message.partition, event.message)

        self.queue = stream.channel.queue
        await self.guarded(deliver())

    async def _attend(self) -> None:
        while not self.selecting.settled:
            await asyncio.sleep(_COMMIT_SECONDS)
            if await self.selecting.settle():
                self.consumer.needs_seek = True
        self.add_future(self.guarded(self._commit()))
        while not self.should_stop:
            await asyncio.sleep(_IDLE_SECONDS)
            await self.selecting.work()

    async def _commit(self) -> None:
        committed: dict[int, int] = {}
        while not self.should_stop:
            await asyncio.sleep(_COMMIT_SECONDS)
            if (
                (done := dict(self.selecting.done))
                and done != committed
                and await self.consumer.commit_done(done)
            ):
                committed = done


class _Thread(driver.AIOKafkaConsumerThread):  # type: ignore[misc]
    """Faust's consumer thread, made to read committed messages only and to stop in time."""

    def _create_worker_consumer(self, transport: Any) -> Any:
        consumer = super()._create_worker_consumer(transport)
        # Faust has no setting for it, and would deliver the messages of aborted transactions.
        consumer._isolation_level = "read_committed"
        return consumer

    async def on_thread_stop(self) -> None:
        # Leaving the group is a courtesy, which a broker that has gone does not need.
        with suppress(KafkaError, TimeoutError, asyncio.CancelledError):
            await asyncio.wait_for(super().on_thread_stop(), 3)


class _Consumer(driver.Consumer):  # type: ignore[misc]
    """Faust's consumer, made to leave our topic's offsets to the worker."""

    needs_seek = True
    """Whether Faust may have dropped messages, or moved in a partition, since we last sought."""

    def stop_flow(self) -> None:
        self.needs_seek = True
        super().stop_flow()

    def resume_flow(self) -> None:
        self.needs_seek = True
        super().resume_flow()

    def on_buffer_full(self, tp: Any) -> None:
        """A full buffer holds up the fetching anyway. Faust would also pause, and then sleep for a second."""

    async def seek_to_committed(self) -> Mapping[Any, int]:
        others = [TopicPartition(*tp) for tp in self.assignment() if tp.topic != self.app.selected_topic]
        consumer = self._thread._ensure_consumer()
        return await self._thread.call_thread(consumer.seek_to_committed, *others) if others else {}

    async def commit_done(self, done: Mapping[int, int]) -> bool:
        """It shows the group's lag to those who watch it. No answer depends on it, so it may fail."""
        offsets = {TopicPartition(self.app.selected_topic, partition): done[partition] for partition in done}
        try:
            await self._thread.call_thread(self._thread._ensure_consumer().commit, offsets)
        except KafkaError:
            return False
        return True

    def _new_consumer_thread(self) -> Any:
        return _Thread(self, loop=self.loop, beacon=self.beacon)

    async def _wait_next_records(self, timeout: float) -> Any:
        """Seeking here, in turn with the fetches, leaves no message from before it on the way."""
        if self.needs_seek and self.flow_active:
            self.needs_seek = False
            await self.app.guarded(self._resume())
        records, active = await super()._wait_next_records(timeout)
        if self.needs_seek and records:
            records = {tp: found for tp, found in records.items() if tp.topic != self.app.selected_topic}
        return records, active

    async def _resume(self) -> None:
        topic, worker = self.app.selected_topic, self.app.selecting
        worker.let_go()
        self.app.queue.clear()
        offsets = await worker.resume(tp.partition for tp in self.assignment() if tp.topic == topic)
        try:
            await self.seek_wait(
                {TopicPartition(topic, partition): offsets[partition] for partition in offsets}
            )
        except (KafkaError, TimeoutError):  # Another rebalance has begun, or the broker has gone.
            self.needs_seek = True


def _credentials(client: ClientSettings) -> Any:
    if client.login:
        return faust.SASLCredentials(**client.login, ssl_context=client.tls)
    return client.tls and faust.SSLCredentials(client.tls)
