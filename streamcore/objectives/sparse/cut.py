"""cut: the weight of the edges that leave the picks. More picks can lower it."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from streamcore.errors import InputError, phrase
from streamcore.items.columns import Array, Column, frozen, offsets_of
from streamcore.objectives.base import Fault, Objective, OracleContext, numbers_of, rows_where
from streamcore.objectives.oracles import Oracle, losses_by_trial, subroutine
from streamcore.objectives.sparse.incidence import incidence, positions
from streamcore.validation import number


class Crossing(NamedTuple):
    """A node gains its edges out, less those between it and S. Only edges among the items can be such."""

    degrees: Array
    offsets: Array
    others: Array
    """For each item, the other end of each edge between it and another item, in either direction."""
    weights: Array
    inside: Array
    """The weight of the edges between each item and S."""

    def gain(self, item: int) -> float:
        return float(self.degrees[item] - self.inside[item])

    def add(self, item: int) -> None:
        _spread(self, item, 1.0, self.inside)

    def remove(self, item: int) -> int:
        return _spread(self, item, -1.0, self.inside)

    def losses(self, picks: Array, scale: float, out: Array) -> int:
        return losses_by_trial(self, picks, scale, out)

    def overlaps(self, item: int, picks: Array, scale: float, out: Array) -> int:
        return _spread(self, item, scale, out)

    def state(self) -> tuple[Array, ...]:
        return (self.inside,)


@subroutine
def _spread(oracle: Crossing, item: int, scale: float, out: Array) -> int:
    for edge in range(oracle.offsets[item], oracle.offsets[item + 1]):
        out[oracle.others[edge]] += scale * oracle.weights[edge]
    return int(oracle.offsets[item + 1] - oracle.offsets[item]) + 1


class Cut(Objective):
    """An item is a node's edges out. The node is the item's label, or else its position in the stream."""

    name = "cut"
    meaning = "the weight of the edges between the picks and the other nodes"
    wants = "sets"
    kinds = ("graph", "sets", "sparse", "dense")
    whole_numbers = True
    monotone = False
    parameters = ("redundancy",)

    def __init__(self, params: Mapping[str, Any]) -> None:
        super().__init__(params)
        if "redundancy" in params:
            # Above 1 the value could be negative, which the guarantee does not allow.
            self.params["redundancy"] = number("redundancy", params["redundancy"], most=1, strict=False)

    def faults(self, column: Column) -> Iterator[Fault]:
        yield Fault(rows_where(column, numbers_of(column) < 0), "cut cannot take a negative weight")

    def require_initial(self, labelled: bool) -> None:
        if not labelled:
            raise InputError(
                phrase("cut can start from {initial} or {unlike} only in a graph whose nodes have labels")
            )

    def oracle(self, column: Column, context: OracleContext) -> Oracle:
        rows = incidence(column, amounts=True)
        count = len(context.keys)
        nodes, first = np.unique(context.keys.view(np.uint64), return_index=True)
        starts = np.repeat(np.arange(count), np.diff(rows.offsets))
        ends = np.append(first, count)[positions(rows.elements, nodes)][rows.columns]
        real = starts != ends
        degrees = np.bincount(starts[real], rows.amounts[real], count).astype(float)
        inner = real & (ends < count)
        one = np.append(starts[inner], ends[inner])
        other = np.append(ends[inner], starts[inner])
        order = np.argsort(one, kind="stable")
        offsets = offsets_of(np.bincount(one, minlength=count))
        weights = np.tile(rows.amounts[inner], 2)[order] * self.params.get("redundancy", 1)
        return Crossing(
            frozen(degrees), frozen(offsets), frozen(other[order]), frozen(weights), np.zeros(count)
        )
