"""Items as rows over elements that are numbered afresh for each block, so that state fits in arrays."""

from typing import Any, NamedTuple, TypeGuard

import numpy as np

from streamcore.compute.kernels import loop
from streamcore.items.columns import Array, Column, Ragged, frozen
from streamcore.items.hashing import mix
from streamcore.objectives.oracles import subroutine

_NONE = frozen(np.empty(0))


class Incidence(NamedTuple):
    """A sparse matrix of items by elements."""

    offsets: Array
    columns: Array
    """uint32: each entry's element, by its number here. No row holds one twice."""
    amounts: Array
    """float64: each entry's count or value, if asked for."""
    elements: Array
    """uint64: the element that each number stands for."""


class Numbering:
    """Numbers from 0 for the uint64 values of many arrays, in the order of their first appearance."""

    def __init__(self) -> None:
        self._values = np.empty(0, np.uint64)
        self._table = np.zeros(1, np.uint32)
        self._count = 0

    @property
    def values(self) -> Array:
        """The value that each number stands for."""
        return self._values[: self._count]

    def numbers(self, values: Array) -> Array:
        if self._count + len(values) > len(self._values):
            known = self.values
            size = 2 ** ((self._count + len(values)) * 3 // 2 + 1).bit_length()
            self._values = np.empty(size * 2 // 3, np.uint64)
            self._table = np.zeros(size, np.uint32)
            self._count = 0
            for some in np.array_split(known, 1 + len(known) // 2**20):
                self.numbers(some)
        numbers = np.empty(len(values), np.uint64)
        self._count = _number(frozen(values), self._table, numbers, self._values, self._count)
        return numbers


def incidence(column: Column, *, amounts: bool) -> Incidence:
    if not isinstance(column, Ragged):
        return _dense_incidence(column) if amounts else _dense_incidence(column)._replace(amounts=_NONE)
    offsets = column.offsets
    values = column.values
    weights = column.weights
    top = int(values.max(initial=0))
    if top < len(values) + 2**14:
        # Small integers can be their own numbers, which spares the hash table.
        numbers = values
        elements = np.arange(top + 1, dtype=np.uint64)
    else:
        numbers, elements = _number_values(values)
    rows = Incidence(
        np.zeros(len(offsets), np.int64),
        np.empty(len(values), np.uint32),
        np.empty(len(values) if amounts else 0),
        elements,
    )
    adding = column.kind in ("text", "sparse")
    if weights is None or not (amounts or adding):
        weights = _NONE
    last = np.zeros(len(elements), np.uint32)
    count = _merge_repeats(
        offsets, frozen(numbers), weights, adding, last, rows.offsets, rows.columns, rows.amounts
    )
    return Incidence(
        frozen(rows.offsets), frozen(rows.columns[:count]), frozen(rows.amounts[:count]), elements
    )


def is_fairly_full(column: Column) -> TypeGuard[Array]:
    """Whether reading a matrix's zeros costs less than looking up where its other entries are."""
    return not isinstance(column, Ragged) and bool((column[:64] != 0).mean() > 1 / 8)


def with_zeros(matrix: Array) -> Incidence:
    """Every entry of a matrix. As all rows have the same columns, they are listed once."""
    count, width = matrix.shape
    dtype = np.result_type(matrix.dtype, np.float32)
    offsets = np.arange(count + 1) * width
    columns = np.arange(width, dtype=np.uint32)
    return Incidence(
        frozen(offsets), frozen(columns), frozen(matrix, dtype).reshape(-1), columns.astype(np.uint64)
    )


@subroutine
def row_of(rows: Any, item: int) -> tuple[Array, Array]:
    """An item's columns and amounts, from an oracle that holds the first three fields of an `Incidence`."""
    start, stop = rows.offsets[item], rows.offsets[item + 1]
    first = start if len(rows.columns) == len(rows.amounts) else 0
    return rows.columns[first : first + stop - start], rows.amounts[start:stop]


def positions(elements: Array, among: Array) -> Array:
    """Where each of `elements` stands in `among`, which holds no repeats; len(among) if nowhere."""
    numbers, _ = _number_values(np.concatenate([among, elements]))
    return np.minimum(numbers[len(among) :].view(np.int64), len(among))


def _number_values(values: Array) -> tuple[Array, Array]:
    """Each value's number, in order of first appearance, and the value that each number stands for."""
    numbers = np.empty(len(values), np.uint64)
    elements = np.empty(len(values), np.uint64)
    table = np.zeros(2 ** (len(values) * 3 // 2 + 1).bit_length(), np.uint32)
    return numbers, elements[: _number(frozen(values), table, numbers, elements, 0)].copy()


def _dense_incidence(matrix: Array) -> Incidence:
    room = np.count_nonzero(matrix) + 1
    offsets = np.zeros(len(matrix) + 1, np.int64)
    columns = np.empty(room, np.uint32)
    amounts = np.empty(room)
    _list_nonzeros(frozen(matrix), offsets, columns, amounts)
    elements = np.arange(matrix.shape[1], dtype=np.uint64)
    return Incidence(frozen(offsets), frozen(columns[:-1]), frozen(amounts[:-1]), elements)


@loop
def _number(values: Array, table: Array, numbers: Array, elements: Array, count: int) -> int:
    mask = np.uint64(len(table) - 1)
    for i in range(len(values)):
        slot = mix(values[i]) & mask
        while table[slot] and elements[table[slot] - 1] != values[i]:
            slot = (slot + np.uint64(1)) & mask
        if not table[slot]:
            elements[count] = values[i]
            count += 1
            table[slot] = count
        numbers[i] = table[slot] - 1
    return count


@loop
def _merge_repeats(
    offsets: Array,
    numbers: Array,
    weights: Array,
    adding: bool,
    last: Array,
    out_offsets: Array,
    columns: Array,
    amounts: Array,
) -> int:
    """last[e] is one past the latest entry of element e, so it tells whether this row has it already."""
    count = 0
    for row in range(len(offsets) - 1):
        start = count
        for entry in range(offsets[row], offsets[row + 1]):
            number = numbers[np.uint64(entry)]
            amount = weights[entry] if len(weights) else 1.0
            if last[number] <= start:
                if amount != 0 or not adding:
                    columns[np.uint64(count)] = number
                    if len(amounts):
                        amounts[count] = amount
                    count += 1
                    last[number] = count
            elif adding and len(amounts):
                amounts[last[number] - 1] += amount
        out_offsets[row + 1] = count
    return count


@loop
def _list_nonzeros(matrix: Array, offsets: Array, columns: Array, amounts: Array) -> None:
    # Every entry is written and only the non-zero ones kept, since a branch here is unpredictable.
    count = np.uint64(0)
    for row in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            columns[count] = j
            amounts[count] = matrix[row, j]
            count += np.uint64(matrix[row, j] != 0)
        offsets[row + 1] = count
