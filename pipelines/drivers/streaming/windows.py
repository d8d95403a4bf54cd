"""The answers of a job with windows. Whoever works on partition 0 makes and publishes them.

A window is answered once every partition has closed it or has gone quiet. Each answer says where in the
core-sets to go on from, so whoever takes over needs only the last answer.
"""

import asyncio
import math
import time
from collections import Counter, defaultdict, deque
from collections.abc import AsyncIterator, Callable
from dataclasses import replace
from typing import Any, NamedTuple

from streamcore.connectors.formats import format_named
from streamcore.connectors.kafka import wire
from streamcore.connectors.kafka.answers import AnswerTopic, WindowAnswer
from streamcore.connectors.kafka.cluster import log
from streamcore.connectors.kafka.records import BlockStart, CompressedBlock
from streamcore.engines.base import Pool
from streamcore.errors import InputError, phrase
from streamcore.pipelines.drivers.streaming.chain import BlockChain
from streamcore.pipelines.drivers.streaming.job import TopicJob
from streamcore.results.result import Result

_POLL_SECONDS = 0.25
_LEAST_QUIET_SECONDS = 2
_MOST_QUIET_SECONDS = 30


class _BlockRead(NamedTuple):
    """What is remembered of a block until all its windows are answered."""

    position: tuple[int, BlockStart]
    """Where a `BlockChain` would start, to read it again."""
    items: dict[int, int]
    """For each window."""
    passed_over: Counter[str]
    """The messages that were `late`, `skipped` or `lost`."""
    last_window: int
    incomplete: bool
    """Whether retention took messages from its stretch, or from just before it."""


