"""The bound for one stream: list each item's near neighbours, fit prices on the lists, and add up.

Where the lists fit in the memory, one comparison of all items with all items is enough. With few picks the
lists would be long, so they name only the likeliest candidates. The prices are then checked against every
candidate, which also shows who should be listed in the next round.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from streamcore.errors import phrase
from streamcore.items.batch import Batch, in_batches_of
from streamcore.items.columns import Array
from streamcore.items.totals import relative_weights
from streamcore.objectives.abilities import NearestPickLoss
from streamcore.objectives.dense.vectors import VectorObjective
from streamcore.plan import Plan
from streamcore.results.answer import Progress
from streamcore.results.loss_bound.pairs import PairSearch, Slab
from streamcore.results.loss_bound.prices import Allowance, distances_of, fit_prices, least_total

Keep = Callable[[Batch], Callable[[], Batch]]
"""Puts a batch aside, perhaps on disk, and returns a function that gives it back."""

MOST_PRODUCTS = 2**46
"""No bound is attempted if comparing all items with all items takes more multiplications than this."""
_PRODUCTS_A_SECOND = 7e10
"""What one core does, where each pair is compared only once."""
_PAIR_OVERHEAD = 32
"""What a pair costs beside its coordinates, in multiplications."""
_QUICK_PRODUCTS = 2**39

_PICKS_LISTED, _FEWEST_PICKS_LISTED = 4, 2
"""A list should be long enough to hold so many picks."""
_SHORTEST, _USUAL, _LONGEST = 8, 32, 512
_ITEM_BYTES = 96
_FEWEST_ROUNDS, _MOST_ROUNDS = 2, 6
_CLOSE_ENOUGH = 1e-3


class KeptStream(NamedTuple):
    """A stream that has been put aside, so that its parts can be read in any order."""

    readers: list[Callable[[], Batch]]
    slabs: list[Slab]
    weights: Array
    allowance: Allowance
    keep: Keep

    @staticmethod
    def of(batches: Iterable[Batch], plan: Plan, keep: Keep) -> "KeptStream":
        options = plan.options
        readers = []
        slabs = []
        roles = [replace(plan.blank, data=(), ids=None, records=None)]
        count = 0
        unnamed = (replace(batch, ids=None, records=None) for batch in batches)
        for batch in in_batches_of(_slab_rows(plan), unnamed):
            readers.append(keep(batch))
            slabs.append(Slab(count, len(batch), partial(_vectors, readers[-1])))
            roles.append(replace(batch, data=()))
            count += len(batch)
        whole = Batch.concat(roles)
        allowance = Allowance(options.k)
        if options.budget is not None:
            allowance = allowance._replace(budget=options.spendable, costs=whole.cost)
        # Quotas that were worked out for each group are a means, and not the limit that the user set.
        if options.per_group is not None and plan.quotas is None:
            allowance = allowance._replace(quota=options.per_group, groups=whole.group)
        weights = np.ones(count) if whole.weight is None else relative_weights(whole.weight)
        return KeptStream(readers, slabs, weights, allowance, keep)

    def batches(self) -> Iterator[Batch]:
        return (read() for read in self.readers)


def in_memory(batch: Batch) -> Callable[[], Batch]:
    """The `Keep` for items that the caller holds in any case."""
    return lambda: batch


def has_loss_bound(plan: Plan) -> bool:
    return not plan.options.mix and isinstance(plan.objectives[0], NearestPickLoss)


def why_unaffordable(plan: Plan, items: int) -> str | None:
    """A notice, if so many items would take too long or too much memory to bound."""
    products = items**2 * (_width(plan) + _PAIR_OVERHEAD)
    if products > MOST_PRODUCTS:
        seconds = products / _PRODUCTS_A_SECOND / plan.options.threads
        most = math.isqrt(MOST_PRODUCTS // (_width(plan) + _PAIR_OVERHEAD)) // 1000 * 1000
        return (
            f"the loss is exact, but it has no bound. A bound compares every item with every other, which "
            f"would take about {_duration(seconds)} here. Certify a sample of up to "
            f"{most:,} items instead."
        )
    if _longest_list(plan, items) < _SHORTEST:
        needed = 3 * items * (_ITEM_BYTES + 8 * _USUAL) + 2**24
        return phrase(
            "the loss is exact, but it has no bound. For one, pass {memory:{}MB} or more.",
            math.ceil(needed / 2**20),
        )
    return None


def bound_loss(items: KeptStream, plan: Plan, picks: int, extent: Array, progress: Progress) -> float:
    """A loss that no picks within the plan's limits can beat. `extent` is the box that holds the items.

    `picks` is about how many items those limits allow. It guides the work, and cannot make the bound false.
    """
    some = np.concatenate(
        [slab.read()[:: slab.size // 16 + 1] for slab in items.slabs[:: len(items.slabs) // 8 + 1]]
    )
    space, unit = VectorObjective.of(plan.objectives[0]).space(some, extent)
    count = len(items.weights)
    meter = _Meter(progress)
    search = PairSearch(space, items.slabs, plan.options.threads, meter.add)
    ceilings = np.ones(count, np.float32)
    if plan.initial is not None:
        meter.start("measuring from the initial items", count * len(plan.initial))
        initial = _slabs_of(plan.initial.vectors, plan)
        ceilings = distances_of(search.nearest(initial, ceilings, 1)[:, 0])

    longest = min(_LONGEST, _longest_list(plan, count))
    if longest >= min(count, _FEWEST_PICKS_LISTED * count / picks):
        length = min(longest, count + 1, max(_USUAL, _PICKS_LISTED * count // picks))
        meter.start("proving", sum(slab.size * (count - slab.start) for slab in items.slabs))
        lists = search.nearest(None, ceilings, length)
        start = _first_prices(lists, count / picks)
        prices, savings = fit_prices(lists, count, items.weights, items.allowance, start)
        total = least_total(prices, items.weights, savings, items.allowance.best_shares(savings))
    else:
        total = _bound_in_rounds(items, search, meter, ceilings, plan, picks, longest)
    return unit * max(0.0, total) / float(items.weights.sum())


def _bound_in_rounds(
    items: KeptStream,
    search: PairSearch,
    meter: "_Meter",
    ceilings: Array,
    plan: Plan,
    picks: int,
    length: int,
) -> float:
    count = len(ceilings)
    listed = max(picks, min(count // 4, length * picks // _PICKS_LISTED))
    rounds = _QUICK_PRODUCTS // (count**2 * (_width(plan) + _PAIR_OVERHEAD))
    rounds = min(_MOST_ROUNDS, max(_FEWEST_ROUNDS, rounds))
    pairs = count * listed + sum(slab.size * (count - slab.start) for slab in items.slabs)
    meter.start("proving", rounds * pairs)

    promise = np.random.default_rng(plan.options.seed).random(count)
    prices = None
    best = 0.0
    for _ in range(rounds):
        # Threads add up the savings in any order, which must not decide between equals.
        candidates = np.sort(np.argsort(-promise.astype(np.float32), kind="stable")[:listed])
        allowance = items.allowance.among(candidates)
        lists = search.nearest(_gather(items.slabs, candidates, plan, items.keep), ceilings, length)
        if prices is None:
            prices = _first_prices(lists, listed / picks)
        prices, savings = fit_prices(lists, listed, items.weights, allowance, prices)
        del lists
        hoped = least_total(prices, items.weights, savings, allowance.best_shares(savings))
        promise = search.savings(prices, items.weights)
        best = max(best, least_total(prices, items.weights, promise, items.allowance.best_shares(promise)))
        if best >= (1 - _CLOSE_ENOUGH) * hoped:
            break
        # The prices suit the best of these candidates. Without them, the next round would swing too far.
        promise[candidates[np.argsort(-savings, kind="stable")[: listed // 3]]] = np.inf
    return best


class _Meter:
    """Reports the pairs that have been compared."""

    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self.start("", 0)

    def start(self, doing: str, total: int) -> None:
        self._doing = doing
        self._total = total
        self._done = 0

    def add(self, pairs: int) -> None:
        self._done += pairs
        self._progress(self._doing, self._done, self._total)


def _gather(slabs: Sequence[Slab], rows: Array, plan: Plan, keep: Keep) -> list[Slab]:
    """The vectors at these rising positions, as slabs of their own."""

    def chosen(slab: Slab) -> Batch:
        first, last = np.searchsorted(rows, [slab.start, slab.start + slab.size])
        return Batch(rows[first:last], (slab.read()[rows[first:last] - slab.start],))

    size = _slab_rows(plan)
    batches = in_batches_of(size, map(chosen, slabs))
    return [
        Slab(number * size, len(batch), partial(_vectors, keep(batch)))
        for number, batch in enumerate(batches)
    ]


def _slabs_of(vectors: Array, plan: Plan) -> list[Slab]:
    size = _slab_rows(plan)
    parts = {start: vectors[start : start + size] for start in range(0, len(vectors), size)}
    return [Slab(start, len(part), part.view) for start, part in parts.items()]


def _vectors(read: Callable[[], Batch]) -> Array:
    return read().vectors


def _first_prices(lists: Array, candidates_a_pick: float) -> Array:
    return distances_of(lists[:, min(lists.shape[1] - 1, math.ceil(candidates_a_pick / 4))])


def _slab_rows(plan: Plan) -> int:
    """Each thread holds two slabs, as they came and as points."""
    row_bytes = _width(plan) * (4 + plan.blank.vectors.itemsize)
    return int(np.clip(plan.memory_share_bytes // (2 * plan.options.threads * row_bytes), 64, 4096))


def _longest_list(plan: Plan, items: int) -> int:
    """The lists may take three of the memory's eight shares."""
    return (3 * plan.memory_share_bytes // items - _ITEM_BYTES) // 8


def _width(plan: Plan) -> int:
    return int(max(1, plan.blank.vectors.shape[1]))


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.0f} seconds"
