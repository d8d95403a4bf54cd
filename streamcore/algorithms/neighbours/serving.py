"""The oracles of this engine, for greedy alone. A gain is the fall in the points' weighted distances."""

from typing import NamedTuple

import numpy as np

from streamcore.compute.kernels import loop
from streamcore.compute.products import Lists
from streamcore.items.columns import Array, offsets_of


class Reach(NamedTuple):
    """For each candidate, the points that it could serve and its squared distance to each."""

    offsets: Array
    distances: Array
    points: Array

    @staticmethod
    def of_lists(lists: Lists, candidates: int) -> "Reach":
        counts = np.zeros(candidates, np.int64)
        _count(lists.targets, counts)
        offsets = offsets_of(counts)
        reach = Reach(offsets, np.empty(offsets[-1], np.float32), np.empty(offsets[-1], np.int32))
        _by_candidate(lists, offsets.copy(), reach)
        return reach


class ServingAll(NamedTuple):
    """Candidates with a distance to every point, and a bonus each."""

    matrix: Array
    weights: Array
    bonuses: Array
    distances: Array
    """Each point's distance to its nearest pick so far."""

    @staticmethod
    def of(matrix: Array, weights: Array, bonuses: Array, ceilings: Array) -> "ServingAll":
        return ServingAll(matrix, weights.astype(np.float32), bonuses, ceilings.astype(np.float32))

    def gain(self, item: int) -> float:
        row, total = self.matrix[item], np.float32(0)
        for i in range(len(self.weights)):
            total += self.weights[i] * max(np.float32(0), self.distances[i] - row[i])
        return float(total + self.bonuses[item])

    def add(self, item: int) -> None:
        row = self.matrix[item]
        for i in range(len(self.weights)):
            self.distances[i] = max(np.float32(0), min(self.distances[i], row[i]))


class ServingNear(NamedTuple):
    """Candidates that serve only the points within their reach."""

    reach: Reach
    weights: Array
    distances: Array

    def gain(self, item: int) -> float:
        total = 0.0
        for entry in range(self.reach.offsets[item], self.reach.offsets[item + 1]):
            point = self.reach.points[entry]
            total += self.weights[point] * max(
                0.0, np.float64(self.distances[point]) - self.reach.distances[entry]
            )
        return total

    def add(self, item: int) -> None:
        for entry in range(self.reach.offsets[item], self.reach.offsets[item + 1]):
            point = self.reach.points[entry]
            self.distances[point] = min(self.distances[point], self.reach.distances[entry])


@loop
def _count(targets: Array, counts: Array) -> None:
    for point in range(len(targets)):
        for target in targets[point]:
            if target >= 0:
                counts[target] += 1


@loop
def _by_candidate(lists: Lists, ends: Array, reach: Reach) -> None:
    for point in range(len(lists.targets)):
        for i in range(lists.targets.shape[1]):
            target = lists.targets[point, i]
            if target >= 0:
                reach.points[ends[target]], reach.distances[ends[target]] = point, lists.distances[point, i]
                ends[target] += 1
