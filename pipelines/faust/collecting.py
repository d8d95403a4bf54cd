"""The collector: the workers' core-sets and each partition's last block, stacked into one answer."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable
from dataclasses import replace

from streamcore.connectors.kafka.cluster import log
from streamcore.connectors.kafka.journal import JobSettings, Journal
from streamcore.connectors.kafka.records import KIND, BlockStart, CompressedBlock
from streamcore.connectors.kafka.topics import RecordFollower
from streamcore.connectors.storage.envelope import well_formed
from streamcore.engines.coreset.finish import finish
from streamcore.engines.coreset.levels import Levels
from streamcore.engines.coreset.order import OrderCheck
from streamcore.engines.coreset.soundness import check_core_set
from streamcore.engines.coreset.steps import CoreSet, uncompressed
from streamcore.errors import InputError, phrase
from streamcore.items.batch import Batch
from streamcore.pipelines.faust.cutting import BlockCutter, CutBlock
from streamcore.pipelines.faust.joining import plan_and_reader
from streamcore.results.answer import Answer

_POLL_SECONDS, _TELL_SECONDS, _WORKER_SECONDS = 0.2, 3, 15


async def collect(
    journal: Journal, so_far: bool, skip: bool, advance: Callable[[int, int], None]
) -> "Collector":
    """Wait for the job and, unless `so_far`, for the close. Then account for every offset up to the end."""
    names, began, told = journal.names, time.monotonic(), ""
    while True:
        job, ends, waited = journal.jobs.get(names.job), journal.ends(names.job), time.monotonic() - began
        if job and job.plan and (so_far or ends is not None):
            break
        if (ends is not None and not any(ends)) or (so_far and waited > _WORKER_SECONDS):
            raise _nothing_to_collect(journal, ends)
        awaited = "the stream to be closed" if job and job.plan else f'a worker of the job "{names.job}"'
        if waited > _TELL_SECONDS and awaited != told:
            log.info("waiting for %s.", told := awaited)
        await asyncio.sleep(_POLL_SECONDS)
        await journal.refresh()
    collector = Collector(journal, job, so_far, skip, advance)
    await collector.gather(ends)
    return collector


def _nothing_to_collect(journal: Journal, ends: list[int] | None) -> InputError:
    names = journal.names
    if names.job in journal.jobs or (ends is not None and not any(ends)):
        return InputError(f"{names.topic} has had no items{' yet' * (not ends)}, so there is nothing to pick")
    known = f" Its jobs are: {', '.join(journal.jobs)}." if journal.jobs else ""
    return InputError(
        f'{names.topic} has no job "{names.job}".{known} Start one with `streamcore kafka work`.'
    )


class Collector:
    """It takes the partitions in turn and their blocks in order, so that it holds nothing but the levels."""

    def __init__(
        self,
        journal: Journal,
        job: JobSettings,
        so_far: bool,
        skip: bool,
        advance: Callable[[int, int], None],
    ) -> None:
        self._journal, self._cluster, self._names, self._job = journal, journal.cluster, journal.names, job
        self._so_far, self._advance = so_far, advance
        self._plan, reader = plan_and_reader(journal, job, skip)
        self._reader, self.layout = reader, reader.layout
        self._levels, self._order_check = Levels(self._plan), OrderCheck()
        self._blocks = self._peak = self._passed = self._total = self._partitions = self._widest = 0
        self._only: Batch | None = None
        self.skipped = 0
        self.lost: dict[int, int] = {}
        """For each partition, the messages that retention deleted before any core-set accounted for them."""
        self.notices: list[str] = []
        self.whole = False
        """Whether the answer is of every message that the stream ever had."""

    async def gather(self, closed: list[int] | None) -> None:
        present, starts = await self._cluster.ends(self._names.topic), self._job.starts
        ends = present if closed is None else closed
        if len(ends) > len(present) or any(end > now for end, now in zip(ends, present, strict=False)):
            raise self._names.stale()
        self._total = sum(ends) - sum(starts)
        for partition, end in enumerate(ends):
            first = self._job.first_mark(partition)
            # We made the topic for this stream, so nothing is rightly missing from its start.
            if missing := min(first.offset, end) * (self._job.form is None):
                self.lost[partition] = missing
            blocks = self._blocks
            await self._partition(partition, first, end)
            self._partitions += self._blocks > blocks
        self.whole = closed is not None and not self.lost and not any(starts)
        if any(starts) and self._job.form:
            self.notices.append(
                f"retention had deleted the topic's first {sum(starts):,} messages before this job began."
            )
        if later := sum(present) - sum(ends):
            self.notices.append(
                f"the topic has grown by {later:,} offsets since the close, which do not count."
            )

    def core_set(self) -> CoreSet:
        return self._levels.pool()

    def answer(self) -> Answer:
        alone = self._blocks == 1 and self._only is not None
        pool = uncompressed(self._only, self._plan) if alone and self._only else self.core_set()
        answer = finish(pool, self._plan, self._peak)
        result = answer.result
        if self._job.form and self._partitions > 1 and result.guarantee["factor"] is not None:
            assumes = f"{result.guarantee['assumes']}, and go to partitions regardless of what they hold"
            result = replace(result, guarantee=result.guarantee | {"assumes": assumes})
        if self._order_check.look_sorted():
            doubt = "the blocks do not look like the random samples that the guarantee assumes, "
            cure = "so pass {shuffle:True} to produce."
            cure = "as when a topic is keyed by content." if self._job.form else cure
            result.notices.append(phrase(doubt + cure))
        return replace(answer, result=result)

    @property
    def records(self) -> int:
        """A number above every key, after which a merged state's keys go on."""
        keys = (int(part.items.keys.max(initial=-1)) for part in self.core_set().parts if part.items.numbered)
        return max(self._journal.records, max(keys, default=-1) + 1)

    async def _partition(self, partition: int, mark: BlockStart, end: int) -> None:
        published = RecordFollower(self._cluster, self._names.core_sets, partition)
        probed, since = None, time.monotonic()
        while mark.offset < end:
            before, passed = mark, False
            if await self._has_core_sets(partition):
                mark, passed = await self._take(published, partition, mark, end)
            if passed or self._so_far:
                async for block in self._cut(partition, mark, end):
                    self._add_block(partition, block)
                return
            if mark != before:
                since = time.monotonic()
                continue
            if mark != probed:
                # A full block is the workers' to compress. The last one never fills, so it is ours.
                probed, block = mark, await anext(self._cut(partition, mark, end))
                if block.span.stop.offset >= end:
                    self._add_block(partition, block)
                    return
            await self._require_no_fault()
            if time.monotonic() - since > _TELL_SECONDS:
                log.info("waiting for a worker to compress %s.", self._names.where(partition, mark.offset))
                since = float("inf")
            await asyncio.sleep(_POLL_SECONDS)

    async def _take(
        self, published: RecordFollower, partition: int, mark: BlockStart, end: int
    ) -> tuple[BlockStart, bool]:
        """Add the core-sets that follow on from `mark`. Also tells whether the workers have passed `end`."""
        async for record in published.news():
            compressed = CompressedBlock.of(record)
            with well_formed(KIND):
                check_core_set(compressed.core_set, self._plan)
            start, stop = compressed.span.start, compressed.span.stop
            if stop.offset >= end:
                return mark, True
            if mark.place < start.place:
                # A core-set is missing, or compaction made a replay cut its block elsewhere.
                async for block in self._cut(partition, mark, start.offset + bool(start.row)):
                    mark = self._add_block(partition, block)
                    if mark.place >= start.place:
                        break
            if mark.place == start.place:  # Any other is a repeat.
                mark = self._add(partition, compressed)
        return mark, False

    async def _require_no_fault(self) -> None:
        journal, job = self._journal, self._names.job
        await journal.refresh()
        if job not in journal.skipping and (faults := journal.faults.get(job)):
            raise InputError(phrase("a worker has stopped at {}", faults[min(faults)]))

    async def _has_core_sets(self, partition: int) -> bool:
        """A worker creates that topic, or widens it, only when it comes to the partition."""
        topic = self._names.core_sets
        if partition >= self._widest and topic in await self._cluster.topics():
            self._widest = await self._cluster.partitions(topic)
        return partition < self._widest

    async def _cut(self, partition: int, mark: BlockStart, end: int) -> AsyncIterator[CutBlock]:
        """The blocks from `mark` on, read from the stream's own topic. The last one stops at `end`."""
        cluster, topic = self._cluster, self._names.topic
        cutter = BlockCutter(self._reader, self._plan, len(self._job.starts), partition, mark)
        async for messages in cluster.read(topic, partition, mark.offset, end):
            floor = await cluster.start(topic, partition) if messages and cutter.has_gap(messages) else 0
            for block in cutter.feed(messages, floor):
                yield block
        yield cutter.rest(end, await cluster.start(topic, partition) if cutter.offset < end else 0)

    def _add_block(self, partition: int, block: CutBlock) -> BlockStart:
        mark = self._add(partition, block.compressed(self._plan))
        if len(block.items):
            self._only = block.items if self._blocks == 1 else None
        return mark

    def _add(self, partition: int, compressed: CompressedBlock) -> BlockStart:
        span, core_set = compressed.span, compressed.core_set
        if core_set.provenance.items:
            self._peak = max(self._peak, core_set.provenance.items + self._levels.held)
            self._levels.add(core_set)
            self._order_check = self._order_check.after(compressed.glimpse, self._blocks)
            self._blocks += 1
        if span.first_skipped is not None and not self.skipped:
            self.notices.append(f"the first skip was at {self._names.where(partition, span.first_skipped)}.")
        self.skipped += span.skipped
        if span.lost:
            self.lost[partition] = self.lost.get(partition, 0) + span.lost
        self._passed += span.stop.offset - span.start.offset
        self._advance(self._passed, self._total)
        return span.stop
