"""The paper's streaming algorithm (§1.2): cut into blocks, keep each one's core-set, solve on the pool."""

import copy
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from streamcore.engines.coreset import order
from streamcore.engines.coreset.blocks import Blocks, require_enough_blocks, size_for
from streamcore.engines.coreset.compressor import BlockCompressor
from streamcore.engines.coreset.finish import finish
from streamcore.engines.coreset.levels import Levels
from streamcore.engines.coreset.partition import Partition
from streamcore.engines.coreset.soundness import check_counts, check_items
from streamcore.engines.coreset.steps import CoreSet, compress, merge, uncompressed
from streamcore.items.batch import Batch
from streamcore.plan import Plan
from streamcore.results.alike import counts_members
from streamcore.results.answer import Answer


class Snapshot(NamedTuple):
    """All that is needed, with the plan, to go on exactly as a stream would."""

    closed: int
    before: int
    open: Batch
    levels: Sequence[Sequence[CoreSet]]
    rest: CoreSet
    order_check: order.OrderCheck
    peak: int
    earlier: Callable[[], Iterable[Batch]] = tuple
    """Reads any items of the open block that come before `open`, and are stored apart from the rest."""


class CoreSetStream:
    """Takes batches through `update`, or, given a `partition`, its blocks through `add_block`."""

    def __init__(self, plan: Plan, partition: Partition | None = None) -> None:
        self.plan, self._partition = plan, partition
        self._blocks, self._compressor, self._levels = (
            Blocks(plan),
            BlockCompressor(plan),
            Levels(plan, partition),
        )
        self._order_check = order.OrderCheck()
        self._peak = 0
        if plan.options.n and not partition:
            require_enough_blocks(-(-plan.options.n // size_for(plan.options.n, plan)), plan.options.n, plan)

    def update(self, batch: Batch) -> None:
        for block in self._blocks.fill(batch):
            self._order_check = self._order_check.after(block, self._blocks.closed - 1)
            self._compress(partial(compress, block, self.plan, self._blocks.before), block)

    def add_block(self, number: int, block: Batch) -> None:
        assert self._partition is not None
        self._compress(partial(self._partition.compress, number, block), block)

    def core_set(self) -> CoreSet:
        """The pool so far, the open block's core-set included."""
        last = compress(self._blocks.open(), self.plan, self._blocks.before + self._blocks.held)
        self.wait()
        return merge([self._levels.pool(), last], self.plan)

    def answer(self) -> Answer:
        """The answer so far. Asking changes no later answer."""
        block = self._blocks.open()
        if self._blocks.closed == self._levels.held == 0 < len(block):
            # The stream is all one block, so nothing need be dropped.
            pool, held = merge([self._levels.pool(), uncompressed(block, self.plan)], self.plan), 0
        else:
            pool, held = self.core_set(), len(block)
        answer = finish(pool, self.plan, max(self._peak, held + len(pool)))
        # A log is always in order of time, and a shuffle shows no more of its kinds.
        if (
            not counts_members(self.plan)
            and self._order_check.after(block, self._blocks.closed).look_sorted()
        ):
            answer.result.notices.append(order.NOTICE)
        return answer

    def absorb(self, core_set: CoreSet) -> None:
        """Take in another stream's core-set, whose keys differ from this one's."""
        self.wait()
        self._levels.add(replace(core_set, provenance=core_set.provenance._replace(foreign=True)))
        self._peak = max(self._peak, self._blocks.held + self._levels.held)

    def wait(self) -> None:
        """Wait for the blocks that are being compressed."""
        for core_set in self._compressor.finish():
            self._levels.add(core_set)

    def copy(self) -> "CoreSetStream":
        self.wait()
        twin = copy.copy(self)
        twin._blocks, twin._compressor, twin._levels = (
            self._blocks.copy(),
            BlockCompressor(self.plan),
            self._levels.copy(),
        )
        return twin

    def snapshot(self) -> Snapshot:
        self.wait()
        blocks, (levels, rest) = self._blocks, self._levels.contents()
        return Snapshot(
            blocks.closed, blocks.before, blocks.open(), levels, rest, self._order_check, self._peak
        )

    def restore(self, saved: Snapshot) -> None:
        check_counts(saved.closed, saved.before, saved.peak, saved.order_check.stride - 1)
        check_items(saved.open, self.plan)
        self._blocks = Blocks(self.plan, saved.closed, saved.before)
        self._levels.restore(saved.levels, saved.rest)
        self._order_check, self._peak = saved.order_check, saved.peak
        self._order_check.look_sorted()  # It raises if they do not fit together.
        self.update(saved.open)

    def _compress(self, job: Callable[[], CoreSet], block: Batch) -> None:
        self._peak = max(self._peak, len(block) + self._compressor.held + self._levels.held)
        for core_set in self._compressor.submit(job, block):
            self._levels.add(core_set)
