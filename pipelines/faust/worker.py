"""What a worker does with the partitions that it is given: fetch, compress blocks, and publish core-sets."""

import asyncio
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from streamcore.compute.threads import ThreadQueue
from streamcore.connectors.kafka.client import ClientSettings
from streamcore.connectors.kafka.cluster import FOREVER, Cluster, log
from streamcore.connectors.kafka.journal import Journal
from streamcore.connectors.kafka.messages import Messages
from streamcore.connectors.kafka.reading import BadMessage
from streamcore.connectors.kafka.records import BlockSpan, CompressedBlock
from streamcore.connectors.kafka.services import ServiceDown
from streamcore.connectors.kafka.topics import TopicNames, last_record, publish
from streamcore.pipelines.drivers.streaming.cutting import BlockCutter
from streamcore.pipelines.drivers.streaming.job import TopicJob
from streamcore.pipelines.drivers.streaming.windows import publish_answers
from streamcore.pipelines.faust.joining import join
from streamcore.pipelines.faust.request import WorkerRequest

_FETCH_BYTES = 2**24
_IDLE_SECONDS = 0.1
_JOIN_SECONDS = 0.5
_OUTAGE_SECONDS = 5


@dataclass
class _Progress:
    """What some messages of one partition came to."""

    partition: int
    spans: list[BlockSpan] = field(default_factory=list)
    records: list[tuple[str, bytes]] = field(default_factory=list)
    late: int = 0
    fault: BadMessage | None = None


