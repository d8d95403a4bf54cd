"""Greedy, evaluated lazily (β = 1), under k, a budget and quotas."""

import math
from typing import Any

import numpy as np

from streamcore.algorithms.problem import NO_PICKS, Limits, Problem, Solution
from streamcore.items.columns import Array, frozen
from streamcore.objectives.oracles import Oracle, algorithm, ceiling, subroutine

_ANY_GAIN = (-math.inf, 0)


def greedy(
    problem: Problem,
    size: int | None = None,
    *,
    among: Array | None = None,
    start: Array = NO_PICKS,
    per_cost: bool = False,
) -> Solution:
    """Add the best item that the limits allow to `start`, until there are `size`."""
    heap = problem.candidates if among is None else np.sort(among)
    heap = np.setdiff1d(heap, start, assume_unique=True) if len(start) else heap.copy()
    start_gains = problem.restart(start)
    limits = problem.limits
    room = problem.room_after(start)
    limits = limits._replace(budget=limits.budget - math.fsum(limits.costs[start]))

    wanted = max(0, min((size or problem.size) - len(start), len(heap)))
    picks, gains = problem.own_greedy(heap, wanted) or greedy_above(
        problem.oracle, limits, room, per_cost, problem.fills, heap, wanted
    )
    value = math.fsum(start_gains) + math.fsum(gains)
    return Solution(np.append(start, picks), value, np.append(start_gains, gains))


def greedy_above(
    oracle: Any,
    limits: Limits,
    room: Array,
    per_cost: bool,
    fills: bool,
    heap: Array,
    most: int,
    threshold: tuple[float, int] = _ANY_GAIN,
) -> tuple[Array, Array]:
    """Picks among the items of `heap`, which is used up, and their gains. `room` is each group's quota.

    `threshold` is a gain and an item. After the first pick, it stops at a lower gain, or at an equal gain
    of a later item.
    """
    picks = np.empty(min(most, len(heap)), np.int64)
    gains = np.empty(min(most, len(heap)))
    bounds = np.empty(len(heap))
    asked = np.zeros(len(limits.costs), np.int32)
    count = _greedy(oracle, limits, room, per_cost, fills, threshold, heap, bounds, asked, picks, gains)
    return picks[:count], gains[:count]


def greedy_order(oracle: Any, items: int, count: int, costs: Array | None = None) -> tuple[Array, Array]:
    """Greedy's first picks of an oracle's items, and their gains. With `costs`, both are per cost."""
    limits = Limits(
        frozen(np.ones(items) if costs is None else costs), math.inf, frozen(np.zeros(items, np.int64))
    )
    picks, gains = greedy_above(
        oracle, limits, np.array([items]), costs is not None, True, np.arange(items), count
    )
    return picks, gains / limits.costs[picks]


def greedy_solutions(problem: Problem) -> list[Solution]:
    """Greedy by gain and, under a budget, also by gain per cost. Either alone can be arbitrarily bad.

    Greedy by gain starts with the best single item, so the better of the two is at least as good as that.
    """
    rules = (False,) if problem.plan.options.budget is None else (True, False)
    return [greedy(problem, per_cost=per_cost) for per_cost in rules]


@algorithm
def _greedy(
    oracle: Oracle,
    limits: Limits,
    room: Array,
    per_cost: bool,
    fills: bool,
    threshold: tuple[float, int],
    heap: Array,
    bounds: Array,
    asked: Array,
    picks: Array,
    gains: Array,
) -> int:
    """An item's gain can only fall. So its last gain is a bound, and only the heap's top is asked again.

    bounds[i] belongs to heap[i], and asked[item] is the number of picks when its gain was last taken.
    """
    size = len(heap)
    count = 0
    spent = 0.0
    for at in range(size - 1, -1, -1):
        item = heap[at]
        gain = oracle.gain(item)
        _sink(heap, bounds, size, at, item, gain / limits.costs[item] if per_cost else gain)
    while size and count < len(picks):
        item = heap[0]
        bound = bounds[0]
        if bound <= 0 and not fills:
            break
        if count and bound <= threshold[0] and (bound < threshold[0] or item > threshold[1]):
            break
        if room[limits.groups[item]] > 0 and spent + limits.costs[item] <= limits.budget:
            if asked[item] != count:
                gain = ceiling(oracle, item)
                if not (gain / limits.costs[item] if per_cost else gain) < bound:
                    asked[item] = count
                    gain = oracle.gain(item)
                gain = max(gain, 0.0) if fills else gain
                _sink(heap, bounds, size, 0, item, gain / limits.costs[item] if per_cost else gain)
                continue
            oracle.add(item)
            picks[count] = item
            gains[count] = bound * limits.costs[item] if per_cost else bound
            room[limits.groups[item]] -= 1
            spent += limits.costs[item]
            count += 1
        size -= 1
        _sink(heap, bounds, size, 0, heap[size], bounds[size])
    return count


@subroutine
def _sink(heap: Array, bounds: Array, size: int, at: int, item: int, bound: float) -> None:
    # Ties go to the earlier item. Theorem 2.1 needs one fixed order across all blocks.
    child = 2 * at + 1
    while child < size:
        other = min(child + 1, size - 1)
        child += (bounds[other] > bounds[child]) | (
            (bounds[other] == bounds[child]) & (heap[other] < heap[child])
        )
        if (bound > bounds[child]) | ((bound == bounds[child]) & (item < heap[child])):
            break
        heap[at] = heap[child]
        bounds[at] = bounds[child]
        at = child
        child = 2 * child + 1
    heap[at] = item
    bounds[at] = bound
