"""facility: facility location on given similarities. The value is the sum of each column's best pick."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from streamcore.compute.threads import one_blas_thread
from streamcore.errors import InputError, phrase
from streamcore.items.columns import Array, Column, frozen, kind_of
from streamcore.objectives.abilities import TakesExamples
from streamcore.objectives.base import Fault, OracleContext, numbers_of, rows_where
from streamcore.objectives.dense.likeness import Likeness
from streamcore.objectives.oracles import Oracle, Scores, Sum, subroutine
from streamcore.objectives.sparse.incidence import incidence, is_fairly_full, row_of, with_zeros
from streamcore.options import Options
from streamcore.validation import number


class ColumnMaxima(NamedTuple):
    """The oracle: each item's similarities, and the two largest among the picks in each column."""

    offsets: Array
    columns: Array
    """Each entry's column. If every row holds every column, it is just the one row."""
    amounts: Array
    chosen: Array
    first: Array
    second: Array
    owner: Array
    """The pick that holds `first`, wherever that is above `second`."""

    def gain(self, item: int) -> float:
        columns, amounts = row_of(self, item)
        total = 0.0
        if len(self.columns) < len(self.amounts):  # This loop compiles to vector instructions.
            for i in range(len(amounts)):
                total += max(0.0, amounts[i] - self.first[i])
        else:
            for i in range(len(amounts)):
                total += max(0.0, amounts[i] - self.first[columns[i]])
        return total

    def add(self, item: int) -> None:
        self.chosen[item] = True
        _enter(self, item)

    def remove(self, item: int) -> int:
        self.chosen[item] = False
        self.first[:] = self.second[:] = 0.0
        work = len(self.first) + len(self.chosen)
        for pick in range(len(self.chosen)):
            if self.chosen[pick]:
                work += _enter(self, pick)
        return work

    def losses(self, picks: Array, scale: float, out: Array) -> int:
        for j in range(len(self.first)):
            out[self.owner[j]] += scale * (self.first[j] - self.second[j])
        return len(self.first)

    def overlaps(self, item: int, picks: Array, scale: float, out: Array) -> int:
        columns, amounts = row_of(self, item)
        for i in range(len(columns)):
            j = columns[i]
            if amounts[i] > self.second[j]:
                out[self.owner[j]] += scale * (min(amounts[i], self.first[j]) - self.second[j])
        return len(columns)

    def state(self) -> tuple[Array, ...]:
        return self.chosen, self.first, self.second


@subroutine
def _enter(oracle: ColumnMaxima, item: int) -> int:
    columns, amounts = row_of(oracle, item)
    for i in range(len(columns)):
        j = columns[i]
        amount = amounts[i]
        oracle.second[j] = max(oracle.second[j], min(amount, oracle.first[j]))
        if amount > oracle.first[j]:
            oracle.first[j] = amount
            oracle.owner[j] = item
    return len(columns)


class Facility(TakesExamples):
    """An item is a row of similarities. Given examples, it is a vector, and the columns are the examples."""

    name = "facility"
    meaning = "how similar each column is to its most similar pick"
    wants = "rows"
    kinds = ("dense", "sparse", "graph")
    parameters = ("metric", "bandwidth", "relevance")
    ample_block = 2**14

    def __init__(self, params: Mapping[str, Any]) -> None:
        super().__init__(params)
        self._likeness = Likeness(params)
        self._has_examples = False
        self.params = {name: value for name, value in self._likeness.params.items() if name in params}
        if "relevance" in params:
            self.params["relevance"] = number("relevance", params["relevance"], strict=False)

    def take_examples(self, like: Column | None, unlike: Column | None) -> None:
        super().take_examples(like, unlike)
        self._likeness.take_examples(like, None)

    def check_options(self, options: Options) -> None:
        super().check_options(options)
        if self.params and options.like is None:
            problem = phrase("facility takes {} only with {like}", next(iter(self.params)))
            raise InputError(problem, "Without examples, each row holds its similarities already.")
        if self.like is not None and kind_of(self.like) != "dense":
            raise InputError("facility compares examples as dense vectors", phrase("Leave out {objective}."))
        self._has_examples = options.like is not None

    def faults(self, column: Column) -> Iterator[Fault]:
        if not self._has_examples:
            if not numbers_of(column).min(initial=0) >= 0:
                yield Fault(rows_where(column, numbers_of(column) < 0), "a similarity is negative")
        elif kind_of(column) == "dense":
            yield from self._likeness.faults(column)

    def workspace_per_item(self, picks: int) -> int:
        return 0 if self.like is None else 8 * len(self.like)

    def oracle(self, column: Column, context: OracleContext) -> Oracle:
        if self.like is None:
            return _column_maxima(column)
        items = self._likeness.points(column)
        examples = self._likeness.points(self.like)
        with one_blas_thread():
            similarities = self._likeness.similarities(items, examples)
        relevance = Scores(frozen(similarities.max(axis=1)))
        return Sum(_column_maxima(similarities), 1.0, relevance, self.params.get("relevance", 1.0))


def _column_maxima(similarities: Column) -> ColumnMaxima:
    rows = with_zeros(similarities) if is_fairly_full(similarities) else incidence(similarities, amounts=True)
    width = len(rows.elements)
    return ColumnMaxima(
        offsets=rows.offsets,
        columns=rows.columns,
        amounts=rows.amounts,
        chosen=np.zeros(len(similarities), bool),
        first=np.zeros(width),
        second=np.zeros(width),
        owner=np.zeros(width, int),
    )