class Worker:
    """Holds an open block for each of its partitions, and publishes the core-set of each that fills."""

    def __init__(self, client: ClientSettings, names: TopicNames, request: WorkerRequest) -> None:
        self.names = names
        self._request = request
        self._cluster = Cluster(client, patience=math.inf)
        self._journal: Journal | None = None
        self._job: TopicJob | None = None
        self._threads = ThreadQueue[_Progress](request.options.threads)
        self.done: dict[int, int] = {}
        """For each of its partitions, the offset before which every message is in a published core-set."""
        self.lag: dict[int, int] = {}
        """For each of its partitions, the offsets that it has yet to read."""
        self.counts: dict[int, Counter[str]] = defaultdict(Counter)
        """For each partition, the `items` read, `blocks` published, and records `skipped` or `late`."""

    async def start(self) -> None:
        await self._cluster.__aenter__()
        self._journal = Journal(self._cluster, self.names)
        await self._journal.open()
        if not await self._join():
            log.info('job "%s": waiting for the first item.', self.names.job)

    async def stop(self) -> None:
        if self._journal:
            self._journal = None
            await self._cluster.__aexit__()

    async def work_on(self, partitions: Sequence[int], is_ours: Callable[[], bool]) -> None:
        """Until it is cancelled. `is_ours` tells whether the partitions are still this worker's."""
        while not (job := self._job or await self._join()):
            await asyncio.sleep(_JOIN_SECONDS)
        while True:
            try:
                return await self._work_on(job, partitions, is_ours)
            except ServiceDown as outage:
                log.warning("%s. Still trying.", outage.problem)
                await asyncio.sleep(_OUTAGE_SECONDS)

    async def _work_on(self, job: TopicJob, partitions: Sequence[int], is_ours: Callable[[], bool]) -> None:
        try:
            cutters = {partition: await self._resume(job, partition) for partition in partitions}
            self.done = {partition: cutter.offset for partition, cutter in cutters.items()}
            noun = "partitions" if len(cutters) > 1 else "partition"
            held = f"working on {noun} {', '.join(map(str, cutters))}"
            if not cutters and not await self._cluster.exists(self.names.topic):
                log.warning('the topic "%s" has been deleted.', self.names.topic)
            log.info('job "%s": %s.', self.names.job, held if cutters else "standing by, with no partition")
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._read_on(job, cutters, tasks))
                if job.settings.windows and 0 in partitions:
                    tasks.create_task(publish_answers(job, is_ours))
        except ExceptionGroup as failures:
            raise failures.exceptions[0] from None
        finally:
            self.done = {}
            self.lag = {}

    async def _join(self) -> TopicJob | None:
        """The job has no plan until the topic has an item."""
        assert self._journal is not None
        if settings := await join(self._journal, self._request):
            await self._cluster.create(self.names.core_sets, len(settings.starts), FOREVER)
            self._limit = await self._cluster.message_limit(self.names.core_sets)
            self._job = TopicJob.of(self._journal, settings, workers=self._request.options.workers)
        return self._job

    async def _resume(self, job: TopicJob, partition: int) -> BlockCutter:
        """A cutter that goes on after the partition's last published block."""
        await self._cluster.widen(self.names.core_sets, partition + 1)
        record = await last_record(self._cluster, self.names.core_sets, partition)
        mark = (
            CompressedBlock.of(record, job.engine.form).span.stop
            if record
            else job.settings.first_mark(partition)
        )
        if mark.offset > await self._cluster.end(self.names.topic, partition):
            raise self.names.stale()
        return BlockCutter(job, partition, mark)

    async def _read_on(
        self, job: TopicJob, cutters: dict[int, BlockCutter], tasks: asyncio.TaskGroup
    ) -> None:
        """While some messages are compressed, the next are fetched, and the last core-sets are published."""
        offsets = dict(self.done)
        room = min(_FETCH_BYTES, job.plan.memory_share_bytes // 8)
        fetching = tasks.create_task(self._fetch(offsets, room))
        publishing = None
        while True:
            fetched = await fetching
            fetching = tasks.create_task(self._fetch(offsets, room))
            outcomes = await asyncio.gather(
                *(self._compress(job, cutters[p], p, fetched[p]) for p in fetched)
            )
            if publishing:
                await publishing
            publishing = tasks.create_task(self._publish(job, outcomes))
            if any(made.fault for made in outcomes):
                await publishing

    async def _fetch(self, offsets: dict[int, int], room: int) -> dict[int, Messages]:
        """The next messages of the partitions that have some. It moves `offsets` on."""
        brokers = self._cluster.brokers
        topic = self.names.topic
        while True:
            replies = await brokers.fetch(topic, offsets, room) if offsets else {}
            news = {p: reply.messages for p, reply in replies.items() if reply.messages.stop > offsets[p]}
            offsets |= {partition: messages.stop for partition, messages in news.items()}
            self.lag = self.lag | {p: max(0, reply.end - offsets[p]) for p, reply in replies.items()}
            if news:
                return news
            if offsets and not replies:  # It tells the user, if the cluster is out of reach for long.
                await self._cluster.partitions(topic)
            await asyncio.sleep(_IDLE_SECONDS)

    async def _compress(self, job: TopicJob, cutter: BlockCutter, partition: int, messages: Messages) -> Any:
        def compress() -> _Progress:
            made = _Progress(partition)
            try:
                for block in cutter.feed(messages):
                    compressed = block.compress(job.engine)
                    made.spans.append(block.span)
                    made.records.append(
                        (f"{partition}:{block.span.start.blocks}", compressed.to_bytes(job.engine.form))
                    )
                    made.late += compressed.late
            except BadMessage as fault:
                made.fault = fault
            return made

        self._threads.submit(compress)
        made = await asyncio.wrap_future(self._threads.running.pop())
        self.counts[partition].update(cutter.counts, late=made.late)
        cutter.counts.clear()
        return made

    async def _publish(self, job: TopicJob, outcomes: list[_Progress]) -> None:
        await asyncio.gather(*(self._publish_blocks(made) for made in outcomes if made.spans))
        for made in outcomes:
            if made.fault:
                # Or the collector would wait for blocks that no worker will compress.
                place = {"partition": made.partition, "offset": made.fault.offset}
                await job.journal.write("fault", job=self.names.job, **place, error=made.fault.message)
                raise made.fault

    async def _publish_blocks(self, made: _Progress) -> None:
        partition = made.partition
        await publish(self._cluster, self.names.core_sets, partition, made.records, self._limit)
        self.done[partition] = made.spans[-1].stop.offset
        self.counts[partition]["blocks"] += len(made.spans)
        for span in made.spans:
            if span.first_skipped is not None:
                place = self.names.where(partition, span.first_skipped)
                log.info("%s: skipped, with %d more in its block.", place, span.skipped - 1)
            if span.lost:
                log.warning("partition %d: retention deleted %d unread messages.", partition, span.lost)