class _Partition:
    """How far the answers have come in one partition."""

    def __init__(self, job: TopicJob, number: int, mark: BlockStart, offset: int) -> None:
        assert job.settings.windows is not None
        self._job = job
        self._windows = job.settings.windows
        self.chain = BlockChain(job, number, mark, offset)
        self._position = offset, mark
        self._blocks: AsyncIterator[CompressedBlock] | None = None
        self._probed: tuple[BlockStart, int] | None = None
        self.unsettled: deque[_BlockRead] = deque()
        self.open_block: CompressedBlock | None = None
        """What `probe` found: all the partition's messages after the workers' last block."""
        self.end = -1
        self.end_since = 0.0

    @property
    def first_open(self) -> float:
        latest = self._position[1].latest_time
        return -math.inf if latest is None else int(self._windows.first_open(latest))

    @property
    def position(self) -> tuple[int, BlockStart]:
        return self.unsettled[0].position if self.unsettled else self._position

    async def next_block(self, end: int | None, hurried: bool) -> CompressedBlock | None:
        self._blocks = self._blocks or self._available(end, hurried)
        if block := await anext(self._blocks, None):
            self.unsettled.append(self.describe(block))
            self._position = self.chain.offset, block.span.stop
        else:
            self._blocks = None
        return block

    async def probe(self, end: int) -> bool:
        """Whether the workers have published all the blocks before `end` but the open one."""
        if self._probed != (self.chain.mark, end):
            mark = self.chain.mark
            block = await anext(self.chain.unpublished(end, False), None)
            self._probed = mark, end
            self.open_block = block and await asyncio.to_thread(block.compress, self._job.engine)
        return self.open_block is not None

    def describe(self, block: CompressedBlock) -> _BlockRead:
        span = block.span
        items = {w: summary.items for w, summary in block.by_window.items()}
        first = self._job.settings.first_mark(self.chain.partition)
        incomplete = bool(span.lost or (first.offset and span.start == first))
        last_window = max(items, default=-1)
        if incomplete and span.stop.latest_time:
            last_window = max(last_window, span.stop.latest_time // self._windows.length)
        passed_over = Counter(late=block.late, skipped=span.skipped, lost=span.lost)
        return _BlockRead(self._position, items, passed_over, last_window, incomplete)

    async def _available(self, end: int | None, hurried: bool) -> AsyncIterator[CompressedBlock]:
        async for published in self.chain.published(math.inf if end is None else end):
            yield published
        if end is not None and (hurried or self.chain.passed):
            async for block in self.chain.unpublished(end, True):
                if block.span.stop.offset < end:  # The last is found by `probe`.
                    self.chain.mark = block.span.stop
                    yield await asyncio.to_thread(block.compress, self._job.engine)


class WindowCollector:
    """It goes on from the `last` answer. With `ends`, the stream stops there, and every window is answered.

    If it is `hurried`, it compresses what the workers have not, where otherwise it would wait for them.
    """

    def __init__(
        self, job: TopicJob, last: WindowAnswer | None, ends: list[int] | None, hurried: bool = False
    ) -> None:
        assert job.settings.windows is not None
        self._job = job
        self._windows = job.settings.windows
        self._ends = ends
        self._hurried = hurried
        resume = last.resume if last else {"positions": [], "settled": {}, "reported": {}}
        self._answered = last.start // self._windows.length if last else -1
        self._partitions = [
            _Partition(job, number, BlockStart.from_dict(mark), offset)
            for number, (offset, mark) in enumerate(resume["positions"])
        ]
        self._settled = Counter[str](resume["settled"])
        self._reported = Counter[str](resume["reported"])
        self._pools: dict[int, Pool[Any]] = defaultdict(job.engine.new_pool)
        self.finished = False

    async def due(self) -> AsyncIterator[WindowAnswer]:
        """The answers that can be given now. It reads on in whichever partition lags most in event time."""
        ends = await self._quiet_ends()
        quiet = list[_Partition]()
        active = list(self._partitions)
        while True:
            horizon = min((partition.first_open for partition in active), default=math.inf)
            if self._ends is None:  # Silence alone closes no window.
                horizon = min(horizon, max(partition.first_open for partition in self._partitions))
            open_blocks = [(partition, partition.open_block) for partition in quiet if partition.open_block]
            waiting = {*self._pools, *(window for _, block in open_blocks for window in block.by_window)}
            for window in sorted(window for window in waiting if self._answered < window < horizon):
                yield await asyncio.to_thread(self._answer, window, open_blocks)
            if not active:
                self.finished = self._ends is not None
                return
            slowest = min(active, key=lambda partition: partition.first_open)
            end = ends.get(slowest.chain.partition)
            if block := await slowest.next_block(None if self._ends is None else end, self._hurried):
                for window, summary in block.by_window.items():
                    if window > self._answered:
                        self._pools[window].add(summary)
            elif end is not None and end >= slowest.chain.mark.offset and await slowest.probe(end):
                active.remove(slowest)
                quiet.append(slowest)
            else:
                return

    async def _quiet_ends(self) -> dict[int, int]:
        """The ends of the partitions from which nothing more is to be waited for."""
        job = self._job
        cluster = self._job.journal.cluster
        topic = self._job.journal.names.topic
        count = await cluster.partitions(topic) if self._ends is None else len(self._ends)
        for number in range(len(self._partitions), count):
            self._partitions.append(_Partition(job, number, job.settings.first_mark(number), 0))
        if self._ends is not None:
            return {p.chain.partition: p.chain.mark.offset for p in self._partitions} | {
                number: max(end, self._partitions[number].chain.mark.offset)
                for number, end in enumerate(self._ends)
            }
        stated = await cluster.brokers.offsets(topic, range(count), wire.LATEST)
        now = time.monotonic()
        ends = {}
        patience = min(max(self._windows.grace / 1000, _LEAST_QUIET_SECONDS), _MOST_QUIET_SECONDS)
        for number, partition in enumerate(self._partitions):
            if stated.get(number) != partition.end:  # One without a leader is not quiet, but out of reach.
                partition.end = stated.get(number, -1)
                partition.end_since = now
            elif now - partition.end_since >= patience:
                ends[number] = await cluster.end(topic, number, partition.end)
        return ends

    def _answer(self, window: int, open_blocks: list[tuple[_Partition, CompressedBlock]]) -> WindowAnswer:
        pool = self._pools.pop(window, None) or self._job.engine.new_pool()
        for _, block in open_blocks:
            if window in block.by_window:
                pool.add(block.by_window[window])
        self._answered = window
        unsettled = [block for partition in self._partitions for block in partition.unsettled]
        unsettled += [partition.describe(block) for partition, block in open_blocks]
        largest_block = max((block.items.get(window, 0) for block in unsettled), default=0)
        result, records = self._finish(pool, largest_block)
        passed_over = self._passed_over(unsettled, result.items)
        skipping = passed_over["skipped"] or self._job.plan.options.on_error == "skip"
        partial = any(block.incomplete for block in unsettled)
        result = replace(
            result, skipped=passed_over["skipped"] if skipping else None, partial=partial or None
        )
        for partition in self._partitions:
            while partition.unsettled and partition.unsettled[0].last_window <= window:
                block_read = partition.unsettled.popleft()
                self._settled += block_read.passed_over + Counter(items=sum(block_read.items.values()))
        positions = [(offset, mark.to_dict()) for offset, mark in (p.position for p in self._partitions)]
        resume = {"positions": positions, "settled": dict(self._settled), "reported": dict(self._reported)}
        fields = result.to_dict() | {"late": passed_over["late"], "lost": passed_over["lost"]}
        fields |= {"notices": result.notices, "records": records}
        return WindowAnswer(
            window * self._windows.length, (window + 1) * self._windows.length, fields, resume
        )

    def _finish(self, pool: Pool[Any], largest_block: int) -> tuple[Result, list[str]]:
        """The result, and the texts of its picks."""
        layout = self._job.reader.layout
        summary = pool.merged()
        try:
            answer = self._job.engine.finish(summary, largest_block + pool.kept)
        except InputError as error:  # One window in which nothing can be picked must not end the job.
            nothing = Result.of_nothing(self._job.plan.options)
            return replace(nothing, items=summary.items, notices=[str(error)]), []
        texts = [text for batch in answer.picks for text in format_named(layout.format).texts(batch, layout)]
        return self._job.qualify(answer.result), texts

    def _passed_over(self, unsettled: list[_BlockRead], items: int) -> Counter[str]:
        """What no answer holds, of that which has been read since the answer before."""
        totals = sum((block.passed_over for block in unsettled), self._settled.copy())
        self._reported["items"] += items
        totals["items"] += sum(
            n for block in unsettled for w, n in block.items.items() if w <= self._answered
        )
        # An item is late too if its window was answered while its partition was quiet.
        totals["late"] += totals.pop("items") - self._reported["items"]
        news = totals - self._reported
        self._reported += news
        return news


async def publish_answers(job: TopicJob, is_ours: Callable[[], bool]) -> None:
    """For as long as it runs. `is_ours` tells whether nobody else can have been given this work."""
    journal = job.journal
    name = job.journal.names.job
    topic = await AnswerTopic.opened(journal.cluster, journal.names)
    while True:
        ends = journal.ends(name)
        collector = WindowCollector(job, await topic.last(), ends)
        in_step = True
        while in_step and journal.ends(name) == ends:
            async for answer in collector.due():
                await journal.refresh()
                in_step = is_ours() and journal.ends(name) == ends and await topic.publish(answer)
                if not in_step:
                    break
                told: dict[str, Any] = answer.fields
                log.info(
                    phrase("answered {}: {:,} of {:,} items.", answer.period, len(told["ids"]), told["items"])
                )
            if collector.finished and in_step and journal.answered.get(name) != ends:
                await journal.write("answered", job=name, ends=ends)
            await asyncio.sleep(_POLL_SECONDS)
            await journal.refresh()
