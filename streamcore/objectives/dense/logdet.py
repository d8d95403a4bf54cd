"""logdet: ln det(I + K) for a Gaussian kernel K, which rewards picks that are unlike each other."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from streamcore.items.columns import Array, Column, as_array, frozen
from streamcore.objectives.base import OracleContext
from streamcore.objectives.dense.vectors import VectorObjective
from streamcore.objectives.oracles import Oracle, subroutine
from streamcore.validation import number


class Cholesky(NamedTuple):
    """The Cholesky factor of I + K, with a row for every item that is extended only when it is asked for."""

    points: Array
    factors: Array
    """What each squared difference is multiplied by: the scaling, over the bandwidth."""
    rows: Array
    known: Array
    """How much of each item's row is up to date."""
    order: Array
    size: Array
    """One number: how many of `order` are picks."""
    pivots: Array
    inverse: Array
    """The diagonal of the inverse of I + K among the picks, as `losses` left it."""
    scratch: Array

    def gain(self, item: int) -> float:
        return math.log(_residual(self, item))

    def add(self, item: int) -> None:
        _append(self, item)

    def remove(self, item: int) -> int:
        size = self.size[0]
        place = 0
        while self.order[place] != item:
            place += 1
        for other in range(len(self.known)):
            self.known[other] = min(self.known[other], place)
        self.size[0] = place
        for later in range(place + 1, size):
            _append(self, self.order[later])
        return len(self.known) + int((size - place) * (size - place) * (size + self.points.shape[1]) // 16)

    def losses(self, picks: Array, scale: float, out: Array) -> int:
        size = self.size[0]
        for place in range(size):
            self.inverse[place] = 0.0
            for t in range(place, size):
                row = self.rows[self.order[t]]
                total = 1.0 if t == place else 0.0
                for u in range(place, t):
                    total -= row[u] * self.scratch[u]
                self.scratch[t] = total / self.pivots[t]
                self.inverse[place] += self.scratch[t] ** 2
            out[self.order[place]] -= scale * math.log(self.inverse[place])
        return int(size**3 // 16)

    def overlaps(self, item: int, picks: Array, scale: float, out: Array) -> int:
        size = self.size[0]
        stale = self.size[0] - self.known[item]
        residual = _residual(self, item)
        for t in range(size):
            self.scratch[t] = self.rows[item, t]
        for t in range(size - 1, -1, -1):
            weight = self.scratch[t] / self.pivots[t]
            row = self.rows[self.order[t]]
            for u in range(t):
                self.scratch[u] -= weight * row[u]
            out[self.order[t]] += scale * math.log1p(weight * weight / self.inverse[t] / residual)
        return int(max(stale, size // 2) * (size + self.points.shape[1]) // 4)

    def state(self) -> tuple[Array, ...]:
        return self.known, self.size


@subroutine
def _residual(oracle: Cholesky, item: int) -> float:
    row = oracle.rows[item]
    point = oracle.points[item]
    for t in range(oracle.known[item], oracle.size[0]):
        pick = oracle.order[t]
        distance = 0.0
        total = 0.0
        other = oracle.points[pick]
        other_row = oracle.rows[pick]
        for j in range(len(point)):
            difference = np.float64(point[j]) - np.float64(other[j])
            distance += difference * difference * oracle.factors[j]
        for u in range(t):
            total += row[u] * other_row[u]
        row[t] = (math.exp(-distance) - total) / oracle.pivots[t]
    oracle.known[item] = oracle.size[0]
    explained = 0.0
    for t in range(oracle.size[0]):
        explained += row[t] * row[t]
    # The residual of I + K is never below 1, unless rounding takes it there.
    return max(1.0, 2.0 - explained)


@subroutine
def _append(oracle: Cholesky, item: int) -> None:
    size = oracle.size[0]
    oracle.pivots[size] = math.sqrt(_residual(oracle, item))
    oracle.order[size] = item
    oracle.size[0] = size + 1


class LogDet(VectorObjective):
    """The log-determinant of the picks' Gaussian kernel."""

    name = "logdet"
    meaning = "how unlike each other the picks are"
    parameters = ("bandwidth", "center", "spread")
    why_no_until = "the worth of all the items would take a kernel of every pair"

    def __init__(self, params: Mapping[str, Any]) -> None:
        super().__init__(params)
        if "bandwidth" in params:
            self.params["bandwidth"] = number("bandwidth", params["bandwidth"])

    def unresolved(self, scale: str) -> tuple[str, ...]:
        names = super().unresolved(scale)
        return names if "bandwidth" in self.params else (*names, "bandwidth")

    def calibrate(self, head: Array, scale: str) -> None:
        super().calibrate(head, scale)
        if "bandwidth" not in self.params:
            varying = len(head) > 1 and (head != head[0]).any()
            variances = head.var(axis=0, dtype=float, ddof=1) if varying else 0
            _, factors = self.scaling(head.shape[1])
            # The mean squared distance between two different records is twice the variance.
            self.params["bandwidth"] = float(2 * np.sum(variances * factors**2)) or 1.0

    def workspace_per_item(self, picks: int) -> int:
        return 8 * picks

    def oracle(self, column: Column, context: OracleContext) -> Oracle:
        vectors = as_array(column)
        most = min(len(vectors), context.picks)
        _, factors = self.scaling(vectors.shape[1])
        return Cholesky(
            points=frozen(vectors),
            factors=frozen(factors**2 / self.params["bandwidth"]),
            rows=np.empty((len(vectors), most)),
            known=np.zeros(len(vectors), np.int64),
            order=np.zeros(most, np.int64),
            size=np.zeros(1, np.int64),
            pivots=np.empty(most),
            inverse=np.empty(most),
            scratch=np.empty(most),
        )
