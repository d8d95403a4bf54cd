"""A streaming engine on this machine, as in §1.2 of the paper: cut blocks, compress, merge and finish."""

import copy
import math
from collections.abc import Callable
from functools import partial
from itertools import chain

from streamcore.engines import order
from streamcore.engines.base import StreamingEngine, Summary
from streamcore.engines.blocks import Blocks, require_enough_blocks, size_for
from streamcore.engines.core_sets import CoreSet, as_core_set
from streamcore.engines.partition import Partition
from streamcore.engines.soundness import check_counts, check_items
from streamcore.items.batch import Batch
from streamcore.pipelines.drivers.local.compressor import BlockCompressor
from streamcore.results.answer import Answer
from streamcore.stored import Snapshot


class BlockStream:
    """Takes batches through `update`, or, given a `partition`, its blocks through `add_block`."""

    def __init__(self, engine: StreamingEngine, partition: Partition | None = None) -> None:
        self.plan = plan = engine.plan
        self._engine = engine
        self._partition = partition
        self._blocks = Blocks(plan)
        self._compressor = BlockCompressor(plan)
        self._pool = engine.new_pool(partition)
        self._order_check = order.OrderCheck()
        self._peak = 0
        if (items := plan.options.n) and not partition:
            require_enough_blocks(math.ceil(items / size_for(items, plan)), items, plan)

    def update(self, batch: Batch) -> None:
        for block in self._blocks.fill(batch):
            self._order_check = self._order_check.after(block, self._blocks.closed - 1)
            self._add_to_pool(partial(self._engine.compress, block, self._blocks.before), block)

    def summary(self) -> Summary:
        """Of the whole stream so far, the open block included."""
        last = self._engine.compress(self._blocks.open(), self._blocks.before + self._blocks.held)
        self.wait()
        merged: Summary = self._engine.merge([self._pool.merged(), last])
        return merged

    def answer(self) -> Answer:
        """The answer so far. Asking changes no later answer."""
        engine = self._engine
        block = self._blocks.open()
        if len(block) and not self._blocks.closed and not self._pool.kept:
            summary = engine.merge([self._pool.merged(), engine.compress_only_block(block)])
            held = summary.kept
        else:
            summary = self.summary()
            held = summary.kept + len(block)
        answer = engine.finish(summary, max(self._peak, held))
        if engine.assumes_random_order and self._order_check.after(block, self._blocks.closed).look_sorted():
            answer.result.notices.append(order.NOTICE)
        return answer

    def add_block(self, number: int, block: Batch) -> None:
        assert self._partition is not None
        self._add_to_pool(partial(self._engine.compress_block_of, self._partition, number, block), block)

    def core_set(self) -> CoreSet:
        return as_core_set(self.summary())

    def absorb(self, core_set: CoreSet) -> None:
        """Take in another stream's core-set, whose keys differ from this one's."""
        self.wait()
        self._pool.add(core_set.as_foreign())
        self._peak = max(self._peak, self._blocks.held + self._pool.kept)

    def wait(self) -> None:
        """Wait for the blocks that are being compressed."""
        for summary in self._compressor.finish():
            self._pool.add(summary)

    def copy(self) -> "BlockStream":
        self.wait()
        twin = copy.copy(self)
        twin._blocks = self._blocks.copy()
        twin._compressor = BlockCompressor(self.plan)
        twin._pool = self._pool.copy()
        return twin

    def snapshot(self) -> Snapshot:
        self.wait()
        blocks = self._blocks
        levels, rest = self._pool.contents()
        return Snapshot(
            blocks.closed, blocks.before, blocks.open(), levels, rest, self._order_check, self._peak
        )

    def restore(self, saved: Snapshot) -> None:
        check_counts(saved.closed, saved.before, saved.peak, saved.order_check.stride - 1)
        check_items(saved.open, self.plan)
        for summary in chain([saved.rest], *saved.levels):
            self._engine.check(summary)
        saved.order_check.look_sorted()  # It raises if its parts do not fit together.
        self._blocks = Blocks(self.plan, saved.closed, saved.before)
        self._pool.restore(saved.levels, saved.rest)
        self._order_check = saved.order_check
        self._peak = saved.peak
        self.update(saved.open)

    def _add_to_pool(self, compress: Callable[[], Summary], block: Batch) -> None:
        self._peak = max(self._peak, len(block) + self._compressor.held + self._pool.kept)
        for summary in self._compressor.submit(compress, block):
            self._pool.add(summary)
