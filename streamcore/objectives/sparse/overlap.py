"""overlap: sets, texts or sparse rows that share elements with some examples.

The similarity is the squared cosine. An element weighs more the fewer of the examples hold it, so that
words such as "the" count for little.
"""

import math

import numpy as np

from streamcore.compute.kernels import loop, sums
from streamcore.items.columns import Array, Column, Ragged, as_ragged, frozen, offsets_of
from streamcore.items.hashing import mix
from streamcore.objectives.base import SPARSE_KINDS
from streamcore.objectives.sparse.incidence import Incidence, incidence, positions
from streamcore.objectives.targeted import Targeted

_SKETCH = 64
_COPY_REACH = 0.2  # A cosine of 0.9.


class Overlap(Targeted[Ragged]):
    """How many of the examples' elements the picks hold, and how few others."""

    name = "overlap"
    wants = "sets"
    kinds = SPARSE_KINDS
    default_for = tuple(f"like {kind}" for kind in kinds)
    parameters = ("apart", "avoid")

    def workspace_per_item(self, picks: int) -> int:
        return super().workspace_per_item(picks) + 4 * _SKETCH

    def prepare(self, column: Column) -> Ragged:
        return as_ragged(column)

    def similarities(self, items: Ragged, examples: Ragged) -> Array:
        rows = _rows(items)
        wanted = _rows(examples)
        # The last place is for the elements that no example holds.
        counts = np.bincount(wanted.columns, minlength=len(wanted.elements) + 1)
        weights = 1 + np.log((1 + len(examples)) / (1 + counts))
        holders = np.repeat(np.arange(len(examples)), np.diff(wanted.offsets))
        shares = weights[wanted.columns] * wanted.amounts
        shares /= np.sqrt(np.bincount(holders, shares * wanted.amounts))[holders]
        order = np.argsort(wanted.columns, kind="stable")
        out = np.zeros((len(items), len(examples)))
        places = positions(rows.elements, wanted.elements)
        _squared_cosines(rows, places, weights, offsets_of(counts), holders[order], shares[order], out)
        return out

    def neighbourhoods(self, items: Ragged, likeness: Array) -> tuple[Array, Array]:
        """Sets are compared by random projections, which keep their cosines to within a few hundredths."""
        sketches = np.zeros((len(items), _SKETCH), np.float32)
        _sketch(_rows(items), np.flatnonzero(likeness), sketches)
        return sketches, np.full(len(items), _COPY_REACH)


def _rows(column: Ragged) -> Incidence:
    """A sparse row keeps its numbers. In any other kind of item, each element has the amount 1."""
    rows = incidence(column, amounts=column.kind == "sparse")
    return rows if column.kind == "sparse" else rows._replace(amounts=frozen(np.ones(len(rows.columns))))


@loop
def _squared_cosines(
    rows: Incidence, places: Array, weights: Array, starts: Array, holders: Array, shares: Array, out: Array
) -> None:
    """holders[starts[e]:starts[e + 1]] are the examples that hold the element at place e."""
    for row in range(len(out)):
        norm = 0.0
        for entry in range(rows.offsets[row], rows.offsets[row + 1]):
            place = places[rows.columns[entry]]
            amount = rows.amounts[entry]
            norm += weights[place] * amount * amount
            for i in range(starts[place], starts[place + 1]):
                out[row, holders[i]] += amount * shares[i]
        if norm:
            for example in range(out.shape[1]):
                out[row, example] = min(1.0, max(0.0, out[row, example]) ** 2 / norm)


@sums
def _sketch(rows: Incidence, wanted: Array, out: Array) -> None:
    for row in wanted:
        sketch = out[row]
        norm = 0.0
        for entry in range(rows.offsets[row], rows.offsets[row + 1]):
            signs = mix(rows.elements[rows.columns[entry]])
            amount = np.float32(rows.amounts[entry])
            for j in range(_SKETCH):
                sketch[j] += amount if signs >> np.uint64(j) & np.uint64(1) else -amount
        for j in range(_SKETCH):
            norm += np.float64(sketch[j]) ** 2
        if norm:
            for j in range(_SKETCH):
                sketch[j] /= math.sqrt(norm)
