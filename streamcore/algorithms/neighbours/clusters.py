"""Many items summed up as small clusters.

If one pick serves a whole cluster, the loss is the cluster's own spread, plus its count times the squared
distance from the pick to its mean. So picks can be chosen for the means in place of the items.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamcore.algorithms.neighbours.region import Guests, Region, SharedGeometry
from streamcore.compute import cells
from streamcore.items.batch import Batch
from streamcore.items.columns import Array


class Clusters(NamedTuple):
    """Some items, of which those with a count each stand for a cluster."""

    items: Batch
    counts: Array
    shifts: Array | None
    """For each item with a count, the step from it to its cluster's mean. None takes the item for the mean.

    A step is measured as the objective measures distances, so it holds in any geometry.
    """

    @staticmethod
    def of(items: Batch, counts: Array, means: Array, geometry: SharedGeometry) -> "Clusters":
        """`means` are points, one for each item with a count."""
        vectors = items.vectors[counts > 0]
        steps = means - geometry.space.place(vectors).points
        return Clusters(
            items, counts, steps.astype(np.result_type(vectors, np.float32)) * math.sqrt(geometry.unit)
        )

    @staticmethod
    def around(region: Region, rows: Array) -> "Clusters":
        """A cluster for each of these items of the region, which lie at distinct points."""
        if not len(rows):
            return Clusters(region.items[rows], np.empty(0), None)
        served = np.flatnonzero(region.weights)
        owners = region.nearest(region.point_of[rows], 1).targets[served, 0]
        counts = np.bincount(owners, region.weights[served], len(rows))
        means = cells.means(region.points, served, owners, region.weights[served], len(rows))
        return Clusters.of(region.items[rows], counts, means[counts > 0], region.geometry)

    def as_guests(self, geometry: SharedGeometry) -> Guests:
        counted = self.counts > 0
        points = geometry.space.place(self.items.vectors[counted]).points
        if self.shifts is not None and geometry.unit:
            points += self.shifts / math.sqrt(geometry.unit)
        return Guests(points, self.counts[counted])


def join_guests(parts: Sequence[Guests]) -> Guests:
    return Guests(*(np.concatenate(column) for column in zip(*parts, strict=True)))
