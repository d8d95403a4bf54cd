"""coverage: the number, or the weight, of the distinct elements that the picks hold."""

import unicodedata
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from streamcore.errors import InputError, phrase
from streamcore.items import hashing
from streamcore.items.columns import Array, Column, Ragged, frozen, kind_of
from streamcore.objectives.base import (
    SPARSE_KINDS,
    Bound,
    Fault,
    Objective,
    OracleContext,
    numbers_of,
    rows_where,
)
from streamcore.objectives.oracles import Oracle, losses_by_trial
from streamcore.objectives.sparse.coverage_bound import Prices
from streamcore.objectives.sparse.features import Concave, saturation
from streamcore.objectives.sparse.incidence import Incidence, incidence, positions
from streamcore.validation import named_weights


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


class Coverage(Objective):
    """With weights w and probabilities p, the sum over elements of w(1 - product of (1 - p))."""

    name = "coverage"
    wants = "sets"
    kinds = (*SPARSE_KINDS, "dense")
    parameters = ("weights", "probabilistic")
    weight_tables = ("weights",)
    default_for = (*parameters, "sets", "text", "graph")
    whole_numbers = True

    def __init__(self, params: Mapping[str, Any]) -> None:
        super().__init__(params)
        word = str(params.get("probabilistic", False)).lower()
        if word not in ("true", "false"):
            raise InputError(f"probabilistic must be true or false, not {params['probabilistic']}.")
        self.probabilistic = word == "true"
        if self.probabilistic:
            self.params["probabilistic"] = True
        if params.get("weights") is not None:
            self.params["weights"] = named_weights(params["weights"])
        self.always_whole = not self.params
        self.meaning = (
            "the expected or weighted amount that the picks cover"
            if self.params
            else "how many different words, elements or nodes the picks cover"
        )
        self._tables: dict[bool, tuple[Array, Array]] = {}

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
        rows, weights = self.weighted_rows(column)
        if self.probabilistic:
            return Concave.of(saturation(rows), "chance", weights=weights)
        count = len(weights)
        holders, holder = np.zeros(count, np.int32), np.zeros(count, np.int32)
        return Covered(rows.offsets, rows.columns, frozen(weights), weights.copy(), holders, holder)

    def bound(self, pool: Column, initial: Column, k: int, value: float) -> Bound | None:
        return Prices(self.weighted_rows, pool, initial, k, value)

    def weighted_rows(self, column: Column) -> tuple[Incidence, Array]:
        """The rows, and each of their elements' weights. An element that is not listed weighs 1."""
        rows = incidence(column, amounts=self.probabilistic)
        if "weights" not in self.params:
            return rows, np.ones(len(rows.elements))
        listed, weights = self._table(kind_of(column) == "text")
        return rows, np.append(weights, 1.0)[positions(rows.elements, listed)]

    def _table(self, words: bool) -> tuple[Array, Array]:
        if words not in self._tables:
            table = self.params["weights"][1]
            folded = (unicodedata.normalize("NFKC", token).casefold() if words else token for token in table)
            tokens = Ragged.of_bytes(token.encode() for token in folded)
            listed, first = np.unique(hashing.elements(tokens.offsets, tokens.values), return_index=True)
            self._tables[words] = listed, np.fromiter(table.values(), float, len(table))[first]
        return self._tables[words]
