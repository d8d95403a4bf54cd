"""The worker as a Faust app. Faust shares out the partitions, and the worker fetches them in batches.

Faust would deliver the messages one by one, at a few thousand a second, and must hold each until it is
acknowledged. So our topic stays paused in Faust's consumer, and we commit its offsets ourselves. Other
topics of the same app are left to Faust. No other file uses a private name of Faust's or aiokafka's.
"""

import asyncio
import signal
from contextlib import ExitStack, suppress
from typing import Any

import faust
from aiokafka import TopicPartition
from aiokafka.errors import KafkaError
from faust.transport.drivers import aiokafka as driver

from streamcore.connectors.kafka.client import ClientSettings
from streamcore.connectors.kafka.topics import TopicNames
from streamcore.pipelines.faust.metrics import serving_metrics
from streamcore.pipelines.faust.request import WorkerRequest
from streamcore.pipelines.faust.worker import Worker

_COMMIT_SECONDS, _IDLE_SECONDS = 0.5, 0.05


class SelectionApp(faust.App):  # type: ignore[misc]
    """A Faust app that gives a `Worker` its share of one topic's partitions."""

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
            consumer_metadata_max_age_ms=client.metadata_age * 1000,  # New partitions are noticed so soon.
            stream_recovery_delay=0,
            stream_wait_empty=False,
            agent_supervisor="mode.CrashingSupervisor",
            topic_disable_leader=True,
            web_enabled=False,
        )
        self.selecting, self.selected_topic = Worker(client, names, request), names.topic
        self.failure: BaseException | None = None
        self._metrics_address, self._serving = request.metrics, ExitStack()
        # Faust subscribes to a topic for the sake of an agent.
        self.agent(self.topic(names.topic, acks=False, value_serializer="raw"), name="streamcore.select")(
            _idle
        )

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
        if self._metrics_address:
            self._serving.enter_context(serving_metrics(self.selecting, *self._metrics_address))
        await self.selecting.start()

    async def on_started(self) -> None:
        self.add_future(self._attend())
        self.add_future(self._commit())
        await super().on_started()

    async def on_shutdown(self) -> None:
        await self.selecting.stop()
        self._serving.close()
        await super().on_shutdown()

    def _new_transport(self) -> Any:
        transport = super()._new_transport()
        transport.Consumer = _Consumer
        return transport

    async def _live(self) -> None:
        await self.start()
        await asyncio.Event().wait()

    def _partitions(self) -> list[int]:
        return sorted(tp.partition for tp in self.consumer.assignment() if tp.topic == self.selected_topic)

    async def _attend(self) -> None:
        """Keep the worker on the partitions that are ours. Any failure of the worker ends the app."""
        while self.rebalancing or not self.consumer_generation_id:
            await asyncio.sleep(_IDLE_SECONDS)
        while not self.should_stop:
            held = self._partitions()
            work = asyncio.create_task(
                self.selecting.work_on(held, lambda: not self.rebalancing and 0 in self._partitions())
            )
            try:
                while not (work.done() or self.should_stop) and (
                    self.rebalancing or self._partitions() == held
                ):
                    await asyncio.wait([work], timeout=_IDLE_SECONDS)
            finally:
                work.cancel()
                await asyncio.wait([work])
            if not work.cancelled() and not self.should_stop:
                self.failure = work.exception()
                await self.crash(self.failure)
                return

    async def _commit(self) -> None:
        committed: dict[int, int] = {}
        while not self.should_stop:
            await asyncio.sleep(_COMMIT_SECONDS)
            done = dict(self.selecting.done)
            if done and done != committed and await self.consumer.commit_done(done):
                committed = done


async def _idle(stream: Any) -> None:
    async for _ in stream:
        pass


class _Thread(driver.AIOKafkaConsumerThread):  # type: ignore[misc]
    """Faust's consumer thread, made to leave our topic unread and to stop in time."""

    async def _fetch_records(self, consumer: Any, *more: Any, **keywords: Any) -> Any:
        # Faust's own pause would stop it from polling, and a consumer that does not poll leaves its group.
        consumer.pause(*(tp for tp in consumer.assignment() if tp.topic == self.app.selected_topic))
        return await super()._fetch_records(consumer, *more, **keywords)

    def verify_event_path(self, now: float, tp: Any) -> None:
        if tp.topic != self.app.selected_topic:  # Faust would log that nothing is fetched.
            super().verify_event_path(now, tp)

    async def on_thread_stop(self) -> None:
        # Leaving the group is a courtesy, which a broker that has gone does not need.
        with suppress(KafkaError, TimeoutError, asyncio.CancelledError):
            await asyncio.wait_for(super().on_thread_stop(), 3)


class _Consumer(driver.Consumer):  # type: ignore[misc]
    """Faust's consumer, made to commit the offsets that the worker has reached."""

    async def commit_done(self, done: dict[int, int]) -> bool:
        """It shows the group's lag to those who watch it. No answer depends on it, so it may fail."""
        offsets = {TopicPartition(self.app.selected_topic, partition): done[partition] for partition in done}
        try:
            await self._thread.call_thread(self._thread._ensure_consumer().commit, offsets)
        except KafkaError:
            return False
        return True

    def _new_consumer_thread(self) -> Any:
        return _Thread(self, loop=self.loop, beacon=self.beacon)


def _credentials(client: ClientSettings) -> Any:
    if client.tokens:
        return faust.auth.OAuthCredentials(oauth_cb=client.tokens, ssl_context=client.tls)
    if client.login:
        return faust.SASLCredentials(**client.login, ssl_context=client.tls)
    return client.tls and faust.SSLCredentials(client.tls)
