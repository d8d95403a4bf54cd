"""Cutting a stream into consecutive blocks: √(n/k) of them, each of √(nk) items."""

import copy
import math
from collections.abc import Iterator

import numpy as np

from streamcore.errors import InputError, phrase
from streamcore.items.batch import Batch
from streamcore.items.columns import Array
from streamcore.plan import Plan

_RADIUS_BLOCK = 12


def fan_in(items: int, plan: Plan) -> float:
    """g = (n/k)^(1/(L+1)): a block holds g·k items, and a level g core-sets."""
    return float((items / plan.picks) ** (1 / (plan.options.levels + 1)))


def least_size(plan: Plan) -> int:
    """A block of less than two core-sets would compress next to nothing."""
    least = 2 * max(plan.picks, plan.keep)
    if plan.by_radius and plan.options.memory is None:
        # Its core-sets are several times k, so two blocks and their pool would take as much memory as this.
        return max(least, _RADIUS_BLOCK * plan.picks)
    return least


def _least_wanted(plan: Plan) -> int:
    """Where only near neighbours are compared, a larger block costs less for each item, and picks better."""
    wanted = max(least_size(plan), plan.ample_block)
    if plan.by_neighbours:
        wanted = max(wanted, min(2**20, 2**14 * plan.picks))
    return wanted


def size_for(items: int, plan: Plan) -> int:
    """The size of a block in a stream of that many items, memory aside."""
    return plan.options.block_size or max(
        _least_wanted(plan), math.ceil(fan_in(items, plan) * plan.picks - 1e-9)
    )


def block_size(number: int, before: int, plan: Plan) -> int:
    """The size of block `number`, from 1, when `before` items have come, memory aside."""
    options = plan.options
    if options.n is not None and before < options.n:
        return size_for(options.n, plan)
    if options.levels == 1 and options.block_size is None:
        # With n unknown, blocks of 2jk items again number √(n/k), and none exceeds 2√(nk).
        return max(_least_wanted(plan), 2 * number * plan.picks)
    return size_for(before, plan)


def size_in_memory(size: int, item_bytes: float, plan: Plan) -> int:
    """`size`, or as many items of that mean weight as the budget allows a block."""
    options = plan.options
    fitting = int(plan.memory_share_bytes / item_bytes)
    if options.memory is None:
        # The default budget gives way to an explicit --block-size, and to what k needs.
        return size if options.block_size else min(size, max(fitting, least_size(plan)))
    if fitting < min(size, least_size(plan)):
        raise too_little_memory(min(size, least_size(plan)) * item_bytes, plan)
    return min(size, fitting)


def too_little_memory(share: float, plan: Plan) -> InputError:
    return InputError(
        phrase("{memory} is too small to pick {:,} items of this size", plan.picks),
        phrase("Pass {memory:{}MB} or more.", math.ceil(1.25 * 11 * share / 2**20)),
    )


def require_enough_blocks(blocks: int, items: int, plan: Plan) -> None:
    if plan.keep < plan.picks < items and blocks * plan.keep < plan.picks:
        needed = math.ceil(plan.picks / plan.keep)
        raise InputError(
            f"core-sets of {plan.keep:,} need at least {needed:,} blocks to hold k = {plan.picks:,} items, "
            f"but there are {blocks:,}",
            phrase("Pass {block_size:{}} or less, or a larger {coreset_size}.", max(1, items // needed)),
        )


class Blocks:
    """Where a block ends depends on the items alone, never on how they were batched."""

    def __init__(self, plan: Plan, closed: int = 0, before: int = 0) -> None:
        self.closed = closed
        self.before = before
        """The blocks given out so far, and their items."""
        self.held = 0
        self._plan = plan
        self._pieces: list[Batch] = []
        self._bytes = 0

    def fill(self, batch: Batch) -> Iterator[Batch]:
        """The blocks that this batch completes. A full block stays open until an item follows it."""
        self._plan.blank.require_like(batch)
        running = np.cumsum(self._plan.memory_cost(batch))
        start = 0
        while start < len(batch):
            passed = int(running[start - 1]) if start else 0
            stop = start + self._room(running[start:], passed)
            if stop > start:
                self._pieces.append(batch[start:stop])
                self.held += stop - start
                self._bytes += int(running[stop - 1]) - passed
            if stop < len(batch):
                block = self.open()
                self.closed = self.closed + 1
                self.before = self.before + self.held
                self._pieces = []
                self.held = 0
                self._bytes = 0
                yield block
            start = stop

    def open(self) -> Batch:
        if not self._pieces:
            return self._plan.blank
        self._pieces = [Batch.concat(self._pieces)]
        return self._pieces[0]

    def copy(self) -> "Blocks":
        twin = copy.copy(self)
        twin._pieces = list(self._pieces)
        return twin

    def _room(self, running: Array, passed: int) -> int:
        """How many of the next items join the open block. `running` is their running weight."""
        plan = self._plan
        size = block_size(self.closed + 1, self.before, plan)
        room = min(size - self.held, len(running))
        fitting = int(np.searchsorted(running, plan.memory_share_bytes - self._bytes + passed, side="right"))
        if fitting >= room or (plan.options.block_size and plan.options.memory is None):
            return room
        if not self.closed and self.held + fitting < least_size(plan):
            # Only the first block can refuse the budget: hours into a run, it is better exceeded a little.
            size_in_memory(size, (self._bytes + running[fitting] - passed) / (self.held + fitting + 1), plan)
        return min(room, max(fitting, least_size(plan) - self.held))
