"""Prices that make the bound high.

Give each item i any price uᵢ. A candidate j saves rⱼ = Σᵢ wᵢ max(0, uᵢ - d(i, j)). An item pays its price
less at most what the picks save it, so any picks have a total loss of at least Σᵢ wᵢuᵢ less their savings.
"""

from typing import NamedTuple

import numpy as np

from streamcore.compute.kernels import Array, loop

_STEPS = 300
_FIRST_STEP = 0.04
_LAST_STEP = 0.0005
_MOMENTUM = 0.6
_RAISE = 1.25
_RAISED_EVERY = 20


class Allowance(NamedTuple):
    """What limits a set of picks. Costs and groups have an entry for each candidate."""

    k: int | None = None
    budget: float | None = None
    costs: Array | None = None
    quota: int | None = None
    groups: Array | None = None

    def among(self, candidates: Array) -> "Allowance":
        return self._replace(
            costs=None if self.costs is None else self.costs[candidates],
            groups=None if self.groups is None else self.groups[candidates],
        )

    def best_shares(self, savings: Array) -> Array:
        """A share of each candidate, from 0 to 1, that together save no less than any allowed picks."""
        counted = self._best_counted(savings)
        if self.budget is None:
            return counted
        bought = self._best_bought(savings)
        return bought if bought @ savings < counted @ savings else counted

    def _best_counted(self, savings: Array) -> Array:
        """The best under k and the quotas. Taking the largest first is exact for these."""
        allowed = np.arange(len(savings))
        if self.groups is not None and self.quota is not None:
            order = np.lexsort((-savings, self.groups))
            groups = self.groups[order]
            allowed = order[np.arange(len(order)) - np.searchsorted(groups, groups) < self.quota]
        if self.k is not None and self.k < len(allowed):
            allowed = allowed[np.argpartition(-savings[allowed], self.k)[: self.k]]
        shares = np.zeros(len(savings))
        shares[allowed] = 1
        return shares

    def _best_bought(self, savings: Array) -> Array:
        """The best under the budget, if a part of the last candidate may be bought."""
        assert self.costs is not None and self.budget is not None
        order = np.argsort(-savings / self.costs)
        costs = self.costs[order]
        spent_before = np.append(0, np.cumsum(costs)[:-1])
        shares = np.empty(len(savings))
        shares[order] = np.clip((self.budget - spent_before) / costs, 0, 1)
        return shares


class _Trial(NamedTuple):
    """Some prices, and the bound that they give."""

    prices: Array
    savings: Array
    shares: Array
    total: float


def least_total(prices: Array, weights: Array, savings: Array, shares: Array) -> float:
    """The bound on the total loss. It is a proof if the savings count every pair of items."""
    paid = float(weights @ prices)
    saved = float(shares @ savings)
    # No number here has been through more float64 additions than twice the number of items.
    return paid - saved - (len(prices) + 4) * 2.0**-52 * (paid + saved)


def distances_of(entries: Array) -> Array:
    return (entries >> np.uint64(32)).astype(np.uint32).view(np.float32)


def fit_prices(
    lists: Array, candidates: int, weights: Array, allowance: Allowance, prices: Array
) -> tuple[Array, Array]:
    """Better prices than these, and the candidates' savings at them. `lists` are those of `PairSearch`.

    No price exceeds the last distance on its item's list, so the lists hold every pair that saves anything.
    """
    ceilings = distances_of(lists[:, -1])
    least_scales = _least_positive(lists)

    def try_out(prices: Array) -> _Trial:
        prices = np.clip(prices, 0, ceilings)
        savings = np.zeros(candidates)
        _add_savings(lists, prices, weights, savings)
        shares = allowance.best_shares(savings)
        return _Trial(prices, savings, shares, least_total(prices, weights, savings, shares))

    direction = np.zeros(len(lists), np.float32)
    best = trial = try_out(prices)
    for number, step in enumerate(np.geomspace(_FIRST_STEP, _LAST_STEP, _STEPS, dtype=np.float32)):
        # Where some clusters must go without a pick, all the prices have far to rise, and steps are too slow.
        if number % _RAISED_EVERY == 0:
            while (raised := try_out(_RAISE * trial.prices)).total > trial.total:
                trial = raised
        _steer(lists, trial.prices, trial.shares.astype(np.float32), direction)
        # Items in thick and in thin places may differ in scale by any factor, so steps are shares of prices.
        trial = try_out(trial.prices + step * direction * np.maximum(trial.prices, least_scales))
        if trial.total > best.total:
            best = trial
    return best.prices, best.savings


def _least_positive(lists: Array) -> Array:
    """Each item's distance to its nearest candidate that is no copy of it, or 0 if it lists none."""
    least = np.zeros(len(lists), np.float32)
    rows = np.arange(len(lists))
    for column in range(lists.shape[1]):
        least[rows] = distances_of(lists[rows, column])
        rows = rows[least[rows] == 0]
    return least


@loop
def _add_savings(lists: Array, prices: Array, weights: Array, savings: Array) -> None:
    for item in range(len(lists)):
        price = np.float64(prices[item])
        weight = weights[item]
        for entry in lists[item]:
            distance = np.uint32(entry >> np.uint64(32)).view(np.float32)
            if distance >= price:
                break
            savings[np.uint32(entry)] += weight * (price - distance)


@loop
def _steer(lists: Array, prices: Array, shares: Array, direction: Array) -> None:
    """A price should rise if no chosen candidate undercuts it, and fall if several do."""
    for item in range(len(lists)):
        limit = np.uint64(np.float32(prices[item]).view(np.uint32)) << np.uint64(32)
        undercut = np.float32(0)
        for entry in lists[item]:
            if entry >= limit:
                break
            undercut += shares[np.uint32(entry)]
        direction[item] = _MOMENTUM * direction[item] + (1 - _MOMENTUM) * (1 - undercut)
