"""likeness: vectors near some examples. At distance d from one, the similarity is (1 + d² / h)⁻³."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from streamcore.compute.kernels import sums
from streamcore.items.columns import Array, Column, as_array, frozen
from streamcore.objectives.dense.points import MetricObjective
from streamcore.objectives.targeted import Targeted
from streamcore.validation import number

_CLOSE = 0.01
_CACHED_BYTES = 2**21


class Likeness(Targeted[Array], MetricObjective):
    """How near the picks are to the examples."""

    name = "likeness"
    default_for = ("like dense",)
    parameters = ("metric", "bandwidth", "apart", "avoid", "center", "spread")

    def __init__(self, params: Mapping[str, Any]) -> None:
        super().__init__(params)
        if "bandwidth" in params:
            self.params["bandwidth"] = number("bandwidth", params["bandwidth"])

    @cached_property
    def bandwidth(self) -> float:
        """h: the median squared distance from an example to the nearest other one, unless it was given.

        It comes from the examples alone, so that every worker and every stream agrees on it.
        """
        if "bandwidth" in self.params:
            return float(self.params["bandwidth"])
        # Adding 0 turns -0 into 0, so that equal rows have equal bytes.
        distinct = {row.tobytes(): row for row in self.points(as_array(self.like)) + 0.0}
        points: Array = np.array(list(distinct.values()), float)
        if len(points) == 1:
            return float(np.square(points).sum()) / 2 or 1.0
        points -= points.mean(axis=0)
        norms = np.square(points).sum(axis=1)
        few = np.arange(0, len(points), len(points) // 128 + 1)
        squares = norms[few, None] + norms - 2 * points[few] @ points.T
        squares[np.arange(len(few)), few] = np.inf
        return max(float(np.median(squares.min(axis=1))), 1e-12 * float(norms.max()))

    def prepare(self, column: Column) -> Array:
        return self.points(column)

    def similarities(self, items: Array, examples: Array) -> Array:
        # The power falls more slowly than a Gaussian, so that items far from every example still differ.
        dtype = np.result_type(items, examples)
        items = frozen(items, dtype)
        examples = frozen(examples, dtype)
        out = np.empty((len(items), len(examples)))
        step = 1 + _CACHED_BYTES // (items[:1].nbytes + 1)
        lengths = np.einsum("ij,ij->i", examples, examples)
        for start in range(0, len(items), step):
            some = items[start : start + step]
            _fill_similarities(
                some, examples, lengths, some @ examples.T, self.bandwidth, out[start : start + step]
            )
        return out

    def neighbourhoods(self, items: Array, likeness: Array) -> tuple[Array, Array]:
        """Near-copies are much nearer to each other than to any example, and nearer than examples are."""
        # Among embeddings a cosine of 0.95 makes a copy, however near the examples are.
        if np.allclose(np.linalg.norm(self.points(as_array(self.like)), axis=1), 1, atol=0.01):
            squares = np.full(len(items), 0.2)
        else:
            squares = self.bandwidth * np.maximum(1 / np.cbrt(likeness) - 1, 0)
        # In few dimensions a neighbourhood must be small, or the picks would soon fill the space.
        share = min(0.5, 1e-4 ** (2 / max(1, items.shape[1])))
        return items, share * np.minimum(squares, 0.7 * self.bandwidth)


@sums
def _fill_similarities(
    items: Array, examples: Array, lengths: Array, products: Array, bandwidth: float, out: Array
) -> None:
    """The similarities, from the examples' squared lengths and their products with the items."""
    for i in range(len(items)):
        item = items[i]
        squares = out[i]
        length = items.dtype.type(0)
        for j in range(len(item)):
            length += item[j] * item[j]
        close = 0
        for q in range(len(squares)):
            squares[q] = length + lengths[q] - 2 * products[i, q]
            close += squares[q] < _CLOSE * (length + lengths[q])
        # Where |x|² + |y|² - 2xy cancels, the distance is measured directly.
        if close:
            for q in range(len(squares)):
                if squares[q] < _CLOSE * (length + lengths[q]):
                    example = examples[q]
                    total = items.dtype.type(0)
                    for j in range(len(item)):
                        total += (item[j] - example[j]) * (item[j] - example[j])
                    squares[q] = total
        for q in range(len(squares)):
            squares[q] = (bandwidth / (bandwidth + squares[q])) ** 3
