"""The paper's random partition: a seeded hash sends each item to a block. `--shuffle` and Beam share it."""

import math
from dataclasses import dataclass

import numpy as np

from streamcore.engines import blocks
from streamcore.items import hashing
from streamcore.items.columns import Array
from streamcore.plan import Plan


@dataclass(frozen=True, eq=False)
class Partition:
    """Blocks are numbered from 0 through all the copies of a multiplicity.

    Summary j of one level goes into summary j // fan_in of the next, by the engine's `merge_branch`.
    After levels - 1 such rounds, what is left is merged and finished.
    """

    plan: Plan
    items: int
    per_copy: int
    levels: int
    fan_in: int

    @staticmethod
    def of(plan: Plan, items: int, weight: int) -> "Partition":
        """For that many items, whose `Plan.memory_cost` adds up to `weight`."""
        options = plan.options
        item_bytes = weight / items
        size = blocks.size_in_memory(min(items, blocks.size_for(items, plan)), item_bytes, plan)
        per_copy = math.ceil(items / size)
        count = per_copy * options.multiplicity if per_copy > 1 else 1
        blocks.require_enough_blocks(count, items, plan)

        def held(levels: int) -> float:
            return levels * _root(count, levels) * min(size, plan.keep) * item_bytes

        depths = range(options.levels, options.levels + count.bit_length())
        levels = next(
            (depth for depth in depths if held(depth) <= plan.memory_share_bytes), min(depths, key=held)
        )
        if options.memory is not None and held(levels) > 2 * plan.memory_share_bytes:
            raise blocks.too_little_memory(held(levels) / 2, plan)
        levels = min(levels, max(1, count.bit_length() - 1))
        return Partition(plan, items, per_copy, levels, _root(count, levels))

    @staticmethod
    def flat(plan: Plan, items: int, count: int) -> "Partition":
        """That many blocks, with no tree above them."""
        return Partition(plan, items, count, levels=1, fan_in=2)

    @property
    def copies(self) -> int:
        return self.plan.options.multiplicity if self.per_copy > 1 else 1

    @property
    def count(self) -> int:
        return self.per_copy * self.copies

    def assign(self, keys: Array, copy: int = 0) -> Array:
        """Each item's block. Within a copy, it rises with the item's `placement`."""
        return self.block_at(placement(keys, self.plan, copy), copy)

    def block_at(self, placements: Array, copy: int) -> Array:
        within_copy = placements * np.uint64(self.per_copy) >> np.uint64(32)
        return within_copy.astype(np.int64) + copy * self.per_copy


def placement(keys: Array, plan: Plan, copy: int) -> Array:
    """A seeded hash below 2³², known before the number of blocks is."""
    return hashing.seeded(keys, plan.options.seed, hashing.PARTITION + copy) >> np.uint64(32)


def _root(count: int, levels: int) -> int:
    return max(2, math.ceil(count ** (1 / levels) - 1e-9))
