"""A search for items on which an objective is not submodular, or not monotone though it says so."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from streamcore.algorithms.problem import Problem
from streamcore.algorithms.sample import EvaluationSample, Sample
from streamcore.items.batch import Batch
from streamcore.plan import Plan

_ALL_SUBSETS = 10
_CHAINS = 60
_CHAIN_LENGTH = 16


class CounterExample(NamedTuple):
    """`item` gains `gain` on top of `smaller`, and `later_gain` on top of `larger`, which has one more.

    Against "submodularity", the later gain is the greater. Against "monotonicity", the two sets are the
    same and the gain is negative.
    """

    violates: str
    item: Any
    smaller: list[Any]
    larger: list[Any]
    gain: float
    later_gain: float


def counter_example(items: Batch, plan: Plan) -> CounterExample | None:
    """In terms of positions. A few items are checked on every subset, and more on random ones."""
    evaluation = Sample.of(items, plan).evaluation(1024) if plan.sampled else EvaluationSample()
    problem = Problem(items, plan, evaluation, None, plan.memory_share_bytes)
    known: dict[frozenset[int], dict[int, float]] = {}

    def gains(chosen: tuple[int, ...], among: tuple[int, ...]) -> dict[int, float]:
        found = known.setdefault(frozenset(chosen), {})
        if missing := [item for item in among if item not in chosen and item not in found]:
            problem.restart(np.array(chosen, np.int64))
            found.update(zip(missing, problem.gains(np.array(missing)).tolist(), strict=True))
        return found

    for chosen, among in _trials(len(items), np.random.default_rng(plan.options.seed)):
        margin = 1e-9 * max(map(abs, gains((), among).values()), default=0)
        for item in (item for item in among if item not in chosen):
            gain = gains(chosen, among)[item]
            if plan.monotone and gain < -margin:
                return CounterExample("monotonicity", item, list(chosen), list(chosen), gain, gain)
            droppable = chosen if len(items) <= _ALL_SUBSETS else chosen[-1:]
            for dropped in droppable:
                smaller = tuple(other for other in chosen if other != dropped)
                earlier = gains(smaller, among)[item]
                if gain > earlier + margin:
                    return CounterExample("submodularity", item, list(smaller), list(chosen), earlier, gain)
    return None


def _trials(count: int, random: np.random.Generator) -> Iterator[tuple[tuple[int, ...], tuple[int, ...]]]:
    """Sets to add to, each with the items to try."""
    if count <= _ALL_SUBSETS:
        everything = tuple(range(count))
        yield from ((chosen, everything) for size in everything for chosen in combinations(everything, size))
        return
    for chain in range(_CHAINS):
        # One chain in ten is long, for a fault that shows only in large sets.
        length = 4 * _CHAIN_LENGTH if chain % 10 == 0 else _CHAIN_LENGTH
        among = tuple(random.permutation(count)[:length].tolist())
        yield from ((among[:size], among) for size in range(len(among)))
