"""One partition's messages, cut into blocks. Workers and the collector do it alike."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamcore.compute.kernels import Array
from streamcore.connectors.kafka.messages import Messages
from streamcore.connectors.kafka.reading import BadMessage, MessageItems, Skips
from streamcore.connectors.kafka.records import BlockSpan, BlockStart, CompressedBlock
from streamcore.engines.coreset.blocks import Blocks
from streamcore.engines.coreset.steps import CoreSet, compress
from streamcore.errors import InputError, phrase
from streamcore.items.batch import Batch
from streamcore.pipelines.faust.joining import TopicJob
from streamcore.plan import Plan

_GLIMPSE = 32
_LATE = np.iinfo(np.int64).min


class CutBlock(NamedTuple):
    """A block's items, with the stretch of the partition that they came from."""

    items: Batch
    span: BlockSpan
    windows: Array | None = None
    """In a job with windows, each item's window, or `_LATE`."""

    def compressed(self, plan: Plan) -> CompressedBlock:
        items, span = self.items, self.span
        if self.windows is None:
            glimpse = items.bare()[np.linspace(0, len(items) - 1, min(_GLIMPSE, len(items))).astype(np.int64)]
            return CompressedBlock(span, _core_set(items, plan, span.start.items), glimpse)
        earlier, windows = (
            dict(span.start.window_items),
            np.unique(self.windows[self.windows != _LATE]).tolist(),
        )
        by_window = {w: _core_set(items[self.windows == w], plan, earlier.get(w, 0)) for w in windows}
        return CompressedBlock(
            span, CoreSet(), items.bare()[:0], by_window, int((self.windows == _LATE).sum())
        )


def _core_set(items: Batch, plan: Plan, earlier: int) -> CoreSet:
    core_set = compress(items, plan, seen := earlier + len(items))
    if not core_set.random_baseline:
        return core_set
    # Of the stream's random baseline this block holds about its share. The rest need not travel.
    expected = len(core_set.random_baseline) * len(items) / seen
    return replace(
        core_set, random_baseline=core_set.random_baseline[: int(expected + 6 * expected**0.5 + 8)]
    )


@dataclass(frozen=True, eq=False)
class _PlanPerPartition(Plan):
    """One worker may hold an open block of every partition, so they divide that share of the memory."""

    partitions: int = 1

    @property
    def memory_share_bytes(self) -> int:
        return max(1, super().memory_share_bytes // self.partitions)


class BlockCutter:
    """Started at any `BlockStart`, it cuts the same blocks, however the messages are handed to it.

    In a job with windows, a block also ends before each item whose time closes a window.
    """

    def __init__(self, job: TopicJob, partition: int, start: BlockStart) -> None:
        self._reader, self._windows, self._partition = job.reader, job.settings.windows, partition
        values = {field.name: getattr(job.plan, field.name) for field in fields(job.plan)}
        self._plan = _PlanPerPartition(**values, partitions=len(job.settings.starts))
        self._blocks = Blocks(self._plan, start.blocks, start.items)
        self._start, self._latest, self._resuming = start, start.latest_time, True
        self._skips: Skips = []
        self._lost = 0
        self._windows_held = [np.empty(0, np.int64)]
        self.offset = start.offset
        """The next offset to be read."""
        self.counts = Counter[str]()
        """The `items` that it has read, and the records that it has `skipped`."""

    def feed(self, messages: Messages) -> Iterator[CutBlock]:
        """The blocks that these messages complete."""
        self._lost += max(0, messages.start - self.offset)
        self.offset = max(self.offset, messages.start)
        try:
            reads, skips = self._reader.read(self._partition, messages)
        except BadMessage as bad:
            # The blocks before it stand, and may be all that a closed stream needs.
            yield from self.feed(messages.between(messages.start, bad.offset))
            raise
        self.offset, self._skips = messages.stop, self._skips + skips
        self.counts.update(items=sum(len(read.batch) for read in reads), skipped=sum(n for _, n in skips))
        for read in reads:
            if len(read.batch):
                yield from self._filled(read)
        if self._skips:  # All are the open block's, and a topic of bad messages must not fill the memory.
            self._skips = [(self._skips[0][0], sum(count for _, count in self._skips))]

    def rest(self, end: int) -> CutBlock:
        """The open block, which may be empty, when there is no further message before `end`."""
        blocks = self._blocks
        stop = BlockStart(
            end, 0, blocks.closed + bool(blocks.held), blocks.before + blocks.held, self._latest
        )
        return self._block(blocks.open(), stop)

    def _filled(self, read: MessageItems) -> Iterator[CutBlock]:
        # Only the first message after a restart has rows that an earlier block took.
        taken = self._start.row if self._resuming and read.offsets[0] == self._start.offset else 0
        self._resuming = False
        latest, closings = self._placed_in_windows(read.times, taken)

        def start_at(at: int) -> BlockStart:
            offset, blocks = int(read.offsets[at]), self._blocks
            row, time = (
                at - int(np.searchsorted(read.offsets, offset)),
                None if latest is None else int(latest[at]),
            )
            return BlockStart(offset, row, blocks.closed, blocks.before, time)

        for place, (first, stop) in enumerate(pairwise([taken, *closings, len(read.batch)])):
            if place:  # The next window's blocks start small again.
                items, self._blocks = self._blocks.open(), Blocks(self._plan)
                yield self._block(items, start_at(first))
            fed = self._blocks.before + self._blocks.held
            for items in self._full_blocks(read.batch[first:stop]):
                yield self._block(items, start_at(first + self._blocks.before - fed))

    def _placed_in_windows(self, times: Array, taken: int) -> tuple[Array | None, list[int]]:
        """The latest time up to each item, and the items that close a window."""
        if self._windows is None:
            return None, []
        latest = np.maximum.accumulate(np.maximum(times, self._latest or 0))
        first_open, own = self._windows.first_open(latest[taken:]), times[taken:] // self._windows.length
        self._windows_held.append(np.where(own < first_open, _LATE, own))
        before = _LATE if self._latest is None else self._windows.first_open(self._latest)
        self._latest = int(latest[-1])
        return latest, (taken + np.flatnonzero(first_open != np.append(before, first_open[:-1]))).tolist()

    def _full_blocks(self, batch: Batch) -> Iterator[Batch]:
        try:
            yield from self._blocks.fill(batch) if len(batch) else ()
        except InputError as error:
            if self._plan.partitions == 1 or "memory" not in error.options:
                raise
            hint = "{} That is for each of the {} partitions, and needs a new {job}."
            raise InputError(error.problem, phrase(hint, error.hint, self._plan.partitions)) from error

    def _block(self, items: Batch, stop: BlockStart) -> CutBlock:
        windows = None
        if self._windows and stop.latest_time is not None:
            windows, later = np.split(np.concatenate(self._windows_held), [len(items)])
            counts = Counter(dict(self._start.window_items))
            counts.update(
                dict(zip(*(a.tolist() for a in np.unique(windows, return_counts=True)), strict=True))
            )
            first_open = self._windows.first_open(stop.latest_time)
            stop = stop._replace(
                window_items=tuple(sorted(pair for pair in counts.items() if pair[0] >= first_open))
            )
            self._windows_held = [later]
        due = [skip for skip in self._skips if skip[0] < stop.offset]
        span = BlockSpan(self._start, stop, sum(n for _, n in due), due[0][0] if due else None, self._lost)
        self._start, self._skips, self._lost = stop, self._skips[len(due) :], 0
        return CutBlock(items, span, windows)
