"""One partition's messages, cut into blocks. Workers and the collector do it alike."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from streamcore.compute.kernels import Array
from streamcore.connectors.kafka.messages import Messages
from streamcore.connectors.kafka.reading import BadMessage, MessageItems, Skips
from streamcore.connectors.kafka.records import BlockSpan, BlockStart, CompressedBlock
from streamcore.engines.base import StreamingEngine
from streamcore.engines.blocks import Blocks
from streamcore.errors import InputError, phrase
from streamcore.items.batch import Batch
from streamcore.pipelines.drivers.streaming.job import TopicJob
from streamcore.plan import Plan

_GLIMPSE = 32
_LATE = np.iinfo(np.int64).min


class CutBlock(NamedTuple):
    """A block's items, with the stretch of the partition that they came from."""

    items: Batch
    span: BlockSpan
    windows: Array | None = None
    """In a job with windows, each item's window, or `_LATE`."""

    def compress(self, engine: StreamingEngine) -> CompressedBlock:
        items = self.items
        span = self.span
        if self.windows is None:
            rows = np.linspace(0, len(items) - 1, min(_GLIMPSE, len(items))).astype(np.int64)
            summary = engine.compress(items, span.start.items + len(items))
            return CompressedBlock(span, summary, items.bare()[rows])
        earlier = dict(span.start.window_items)
        late = self.windows == _LATE
        by_window = {}
        for window in np.unique(self.windows[~late]).tolist():
            own = items[self.windows == window]
            by_window[window] = engine.compress(own, earlier.get(window, 0) + len(own))
        return CompressedBlock(span, engine.empty(), items.bare()[:0], by_window, int(late.sum()))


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
        self._reader = job.reader
        self._windows = job.settings.windows
        self._partition = partition
        values = {field.name: getattr(job.plan, field.name) for field in fields(job.plan)}
        self._plan = _PlanPerPartition(**values, partitions=len(job.settings.starts))
        self._blocks = Blocks(self._plan, start.blocks, start.items)
        self._start = start
        self._latest = start.latest_time
        self._resuming = True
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
        self.offset = messages.stop
        self._skips = self._skips + skips
        self.counts.update(items=sum(len(read.batch) for read in reads), skipped=sum(n for _, n in skips))
        for read in reads:
            if len(read.batch):
                yield from self._cut(read)
        if self._skips:  # All are the open block's, and a topic of bad messages must not fill the memory.
            self._skips = [(self._skips[0][0], sum(count for _, count in self._skips))]

    def rest(self, end: int) -> CutBlock:
        """The open block, which may be empty, when there is no further message before `end`."""
        blocks = self._blocks
        stop = BlockStart(
            end, 0, blocks.closed + bool(blocks.held), blocks.before + blocks.held, self._latest
        )
        return self._close_block(blocks.open(), stop)

    def _cut(self, read: MessageItems) -> Iterator[CutBlock]:
        """The blocks that end among these items: where one is full, and where a window closes."""
        first = self._rows_already_cut(read)
        latest, closings = self._place_in_windows(read.times, first)
        for closing in closings:
            yield from self._fill(read, first, closing, latest)
            items = self._blocks.open()
            self._blocks = Blocks(self._plan)  # The next window's blocks start small again.
            yield self._close_block(items, self._start_at(read, closing, latest))
            first = closing
        yield from self._fill(read, first, len(read.batch), latest)

    def _rows_already_cut(self, read: MessageItems) -> int:
        """Only the first message after a restart has rows that an earlier block took."""
        resuming = self._resuming
        self._resuming = False
        return self._start.row if resuming and read.offsets[0] == self._start.offset else 0

    def _fill(self, read: MessageItems, first: int, stop: int, latest: Array | None) -> Iterator[CutBlock]:
        """Add the items from `first` up to `stop`, and yield the blocks that become full."""
        earlier = self._blocks.before + self._blocks.held
        for items in self._full_blocks(read.batch[first:stop]):
            next_row = first + self._blocks.before - earlier
            yield self._close_block(items, self._start_at(read, next_row, latest))

    def _start_at(self, read: MessageItems, row: int, latest: Array | None) -> BlockStart:
        """The start of a block whose first item is at that row of `read`."""
        offset = int(read.offsets[row])
        row_in_message = row - int(np.searchsorted(read.offsets, offset))
        time = None if latest is None else int(latest[row])
        return BlockStart(offset, row_in_message, self._blocks.closed, self._blocks.before, time)

    def _place_in_windows(self, times: Array, taken: int) -> tuple[Array | None, list[int]]:
        """The latest time up to each item, and the items that close a window."""
        if self._windows is None:
            return None, []
        latest = np.maximum.accumulate(np.maximum(times, self._latest or 0))
        first_open = self._windows.first_open(latest[taken:])
        own = times[taken:] // self._windows.length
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

    def _close_block(self, items: Batch, stop: BlockStart) -> CutBlock:
        windows = None
        if self._windows and stop.latest_time is not None:
            windows, later = np.split(np.concatenate(self._windows_held), [len(items)])
            counts = Counter(dict(self._start.window_items))
            numbers, sizes = np.unique(windows, return_counts=True)
            counts.update(dict(zip(numbers.tolist(), sizes.tolist(), strict=True)))
            first_open = self._windows.first_open(stop.latest_time)
            stop = stop._replace(
                window_items=tuple(sorted(pair for pair in counts.items() if pair[0] >= first_open))
            )
            self._windows_held = [later]
        due = [skip for skip in self._skips if skip[0] < stop.offset]
        span = BlockSpan(self._start, stop, sum(n for _, n in due), due[0][0] if due else None, self._lost)
        self._start = stop
        self._skips = self._skips[len(due) :]
        self._lost = 0
        return CutBlock(items, span, windows)
