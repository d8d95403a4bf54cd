"""What the objectives that measure from item to item share: a metric, and the points that it makes."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from streamcore.compute.distances import largest_magnitude
from streamcore.errors import InputError, unknown
from streamcore.items.columns import Array, Column, as_array, frozen
from streamcore.objectives.base import Fault
from streamcore.objectives.dense.vectors import VectorObjective

_METRICS = ("euclidean", "cosine")


class MetricObjective(VectorObjective):
    """Distances are euclidean, after any scaling. For cosine the vectors are first brought to length 1."""

    def __init__(self, params: Mapping[str, Any]) -> None:
        super().__init__(params)
        self.params["metric"] = params.get("metric", "euclidean")
        if self.params["metric"] not in _METRICS:
            raise unknown("metric", self.params["metric"], _METRICS)

    def faults(self, column: Column) -> Iterator[Fault]:
        if self.params["metric"] == "cosine":
            zeros = np.flatnonzero(~as_array(column).any(axis=1))
            yield Fault(zeros, "the vector is all zeros, so it has no cosine distance")

    def as_seen(self, vectors: Array) -> tuple[Array, list[str]]:
        vectors, done = super().as_seen(vectors)
        if self.params["metric"] != "cosine":
            return vectors, done
        lengths = np.sqrt(np.einsum("ij,ij->i", vectors, vectors))[:, None]
        return vectors / np.where(lengths > 0, lengths, 1), [*done, "brought to length 1"]

    def points(self, column: Column) -> Array:
        """The rows as they are measured. They are float32 where that can hold their squared distances."""
        vectors = as_array(column)
        largest = largest_magnitude(vectors)
        if largest > 1e150:
            raise InputError("the vectors are too far apart to square their distances", "Scale them down.")
        dtype = np.result_type(vectors.dtype, np.float32) if 1e-9 < largest < 1e15 else np.float64
        points, _ = self.as_seen(vectors.astype(dtype, copy=False))
        return frozen(points, dtype)
