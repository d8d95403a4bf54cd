"""What coverage and features share: a weight for each element, from a table, from examples or from both."""

import unicodedata
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from streamcore.items import hashing
from streamcore.items.columns import Array, Column, Ragged, kind_of
from streamcore.objectives.abilities import TakesExamples
from streamcore.objectives.sparse.incidence import incidence, positions
from streamcore.validation import named_weights


class WeightedObjective(TakesExamples):
    """An element's weight is the table's, or else 1, times the number of any examples that hold it."""

    weight_tables: ClassVar[tuple[str, ...]] = ("weights",)

    def __init__(self, params: Mapping[str, Any]) -> None:
        super().__init__(params)
        self._tables: dict[bool, tuple[Array, Array]] = {}
        if params.get("weights") is not None:
            self.params["weights"] = named_weights(params["weights"])

    @property
    def is_weighted(self) -> bool:
        return "weights" in self.params or self.like is not None

    def element_weights(self, elements: Array, column: Column) -> Array:
        weights = np.ones(len(elements))
        if "weights" in self.params:
            listed, given = self._table(kind_of(column) == "text")
            weights *= np.append(given, 1.0)[positions(elements, listed)]
        if self.like is not None:
            listed, holders = self._held_by_examples
            weights *= holders[positions(elements, listed)]
        return weights

    @cached_property
    def _held_by_examples(self) -> tuple[Array, Array]:
        assert self.like is not None
        rows = incidence(self.like, amounts=False)
        return rows.elements, np.bincount(rows.columns, minlength=len(rows.elements) + 1)

    def _table(self, words: bool) -> tuple[Array, Array]:
        if words not in self._tables:
            table = self.params["weights"][1]
            folded = (unicodedata.normalize("NFKC", token).casefold() if words else token for token in table)
            tokens = Ragged.of_bytes(token.encode() for token in folded)
            listed, first = np.unique(hashing.elements(tokens.offsets, tokens.values), return_index=True)
            self._tables[words] = listed, np.fromiter(table.values(), float, len(table))[first]
        return self._tables[words]
