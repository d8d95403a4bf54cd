"""One partition's messages, cut into blocks. Workers and the collector do it alike."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from streamcore.connectors.kafka.cluster import Message
from streamcore.connectors.kafka.reading import BadMessage, MessageReader
from streamcore.connectors.kafka.records import BlockSpan, BlockStart, CompressedBlock
from streamcore.engines.coreset.blocks import Blocks
from streamcore.engines.coreset.steps import compress
from streamcore.errors import InputError, phrase
from streamcore.items.batch import Batch
from streamcore.plan import Plan

_GLIMPSE = 32


class CutBlock(NamedTuple):
    """A block's items, with the stretch of the partition that they came from."""

    items: Batch
    span: BlockSpan

    def compressed(self, plan: Plan) -> CompressedBlock:
        count = len(self.items)
        glimpse = self.items.bare()[np.linspace(0, count - 1, min(_GLIMPSE, count)).astype(np.int64)]
        core_set = compress(self.items, plan, seen := self.span.stop.items)
        if core_set.random_baseline:
            # Of the stream's random baseline this block holds about its share. The rest need not travel.
            expected = len(core_set.random_baseline) * count / seen
            core_set = replace(
                core_set, random_baseline=core_set.random_baseline[: int(expected + 6 * expected**0.5 + 8)]
            )
        return CompressedBlock(self.span, core_set, glimpse)


@dataclass(frozen=True, eq=False)
class _PlanPerPartition(Plan):
    """One worker may hold an open block of every partition, so they divide that share of the memory."""

    partitions: int = 1

    @property
    def memory_share_bytes(self) -> int:
        return max(1, super().memory_share_bytes // self.partitions)


class BlockCutter:
    """Started at any block's `BlockStart`, it cuts the same blocks, however the messages are handed to it."""

    def __init__(
        self, reader: MessageReader, plan: Plan, partitions: int, partition: int, start: BlockStart
    ) -> None:
        self._reader, self._partitions, self._partition, self._start = reader, partitions, partition, start
        shared = _PlanPerPartition(*(getattr(plan, field.name) for field in fields(plan)), partitions)  # type: ignore[call-arg]
        self._blocks = Blocks(shared, start.blocks, start.items)
        self._skipped = self._lost = 0
        self._first_skipped: int | None = None
        self.offset = start.offset
        """The next offset to be read."""

    def has_gap(self, messages: Sequence[Message]) -> bool:
        ahead = {message.offset for message in messages if message.offset >= self.offset}
        return messages[-1].offset - self.offset >= len(ahead)

    def feed(self, messages: Sequence[Message], floor: int) -> Iterator[CutBlock]:
        """The blocks that these messages complete. Offsets missing below `floor` were lost to retention."""
        fresh, losses, offset = [], [], self.offset
        for message in messages:
            if message.offset >= offset:
                if offset < min(floor, message.offset):
                    losses.append((offset, min(floor, message.offset) - offset))
                if message.value is not None:
                    fresh.append(message)
                offset = message.offset + 1
        try:
            reads, skips = self._reader.read(self._partition, fresh)
        except BadMessage as bad:
            # The blocks before it stand, and may be all that a closed stream needs.
            yield from self.feed([message for message in messages if message.offset < bad.offset], floor)
            raise
        self.offset = offset
        for batch, offsets in reads:
            # Only the first message after a restart has rows that an earlier block took.
            fed = self._blocks.before + self._blocks.held
            resumed = fed == self._start.items and len(offsets) and offsets[0] == self._start.offset
            taken = self._start.row if resumed else 0
            for block in self._filled(batch[taken:]):
                at = taken + self._blocks.before - fed
                row = at - int(np.searchsorted(offsets, offsets[at]))
                stop = BlockStart(int(offsets[at]), row, self._blocks.closed, self._blocks.before)
                skips, losses = self._count(skips, losses, stop.offset)
                yield self._block(block, stop)
        self._count(skips, losses, offset)

    def rest(self, end: int, floor: int) -> CutBlock:
        """The open block, which may be empty, when there is no further message before `end`."""
        self._lost += max(0, min(floor, end) - self.offset)
        blocks = self._blocks
        return self._block(
            blocks.open(), BlockStart(end, 0, blocks.closed + bool(blocks.held), blocks.before + blocks.held)
        )

    def _filled(self, batch: Batch) -> Iterator[Batch]:
        try:
            yield from self._blocks.fill(batch) if len(batch) else ()
        except InputError as error:
            if self._partitions == 1 or "memory" not in error.options:
                raise
            cure = "{} That is for each of the {} partitions, and needs a new {job}."
            raise InputError(error.problem, phrase(cure, error.cure, self._partitions)) from error

    def _count(
        self, skips: list[tuple[int, int]], losses: list[tuple[int, int]], before: int
    ) -> tuple[list[tuple[int, int]], list[tuple[int, int]]]:
        """Charge the open block with what went missing before that offset. The others are returned."""
        due = [(offset, count) for offset, count in skips if offset < before]
        if due and self._first_skipped is None:
            self._first_skipped = due[0][0]
        self._skipped += sum(count for _, count in due)
        self._lost += sum(count for offset, count in losses if offset < before)
        return skips[len(due) :], [loss for loss in losses if loss[0] >= before]

    def _block(self, items: Batch, stop: BlockStart) -> CutBlock:
        span = BlockSpan(self._start, stop, self._skipped, self._first_skipped, self._lost)
        self._start, self._skipped, self._first_skipped, self._lost = stop, 0, None, 0
        return CutBlock(items, span)
