"""A partition's compressed blocks in order and each once, whatever the workers repeated or left out."""

import asyncio
from collections.abc import AsyncIterator

from streamcore.connectors.kafka.records import KIND, BlockStart, CompressedBlock
from streamcore.connectors.kafka.topics import RecordFollower
from streamcore.connectors.storage.envelope import well_formed
from streamcore.pipelines.drivers.streaming.cutting import BlockCutter, CutBlock
from streamcore.pipelines.drivers.streaming.job import TopicJob


class BlockChain:
    """Each block starts where the one before it stopped. `offset` is in the topic of core-sets."""

    def __init__(self, job: TopicJob, partition: int, mark: BlockStart, offset: int = 0) -> None:
        self._job = job
        self._cluster = job.journal.cluster
        self._names = job.journal.names
        self._records = RecordFollower(self._cluster, self._names.core_sets, partition, offset)
        self._has_core_sets = False
        self.partition = partition
        self.mark = mark
        self.offset = offset
        """Where the next block starts, and from where on its record is to be looked for."""
        self.passed = False
        """Whether the workers have gone past the end that was asked for."""

    async def published(self, end: float) -> AsyncIterator[CompressedBlock]:
        """The next blocks that the workers have published, of those that stop before `end`."""
        # A worker creates that topic, or widens it, only when it comes to the partition.
        self._has_core_sets = self._has_core_sets or self.partition < await self._cluster.patiently(
            lambda: self._cluster.brokers.partitions(self._names.core_sets)
        )
        if self.passed or not self._has_core_sets:
            return
        async for record in self._records.news():
            block = CompressedBlock.of(record, self._job.engine.form)
            with well_formed(KIND):
                for summary in (block.core_set, *block.by_window.values()):
                    self._job.engine.check(summary)
            start, stop = block.span.start, block.span.stop
            if stop.offset >= end:
                self.passed = True
                return
            # A core-set may be missing, or compaction may have made a replay cut its block elsewhere.
            wanted = start if self.mark.place <= start.place else stop
            if self.mark.place < wanted.place:
                async for missing in self._cut(wanted.offset + 1 if wanted.row else wanted.offset):
                    self.mark = missing.span.stop
                    yield await asyncio.to_thread(missing.compress, self._job.engine)
                    if self.mark.place >= wanted.place:
                        break
            self.offset = self._records.offset
            if self.mark.place == start.place and self.mark != stop:  # Any other is a repeat.
                self.mark = stop
                yield block

    async def unpublished(self, end: int, all_of_them: bool) -> AsyncIterator[CutBlock]:
        """The blocks up to `end` that no worker will publish, or with `all_of_them`, that none has yet.

        A full block is the workers' to compress. The last one never fills, so it is ours.
        """
        async for block in self._cut(end):
            if block.span.stop.offset < end and not (all_of_them or self.passed):
                return
            yield block

    async def _cut(self, end: int) -> AsyncIterator[CutBlock]:
        """The blocks from the mark on, read from the stream's own topic. The last one stops at `end`."""
        cutter = BlockCutter(self._job, self.partition, self.mark)
        async for messages in self._cluster.read(self._names.topic, self.partition, cutter.offset, end):
            blocks = cutter.feed(messages)
            while block := await asyncio.to_thread(next, blocks, None):
                yield block
        yield cutter.rest(end)
