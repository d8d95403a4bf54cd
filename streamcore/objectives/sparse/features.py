"""features: the sum over features of a concave function of the picks' total."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from streamcore.errors import InputError, phrase, unknown
from streamcore.items.columns import Array, Column, frozen
from streamcore.objectives.abilities import SumOverElements
from streamcore.objectives.base import SPARSE_KINDS, Fault, OracleContext, numbers_of, rows_where
from streamcore.objectives.oracles import Oracle, losses_by_trial, subroutine
from streamcore.objectives.sparse.incidence import Incidence, incidence, is_fairly_full, row_of, with_zeros
from streamcore.objectives.sparse.weights import WeightedObjective
from streamcore.validation import number

_CURVES = ("sqrt", "log1p", "cap", "sigmoid", "chance")
_SQRT, _LOG1P, _CAP, _SIGMOID, _CHANCE = range(5)


class Concave(NamedTuple):
    """The oracle: each item's amounts of the features, and the picks' totals."""

    offsets: Array
    columns: Array
    """Each entry's feature. If every row holds every feature, it is just the one row."""
    amounts: Array
    curve: int
    cap: float
    weights: Array
    """Each feature's weight. Empty if all weigh 1."""
    totals: Array
    heights: Array
    """The curve at each total."""
    offered: Array
    """Zeros, but for the amounts of the one item that `overlaps` is weighing."""

    @staticmethod
    def of(rows: Incidence, curve: str, cap: float = 0.0, weights: Array | None = None) -> "Concave":
        count = len(rows.elements)
        return Concave(
            offsets=rows.offsets,
            columns=rows.columns,
            amounts=rows.amounts,
            curve=_CURVES.index(curve),
            cap=cap,
            weights=frozen(np.empty(0) if weights is None else weights),
            totals=np.zeros(count),
            heights=np.zeros(count),
            offered=np.zeros(count),
        )

    def gain(self, item: int) -> float:
        columns, amounts = row_of(self, item)
        total = 0.0
        # The default has loops of its own, which compile to vector instructions.
        if self.curve == _SQRT and len(self.columns) < len(self.amounts):
            for i in range(len(amounts)):
                total += math.sqrt(self.totals[i] + amounts[i]) - self.heights[i]
        elif self.curve == _SQRT and not len(self.weights):
            for i in range(len(columns)):
                total += math.sqrt(self.totals[columns[i]] + amounts[i]) - self.heights[columns[i]]
        else:
            for i in range(len(columns)):
                j = columns[i]
                total += _height(self, j, self.totals[j] + amounts[i]) - self.heights[j]
        return total

    def add(self, item: int) -> None:
        _shift(self, item, 1.0)

    def remove(self, item: int) -> int:
        return _shift(self, item, -1.0)

    def losses(self, picks: Array, scale: float, out: Array) -> int:
        return losses_by_trial(self, picks, scale, out)

    def overlaps(self, item: int, picks: Array, scale: float, out: Array) -> int:
        features, offers = row_of(self, item)
        for i in range(len(features)):
            self.offered[features[i]] = offers[i]
        work = len(picks) * len(features)
        for pick in picks:
            columns, amounts = row_of(self, pick)
            for i in range(len(columns)):
                j = columns[i]
                if self.offered[j] > 0:
                    less = _move_total(self.totals[j], -1.0, amounts[i])
                    without = _height(self, j, less + self.offered[j]) - _height(self, j, less)
                    beside = _height(self, j, self.totals[j] + self.offered[j]) - self.heights[j]
                    out[pick] += scale * (without - beside)
            work += 3 * len(columns)
        for feature in features:
            self.offered[feature] = 0.0
        return work

    def state(self) -> tuple[Array, ...]:
        return self.totals, self.heights


@subroutine
def _height(oracle: Concave, feature: int, total: float) -> float:
    weight = float(oracle.weights[feature]) if len(oracle.weights) else 1.0
    if oracle.curve == _SQRT:
        return weight * math.sqrt(total)
    if oracle.curve == _LOG1P:
        return weight * math.log1p(total)
    if oracle.curve == _CAP:
        return weight * min(total, oracle.cap)
    if oracle.curve == _SIGMOID:
        return weight * total / (1 + total)
    return -math.expm1(-total) * weight


@subroutine
def _shift(oracle: Concave, item: int, sign: float) -> int:
    columns, amounts = row_of(oracle, item)
    for i in range(len(columns)):
        j = columns[i]
        oracle.totals[j] = _move_total(oracle.totals[j], sign, amounts[i])
        oracle.heights[j] = _height(oracle, j, oracle.totals[j])
    return len(columns)


@subroutine
def _move_total(total: float, sign: float, amount: float) -> float:
    # What rounding leaves behind after a removal is tiny, but its square root is not.
    total += sign * amount
    return total if total > 1e-12 * amount else 0.0


def saturation(rows: Incidence) -> Incidence:
    """Probabilities p as amounts x, such that 1 - exp(-sum of x) is 1 - product of (1 - p)."""
    with np.errstate(divide="ignore"):
        certain = 40.0  # exp(-40) is below the precision of a float
        return rows._replace(amounts=frozen(np.minimum(-np.log1p(-np.minimum(rows.amounts, 1)), certain)))


class Features(WeightedObjective, SumOverElements):
    """How much of each feature the picks hold, through a concave curve."""

    name = "features"
    meaning = "how much of each feature the picks hold, with diminishing returns"
    default_for = ("sparse",)
    wants = "rows"
    kinds = (*SPARSE_KINDS, "dense")
    parameters = ("concave", "cap", "weights")
    own_in_a_mix = ("weights",)

    def __init__(self, params: Mapping[str, Any]) -> None:
        super().__init__(params)
        curve = params.get("concave", "cap" if "cap" in params else "sqrt")
        self.params["concave"] = curve
        if curve not in _CURVES[:_CHANCE]:
            raise unknown("concave function", curve, _CURVES[:_CHANCE])
        if curve == "cap":
            self.params["cap"] = number("cap", params.get("cap", 1))
        elif "cap" in params:
            raise InputError(f"cap has no meaning for concave={curve}", phrase("Pass {params:concave=cap}."))

    def faults(self, column: Column) -> Iterator[Fault]:
        numbers = numbers_of(column)
        if not numbers.min(initial=0) >= 0:
            hint = phrase("Pass {objective:exemplars} or {objective:logdet}, which take negative values.")
            yield Fault(rows_where(column, numbers < 0), "features cannot take a negative value", hint)

    def oracle(self, column: Column, context: OracleContext) -> Oracle:
        if self.params["concave"] == "sqrt" and not self.is_weighted and is_fairly_full(column):
            return self.oracle_on(with_zeros(column), column)
        return self.oracle_on(self.rows_of(column), column)

    def rows_of(self, column: Column) -> Incidence:
        return incidence(column, amounts=True)

    def oracle_on(self, rows: Incidence, column: Column) -> Oracle:
        weights = self.element_weights(rows.elements, column) if self.is_weighted else None
        return Concave.of(rows, self.params["concave"], self.params.get("cap", 0.0), weights)
