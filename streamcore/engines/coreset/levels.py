"""Stacked core-sets. A full level is compressed into one core-set of the next."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

from streamcore.engines import blocks
from streamcore.engines.core_sets import CoreSet
from streamcore.engines.coreset.steps import merge, promote
from streamcore.engines.partition import Partition
from streamcore.errors import InputError, phrase
from streamcore.plan import Plan


class Levels:
    """With a `partition`, its fixed tree is followed, and every block must be added, in order.

    Without one, levels are those asked for, and more when the core-sets outgrow their share of the memory.
    """

    def __init__(self, plan: Plan, partition: Partition | None = None) -> None:
        self._plan = plan
        self._partition = partition
        self._levels: list[list[CoreSet]] = [[]]
        self._rest = CoreSet()  # The counts and the sample of all that was added.
        self._bytes = 0
        self.kept = 0
        """The items in all the core-sets."""

    def add(self, core_set: CoreSet) -> None:
        self._rest = merge([self._rest, replace(core_set, parts=())], self._plan)
        self._put(0, CoreSet(core_set.parts))
        for level in range(self._levels_asked_for - 1):
            if level < len(self._levels) and len(self._levels[level]) >= self._fan_in:
                self._promote(level, level + 1)
        while self._bytes > self._room and self._make_room():
            pass

    def merged(self) -> CoreSet:
        """Every core-set that is held, merged."""
        levels = self
        if self._partition:
            levels = self.copy()
            for level in range(self._levels_asked_for - 1):
                if level < len(levels._levels) and levels._levels[level]:
                    levels._promote(level, level + 1)
        return merge(
            [*(held for level in reversed(levels._levels) for held in level), self._rest], self._plan
        )

    def copy(self) -> "Levels":
        twin = Levels(self._plan, self._partition)
        vars(twin).update(vars(self), _levels=[list(level) for level in self._levels])
        return twin

    def contents(self) -> tuple[list[list[CoreSet]], CoreSet]:
        """Each level's core-sets, and the counts and the sample of all that was added."""
        return [list(level) for level in self._levels], self._rest

    def restore(self, levels: Sequence[Sequence[CoreSet]], rest: CoreSet) -> None:
        self._rest = rest
        for level, core_sets in enumerate(levels):
            for core_set in core_sets:
                self._put(level, core_set)
        if self.kept and not self._rest.provenance.items:
            raise ValueError("core-sets of no items")

    @property
    def _room(self) -> float:
        if self._partition is None:
            return self._plan.memory_share_bytes
        # A partition's tree is planned to fit, but under a budget or quotas on a guess of the picks.
        return 3 * self._plan.memory_share_bytes if self._plan.constrained else math.inf

    @property
    def _levels_asked_for(self) -> int:
        return self._partition.levels if self._partition else min(64, self._plan.options.levels)

    @property
    def _fan_in(self) -> int:
        if self._partition:
            return self._partition.fan_in
        items = max(self._plan.options.n or 0, self._rest.provenance.items)
        return max(2, math.ceil(blocks.fan_in(items, self._plan) - 1e-9))

    def _make_room(self) -> bool:
        counts = [sum(len(core_set.parts) for core_set in level) for level in self._levels]
        used = [level for level, count in enumerate(counts) if count]
        if max(counts) > 1:
            fullest = counts.index(max(counts))
            self._promote(fullest, fullest + 1)
        elif len(used) > 1:
            # No further level fits, so the top one is compressed into itself.
            self._levels[used[-1]] += self._levels[used[-2]]
            self._levels[used[-2]] = []
            self._promote(used[-1], used[-1])
        elif self._plan.covers:
            problem = phrase("the items that {until} has to keep do not fit in memory")
            raise InputError(problem, phrase("Raise {memory}, or pass {k} instead."))
        elif self._plan.options.k is None:
            cause = (
                "there are more groups" if self._plan.options.budget is None else "the budget buys more items"
            )
            raise InputError(
                f"{cause} than the memory allows", phrase("Limit the picks with {k}, or raise {memory}.")
            )
        return sum(counts) > 1

    def _promote(self, level: int, to: int) -> None:
        merged = merge(self._levels[level], self._plan)
        self._levels[level] = []
        self._count(merged, -1)
        self._put(to, promote(merged, self._plan, to + 1))

    def _put(self, level: int, core_set: CoreSet) -> None:
        self._levels += [[] for _ in range(len(self._levels), level + 1)]
        self._levels[level].append(core_set)
        self._count(core_set, 1)

    def _count(self, core_set: CoreSet, sign: int) -> None:
        self.kept += sign * len(core_set)
        self._bytes += sign * sum(int(self._plan.memory_cost(part.items).sum()) for part in core_set.parts)


def merge_branch(numbered: Iterable[tuple[int, CoreSet]], partition: Partition, levels: int) -> CoreSet:
    """Neighbouring core-sets of one level, taken that many levels up the partition's tree."""
    plan = partition.plan
    rest = CoreSet()
    by_number = {}
    for number, core_set in numbered:
        # Samples are merged as they come, which thins them. Parts go in order, so that sums round alike.
        rest = merge([rest, replace(core_set, parts=())], plan)
        by_number[number] = CoreSet(core_set.parts)
    tree = Levels(plan, replace(partition, levels=levels + 1))
    width = partition.fan_in**levels
    for number in range(min(by_number) // width * width, max(by_number) + 1):
        tree.add(by_number.get(number, CoreSet()))
    provenance = rest.provenance._replace(levels=rest.provenance.levels + levels)
    return merge([tree.merged(), replace(rest, provenance=provenance)], plan)
