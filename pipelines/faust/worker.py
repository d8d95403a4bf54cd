"""What a worker does with the messages that it is handed: compress blocks, and publish their core-sets."""

import asyncio
import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from streamcore.compute.threads import ThreadQueue
from streamcore.connectors.kafka.client import ClientSettings
from streamcore.connectors.kafka.cluster import FOREVER, Cluster, Message, log
from streamcore.connectors.kafka.journal import JobSettings, Journal
from streamcore.connectors.kafka.reading import BadMessage
from streamcore.connectors.kafka.records import BlockSpan, CompressedBlock
from streamcore.connectors.kafka.topics import TopicNames, last_record, publish
from streamcore.pipelines.faust.cutting import BlockCutter
from streamcore.pipelines.faust.joining import WorkerRequest, join, plan_and_reader

_INBOX_BYTES, _MESSAGE_OVERHEAD = 2**24, 2048


@dataclass
class _Progress:
    """What some messages of one partition came to."""

    partition: int
    spans: list[BlockSpan] = field(default_factory=list)
    records: list[tuple[str, bytes]] = field(default_factory=list)
    fault: BadMessage | None = None


class Worker:
    """Holds an open block for each of its partitions, and publishes the core-set of each that fills."""

    def __init__(self, client: ClientSettings, names: TopicNames, request: WorkerRequest) -> None:
        self._names, self._request = names, request
        self._cluster = Cluster(client, patience=math.inf)
        self._connected = False
        self._job: JobSettings | None = None
        self._cutters: dict[int, BlockCutter] = {}
        self._inbox: dict[int, list[Message]] = defaultdict(list)
        self._inbox_bytes = 0
        self._working = asyncio.Lock()
        self._publishing: asyncio.Future[Any] | None = None
        self._threads = ThreadQueue[None](request.options.threads)
        self.done: dict[int, int] = {}
        """For each partition, the offset before which every message is in a published core-set."""

    async def start(self) -> None:
        await self._cluster.__aenter__()
        self._connected = True
        self._journal = await Journal.opened(self._cluster, self._names)
        if not await self.settle():
            log.info('job "%s": waiting for the first item.', self._names.job)

    async def stop(self) -> None:
        if self._connected:
            self._connected = False
            await self._cluster.__aexit__()

    @property
    def settled(self) -> bool:
        return self._job is not None

    async def settle(self) -> bool:
        """Try to join the job, which has no plan until the topic has an item."""
        if job := await join(self._journal, self._request):
            self._plan, self._reader = plan_and_reader(
                self._journal, job, workers=self._request.options.workers
            )
            await self._cluster.create(self._names.core_sets, len(job.starts), FOREVER)
            self._limit = await self._cluster.message_limit(self._names.core_sets)
            self._job = job
        return self.settled

    def let_go(self) -> None:
        """Forget the open blocks. Until `resume`, messages are ignored."""
        self._cutters, self._inbox, self._inbox_bytes, self.done = {}, defaultdict(list), 0, {}

    async def resume(self, partitions: Iterable[int]) -> dict[int, int]:
        """Take these partitions over after their last published blocks. Returns the offsets to read from."""
        job, names, cluster, cutters = self._job, self._names, self._cluster, {}
        if job is None:
            return {}
        async with self._working:
            await self._published()
            for partition in sorted(partitions):
                await cluster.patiently(partial(cluster.widen, names.core_sets, partition + 1))
                record = await last_record(cluster, names.core_sets, partition)
                mark = CompressedBlock.of(record).span.stop if record else job.first_mark(partition)
                if mark.offset > await cluster.end(names.topic, partition):
                    raise names.stale()
                cutters[partition] = BlockCutter(self._reader, self._plan, len(job.starts), partition, mark)
        self._cutters = cutters
        self.done = {partition: cutter.offset for partition, cutter in cutters.items()}
        held = f"working on partition{'s' * (len(cutters) > 1)} {', '.join(map(str, cutters))}"
        log.info('job "%s": %s.', names.job, held if cutters else "standing by, with no partition")
        return dict(self.done)

    async def take(self, partition: int, message: Message) -> None:
        if partition in self._cutters:
            self._inbox[partition].append(message)
            self._inbox_bytes += len(message.value or b"") + _MESSAGE_OVERHEAD
            if self._inbox_bytes >= min(_INBOX_BYTES, self._plan.memory_share_bytes // 4):
                await self.work()

    async def work(self) -> None:
        """Deal with the messages that have been taken. One by one, they would cost several times as much."""
        async with self._working:
            inbox, cutters, done = self._inbox, self._cutters, self.done
            self._inbox, self._inbox_bytes = defaultdict(list), 0
            outcomes = await asyncio.gather(*(self._compress(cutters[p], p, inbox[p]) for p in inbox))
            # The next blocks are compressed while these travel, but are not published before them.
            await self._published()
            self._publishing = asyncio.gather(*(self._publish(made, done) for made in outcomes if made.spans))
            for made in outcomes:
                if made.fault:
                    await self._published()
                    # Or the collector would wait for blocks that no worker will compress.
                    place = {"partition": made.partition, "offset": made.fault.offset}
                    await self._journal.write("fault", job=self._names.job, **place, error=made.fault.message)
                    raise made.fault

    async def _compress(self, cutter: BlockCutter, partition: int, messages: list[Message]) -> _Progress:
        floor = await self._cluster.start(self._names.topic, partition) if cutter.has_gap(messages) else 0
        made = _Progress(partition)

        def compress() -> None:
            try:
                for block in cutter.feed(messages, floor):
                    made.spans.append(block.span)
                    made.records.append(
                        (f"{partition}:{block.span.start.blocks}", block.compressed(self._plan).to_bytes())
                    )
            except BadMessage as fault:
                made.fault = fault

        self._threads.submit(compress)
        await asyncio.wrap_future(self._threads.running.pop())
        return made

    async def _publish(self, made: _Progress, done: dict[int, int]) -> None:
        await publish(self._cluster, self._names.core_sets, made.partition, made.records, self._limit)
        done[made.partition] = made.spans[-1].stop.offset
        for span in made.spans:
            self._report(made.partition, span)

    async def _published(self) -> None:
        if self._publishing:
            await self._publishing

    def _report(self, partition: int, span: BlockSpan) -> None:
        if span.first_skipped is not None:
            place = self._names.where(partition, span.first_skipped)
            log.info("%s: skipped, with %d more in its block.", place, span.skipped - 1)
        if span.lost:
            log.warning(
                "partition %d: retention deleted %d messages before they were read.", partition, span.lost
            )
