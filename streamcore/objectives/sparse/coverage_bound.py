"""The bound on coverage by prices, which is the dual of its linear programme.

For any prices 0 ≤ λ ≤ w, the optimum is at most Σ(w - λ) plus the k largest sums of λ over an item. The
prices are fitted on the pool; any other element costs its whole weight. With probabilities, an item pays
p·λ, which is valid since 1 - Π(1 - p) ≤ Σp.
"""

from collections.abc import Callable

import numpy as np

from streamcore.compute.kernels import loop
from streamcore.items.columns import Array, Column, concat, frozen
from streamcore.objectives.sparse.incidence import Incidence, positions

_WORK = 4 * 10**8
_LEAST_STEPS = 100
_MOST_STEPS = 1000


class Prices:
    """A price for each element. `weighted_rows` gives a column's rows and their elements' weights."""

    def __init__(
        self,
        weighted_rows: Callable[[Column], tuple[Incidence, Array]],
        pool: Column,
        initial: Column | None,
        k: int,
        value: float,
    ) -> None:
        self._weighted_rows = weighted_rows
        rows, weights = weighted_rows(pool if initial is None else concat([pool, initial]))
        # What the initial items cover is no longer there to gain.
        had = slice(rows.offsets[len(pool)], None)
        np.multiply.at(weights, rows.columns[had], 1 - rows.amounts[had] if len(rows.amounts) else 0)
        rows = rows._replace(offsets=rows.offsets[: len(pool) + 1])
        self._elements = rows.elements
        self._prices = _fit_prices(rows, weights, min(len(pool), k), value)
        self.rest = float((weights - self._prices).sum())

    def of(self, column: Column) -> Array:
        """What each item would pay."""
        rows, prices = self._weighted_rows(column)
        at = positions(rows.elements, self._elements)
        known = at < len(self._elements)
        prices[known] = self._prices[at[known]]
        return _sum_prices(rows, prices)


def _fit_prices(rows: Incidence, weights: Array, k: int, value: float) -> Array:
    """Projected subgradient steps, with Polyak's length, shortened whenever they stop helping."""
    prices = weights.copy()
    best = weights
    lowest = np.inf
    pace = 1.0
    stalled = 0
    direction = np.zeros(len(weights))
    steps = min(_MOST_STEPS, max(_LEAST_STEPS, _WORK // (1 + len(rows.columns) + 8 * len(weights))))
    if not k:
        return best
    for _ in range(steps):
        paid = _sum_prices(rows, prices)
        top = np.argpartition(-paid, k - 1)[:k]
        bound = (weights - prices).sum() + paid[top].sum()
        stalled += 1
        if bound < lowest:
            best = prices
            lowest = bound
            stalled = 0
        elif stalled > steps // 50:
            pace = pace * 0.7
            stalled = 0
        slope = np.full(len(weights), -1.0)
        _add_rows(rows.offsets, rows.columns, rows.amounts, top, slope)
        # Averaging damps the zigzag between items that take turns in the top k.
        direction = 0.7 * direction + 0.3 * slope
        free = np.where(direction > 0, prices > 0, prices < weights) * direction
        length = float(np.square(free).sum())
        if length == 0 or bound <= value:
            break
        prices = np.clip(prices - pace * (bound - value) / length * free, 0, weights)
    return best


def _sum_prices(rows: Incidence, prices: Array) -> Array:
    paid = np.empty(len(rows.offsets) - 1)
    _sum_rows(rows.offsets, rows.columns, rows.amounts, frozen(prices), paid)
    return paid


@loop
def _sum_rows(offsets: Array, columns: Array, amounts: Array, prices: Array, out: Array) -> None:
    for row in range(len(out)):
        total = 0.0
        for entry in range(offsets[row], offsets[row + 1]):
            total += prices[columns[entry]] * (amounts[entry] if len(amounts) else 1.0)
        out[row] = total


@loop
def _add_rows(offsets: Array, columns: Array, amounts: Array, chosen: Array, out: Array) -> None:
    for row in chosen:
        for entry in range(offsets[row], offsets[row + 1]):
            out[columns[entry]] += amounts[entry] if len(amounts) else 1.0
