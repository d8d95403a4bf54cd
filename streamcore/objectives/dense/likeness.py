"""likeness: vectors near some examples. At distance d from one, the similarity is (1 + d² / h)⁻³."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from streamcore.compute.distances import Space, all_distances
from streamcore.items.columns import Array, Column
from streamcore.objectives.dense.points import MetricObjective
from streamcore.objectives.targeted import Targeted
from streamcore.validation import number


class Likeness(Targeted, MetricObjective):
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
        points = np.array([*{row.tobytes(): row for row in self.points(self.like) + 0.0}.values()], float)
        if len(points) == 1:
            return float(np.square(points).sum()) / 2 or 1.0
        points -= points.mean(axis=0)
        norms, few = np.square(points).sum(axis=1), np.arange(0, len(points), len(points) // 128 + 1)
        squares = norms[few, None] + norms - 2 * points[few] @ points.T
        squares[np.arange(len(few)), few] = np.inf
        return max(float(np.median(squares.min(axis=1))), 1e-12 * float(norms.max()))

    def prepared(self, column: Column) -> Array:
        return self.points(column)

    def similarities(self, items: Array, examples: Array) -> Array:
        # The power falls more slowly than a Gaussian, so that items far from every example still differ.
        factors = np.full(examples.shape[1], self.bandwidth**-0.5)
        space = Space.around(examples, np.zeros(len(factors)), factors, cosine=False)
        spans = np.add(all_distances(space, items, examples, 1), 1, dtype=float)
        return np.asarray(1 / (spans * spans * spans))

    def neighbourhoods(self, items: Array, likeness: Array) -> tuple[Array, Array]:
        """Near-copies are much nearer to each other than to any example, and nearer than examples are."""
        squares = self.bandwidth * np.maximum(1 / np.cbrt(likeness) - 1, 0)
        # Among embeddings a cosine of 0.95 makes a copy, however near the examples are.
        if np.allclose(np.linalg.norm(self.points(self.like), axis=1), 1, atol=0.01):
            squares = np.full(len(items), 0.2)
        # In few dimensions a neighbourhood must be small, or the picks would soon fill the space.
        share = min(0.5, 1e-4 ** (2 / max(1, items.shape[1])))
        return items, share * np.minimum(squares, 0.7 * self.bandwidth)
