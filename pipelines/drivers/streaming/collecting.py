"""The collector: the workers' core-sets and each partition's last block, stacked into one answer."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable
from dataclasses import replace

from streamcore.connectors.kafka.answers import AnswerTopic, WindowAnswer
from streamcore.connectors.kafka.cluster import log
from streamcore.connectors.kafka.journal import Journal
from streamcore.connectors.kafka.records import BlockStart, CompressedBlock
from streamcore.engines.core_sets import CoreSet, as_core_set
from streamcore.engines.order import OrderCheck
from streamcore.errors import InputError, phrase
from streamcore.items.batch import Batch
from streamcore.pipelines.drivers.streaming.chain import BlockChain
from streamcore.pipelines.drivers.streaming.job import TopicJob
from streamcore.pipelines.drivers.streaming.windows import WindowCollector
from streamcore.results.answer import Answer

_POLL_SECONDS = 0.2
_TELL_SECONDS = 3
_WORKER_SECONDS = 15


async def awaited_job(journal: Journal, so_far: bool, skip: bool) -> TopicJob:
    """Wait for the job, and if it has one answer that is not wanted `so_far`, for the close too."""
    names = journal.names
    began = time.monotonic()
    told = ""
    while True:
        job = journal.jobs.get(names.job)
        ends = journal.ends(names.job)
        waited = time.monotonic() - began
        if job and job.plan and (so_far or job.windows or ends is not None):
            return TopicJob.of(journal, job, skip)
        if (ends is not None and not any(ends)) or (so_far and waited > _WORKER_SECONDS):
            raise _nothing_to_collect(journal, ends)
        awaited = "the stream to be closed" if job and job.plan else f'a worker of the job "{names.job}"'
        if waited > _TELL_SECONDS and awaited != told:
            log.info("waiting for %s.", told := awaited)
        await asyncio.sleep(_POLL_SECONDS)
        await journal.refresh()


async def window_answers(job: TopicJob, so_far: bool) -> AsyncIterator[WindowAnswer]:
    """The answers as the workers publish them, up to the close. `so_far` adds the other windows at once."""
    journal = job.journal
    names = job.journal.names
    last = None
    topic = await AnswerTopic.opened(journal.cluster, names)
    since = time.monotonic()
    while True:
        ends = journal.ends(names.job)
        whole = ends is not None and journal.answered.get(names.job) == ends
        async for last in topic.news():
            since = time.monotonic()
            yield last
        if whole:
            return
        if so_far:
            break
        if time.monotonic() - since > _TELL_SECONDS:
            log.info("waiting for %s.", "the next window to close" if ends is None else "the workers")
        await asyncio.sleep(_POLL_SECONDS)
        await _require_no_fault(journal)
    present = await journal.cluster.ends(names.topic) if ends is None else ends
    async for answer in WindowCollector(job, last, present, hurried=True).due():
        yield answer._replace(fields=answer.fields | {"partial": True}) if ends is None else answer


async def _require_no_fault(journal: Journal) -> None:
    await journal.refresh()
    if journal.names.job not in journal.skipping and (faults := journal.faults.get(journal.names.job)):
        raise InputError(phrase("a worker has stopped at {}", faults[min(faults)]))


def _nothing_to_collect(journal: Journal, ends: list[int] | None) -> InputError:
    names = journal.names
    if names.job in journal.jobs or (ends is not None and not any(ends)):
        yet = "" if ends else " yet"
        return InputError(f"{names.topic} has had no items{yet}, so there is nothing to pick")
    known = f" Its jobs are: {', '.join(journal.jobs)}." if journal.jobs else ""
    return InputError(
        f'{names.topic} has no job "{names.job}".{known} Start one with `streamcore kafka work`.'
    )


class Collector:
    """It takes the partitions in turn and their blocks in order, so that it holds nothing but the pool."""

    def __init__(self, job: TopicJob, so_far: bool, advance: Callable[[int, int], None]) -> None:
        self._job = job
        self._journal = job.journal
        self._names = job.journal.names
        self._so_far = so_far
        self._advance = advance
        self.layout = job.reader.layout
        self._engine = job.engine
        self._pool = job.engine.new_pool()
        self._order_check = OrderCheck()
        self._blocks = self._peak = self._passed = self._total = self._partitions = 0
        self._only: Batch | None = None
        self.skipped = 0
        self.lost: dict[int, int] = {}
        """For each partition, the messages that retention deleted before any core-set accounted for them."""
        self.notices: list[str] = []
        self.whole = False
        """Whether the answer is of every message that the stream ever had."""

    async def gather(self) -> None:
        """Account for every offset up to the close, or while there is none, up to the present ends."""
        closed = self._journal.ends(self._names.job)
        starts = self._job.settings.starts
        present = await self._journal.cluster.ends(self._names.topic)
        ends = present if closed is None else closed
        if len(ends) > len(present) or any(end > now for end, now in zip(ends, present, strict=False)):
            raise self._names.stale()
        self._total = sum(ends) - sum(starts)
        for partition, end in enumerate(ends):
            first = self._job.settings.first_mark(partition)
            # We made the topic for this stream, so nothing is rightly missing from its start.
            if self._job.settings.form is None and (missing := min(first.offset, end)):
                self.lost[partition] = missing
            blocks = self._blocks
            await self._partition(partition, first, end)
            if self._blocks > blocks:
                self._partitions += 1
        self.whole = closed is not None and not self.lost and not any(starts)
        if any(starts) and self._job.settings.form:
            self.notices.append(
                f"retention had deleted the topic's first {sum(starts):,} messages before this job began."
            )
        if later := sum(present) - sum(ends):
            self.notices.append(
                f"the topic has grown by {later:,} offsets since the close, which do not count."
            )

    def core_set(self) -> CoreSet:
        return as_core_set(self._pool.merged())

    def answer(self) -> Answer:
        if self._blocks == 1 and self._only:
            summary = self._engine.compress_only_block(self._only)
        else:
            summary = self._pool.merged()
        answer = self._engine.finish(summary, self._peak)
        result = self._job.qualify(answer.result, self._partitions)
        if self._engine.assumes_random_order and self._order_check.look_sorted():
            warning = "the blocks do not look like the random samples that the guarantee assumes, "
            if self._job.settings.form:
                hint = "as when a topic is keyed by content."
            else:
                hint = "so pass {shuffle:True} to produce."
            result.notices.append(phrase(warning + hint))
        return replace(answer, result=result)

    @property
    def records(self) -> int:
        """A number above every key, after which a merged state's keys go on."""
        summary = self._pool.merged()
        parts = summary.parts if isinstance(summary, CoreSet) else ()  # Nothing else can be saved.
        keys = (int(part.items.keys.max(initial=-1)) for part in parts if part.items.numbered)
        return max(self._journal.records, max(keys, default=-1) + 1)

    async def _partition(self, partition: int, first: BlockStart, end: int) -> None:
        chain = BlockChain(self._job, partition, first)
        probed = None
        since = time.monotonic()
        while chain.mark.offset < end:
            before = chain.mark
            async for compressed in chain.published(end):
                self._add(partition, compressed)
            if self._so_far or chain.passed or chain.mark == before != probed:
                probed = chain.mark
                block = None
                async for block in chain.unpublished(end, self._so_far):
                    self._add(partition, block.compress(self._engine))
                    if len(block.items):
                        self._only = block.items if self._blocks == 1 else None
                if block:
                    return
            if chain.mark != before:
                since = time.monotonic()
                continue
            await _require_no_fault(self._journal)
            if time.monotonic() - since > _TELL_SECONDS:
                log.info(
                    "waiting for a worker to compress %s.", self._names.where(partition, chain.mark.offset)
                )
                since = float("inf")
            await asyncio.sleep(_POLL_SECONDS)

    def _add(self, partition: int, compressed: CompressedBlock) -> None:
        span = compressed.span
        summary = compressed.core_set
        if summary.items:
            self._peak = max(self._peak, summary.items + self._pool.kept)
            self._pool.add(summary)
            self._order_check = self._order_check.after(compressed.glimpse, self._blocks)
            self._blocks += 1
        if span.first_skipped is not None and not self.skipped:
            self.notices.append(f"the first skip was at {self._names.where(partition, span.first_skipped)}.")
        self.skipped += span.skipped
        if span.lost:
            self.lost[partition] = self.lost.get(partition, 0) + span.lost
        self._passed += span.stop.offset - span.start.offset
        self._advance(self._passed, self._total)
