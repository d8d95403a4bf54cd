"""coverage: the number, or the weight, of the distinct elements that the picks hold."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from streamcore.errors import InputError, phrase
from streamcore.items.columns import Array, Column, Ragged, frozen
from streamcore.objectives.abilities import Bound, HasCertificate, SumOverElements
from streamcore.objectives.base import (
    SPARSE_KINDS,
    Fault,
    OracleContext,
    numbers_of,
    rows_where,
)
from streamcore.objectives.oracles import Oracle, losses_by_trial
from streamcore.objectives.sparse.coverage_bound import Prices
from streamcore.objectives.sparse.features import Concave, saturation
from streamcore.objectives.sparse.incidence import Incidence, incidence
from streamcore.objectives.sparse.weights import WeightedObjective
from streamcore.validation import count


class Covered(NamedTuple):
    """The oracle: each item's elements, and which of them the picks hold."""

    offsets: Array
    columns: Array
    weights: Array
    worth: Array
    """An element's weight while it is uncovered, and then 0."""
    holders: Array
    """How many picks hold each element."""
    holder: Array
    """The exclusive-or of those picks, which names the holder when there is just one."""

    def gain(self, item: int) -> float:
        total = 0.0
        for element in self.columns[self.offsets[item] : self.offsets[item + 1]]:
            total += self.worth[element]
        return total

    def add(self, item: int) -> None:
        for element in self.columns[self.offsets[item] : self.offsets[item + 1]]:
            self.worth[element] = 0.0
            self.holders[element] += 1
            self.holder[element] ^= item

    def remove(self, item: int) -> int:
        for element in self.columns[self.offsets[item] : self.offsets[item + 1]]:
            self.holders[element] -= 1
            self.holder[element] ^= item
            if self.holders[element] == 0:
                self.worth[element] = self.weights[element]
        return int(self.offsets[item + 1] - self.offsets[item])

    def losses(self, picks: Array, scale: float, out: Array) -> int:
        return losses_by_trial(self, picks, scale, out)

    def overlaps(self, item: int, picks: Array, scale: float, out: Array) -> int:
        for element in self.columns[self.offsets[item] : self.offsets[item + 1]]:
            if self.holders[element] == 1:
                out[self.holder[element]] += scale * self.weights[element]
        return int(self.offsets[item + 1] - self.offsets[item])

    def state(self) -> tuple[Array, ...]:
        return self.worth, self.holders, self.holder


class Coverage(WeightedObjective, SumOverElements, HasCertificate):
    """With weights w and probabilities p, the sum over elements of w(1 - product of (1 - p)).

    With a cap, an element counts once for each pick that holds it, up to that many times.
    """

    name = "coverage"
    wants = "sets"
    kinds = (*SPARSE_KINDS, "dense")
    parameters = ("weights", "probabilistic", "cap")
    own_in_a_mix = ("cap",)
    default_for = ("weights", "probabilistic", "sets", "text", "graph")
    whole_numbers = True

    def __init__(self, params: Mapping[str, Any]) -> None:
        super().__init__(params)
        word = str(params.get("probabilistic", False)).lower()
        if word not in ("true", "false"):
            raise InputError(f"probabilistic must be true or false, not {params['probabilistic']}.")
        self.probabilistic = word == "true"
        if self.probabilistic:
            self.params["probabilistic"] = True
        if "cap" in params:
            if self.probabilistic:
                raise InputError("cap counts picks, but probabilistic coverage has only chances", "Pass one.")
            self.params["cap"] = count("cap", params["cap"])
            self.ample_block = 2**14
        self.always_whole = self.params.keys() <= {"cap"}
        self.meaning = (
            "the expected or weighted amount that the picks cover"
            if self.params
            else "how many different words, elements or nodes the picks cover"
        )

    def faults(self, column: Column) -> Iterator[Fault]:
        if self.probabilistic:
            if isinstance(column, Ragged) and column.weights is None:
                raise InputError(
                    "probabilistic coverage needs a probability for each element",
                    phrase("Give rows of numbers, or edges with a third column and {format:edges}."),
                )
            chances = numbers_of(column)
            yield Fault(rows_where(column, (chances < 0) | (chances > 1)), "a probability is outside 0 to 1")

    def oracle(self, column: Column, context: OracleContext) -> Oracle:
        return self.oracle_on(self.rows_of(column), column)

    def rows_of(self, column: Column) -> Incidence:
        rows = incidence(column, amounts=self.probabilistic)
        if self.params.get("cap", 1) > 1:
            return rows._replace(amounts=frozen(np.ones(len(rows.columns))))
        return saturation(rows) if self.probabilistic else rows

    def oracle_on(self, rows: Incidence, column: Column) -> Oracle:
        weights = self.element_weights(rows.elements, column)
        if self.probabilistic:
            return Concave.of(rows, "chance", weights=weights)
        if self.params.get("cap", 1) > 1:
            return Concave.of(rows, "cap", float(self.params["cap"]), weights)
        holders, holder = np.zeros((2, len(weights)), np.int32)
        return Covered(rows.offsets, rows.columns, frozen(weights), weights.copy(), holders, holder)

    def bound(self, pool: Column, initial: Column | None, k: int, value: float) -> Bound | None:
        if self.params.get("cap", 1) > 1:
            return None
        return Prices(self.weighted_rows, pool, initial, k, value)

    def weighted_rows(self, column: Column) -> tuple[Incidence, Array]:
        """The rows, and each of their elements' weights."""
        rows = incidence(column, amounts=self.probabilistic)
        return rows, self.element_weights(rows.elements, column)
