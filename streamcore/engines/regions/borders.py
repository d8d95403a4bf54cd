"""Where the borders between regions run.

A border that cuts through a topic costs loss, since neither side sees all of it. So the space is first cut
into many small cells, and cells that share many neighbours are then joined until they fill a region.
"""

import heapq
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from streamcore.compute import cells
from streamcore.compute.search import nearest_by_trying_all
from streamcore.items.columns import Array

_CELLS = 256
_LEAST_SAMPLED = 8
"""A cell needs so many sampled points on average."""
_CLOSENESS = (1.0, 0.5, 0.25)
"""How much a point ties its own cell to the second, third and fourth nearest."""
_FILL = 0.9
"""The sample shows a region's size only roughly."""


class Borders(NamedTuple):
    """A tree of cells, and each cell's region. The largest regions come first."""

    tree: cells.CellTree
    regions: Array

    @staticmethod
    def none() -> "Borders":
        return Borders(1, np.zeros(1, np.int64))

    @staticmethod
    def draw(points: Array, hashes: Array, most: float, random: np.random.Generator) -> "Borders":
        """Regions that each hold at most `most` of these sampled points."""
        every = np.arange(len(points))
        centres, labels = cells.k_means(
            points, every, max(2, min(_CELLS, len(points) // _LEAST_SAMPLED)), random
        )
        members = cells.group_by_label(labels, len(centres))
        tree = centres, [cells.grow_tree(points, rows, most / 2, random, 16) for rows in members]
        homes = cells.cells_of(tree, points, every, hashes)
        sizes = np.bincount(homes, minlength=cells.cell_count(tree))
        joined = _join_cells(sizes, _ties(points, homes, len(sizes)), _FILL * most)
        _, regions = np.unique(joined, return_inverse=True)
        places = np.argsort(np.argsort(-np.bincount(regions, sizes), kind="stable"))
        return Borders(tree, places[regions])

    @property
    def region_count(self) -> int:
        return int(self.regions.max()) + 1

    def route(self, points: Array, hashes: Array) -> Array:
        return np.asarray(self.regions[cells.cells_of(self.tree, points, np.arange(len(points)), hashes)])


def _ties(points: Array, homes: Array, count: int) -> list[defaultdict[int, float]]:
    """For each cell, how strongly it is tied to others."""
    every = np.arange(len(points))
    means = cells.means(points, every, homes, np.ones(len(points)), count)
    around = nearest_by_trying_all(points, every, means, 1 + len(_CLOSENESS)).targets
    ties = [defaultdict[int, float](float) for _ in range(count)]
    for others, closeness in zip(around.T[1:], _CLOSENESS, strict=True):
        crossing = (others >= 0) & (others != homes)
        pairs, shared = np.unique(homes[crossing] * count + others[crossing], return_counts=True)
        for pair, strength in zip(pairs.tolist(), (closeness * shared).tolist(), strict=True):
            one, other = divmod(pair, count)
            ties[one][other] += strength
            ties[other][one] += strength
    return ties


def _join_cells(counts: Array, ties: list[defaultdict[int, float]], most: float) -> Array:
    """A label for each cell. The pair that is tied most strongly for its size is joined first."""
    sizes = (counts + 1e-3).tolist()
    labels = np.arange(len(sizes))

    def entry(one: int, other: int) -> tuple[float, int, int]:
        return -ties[one][other] / (sizes[one] * sizes[other]) ** 0.75, min(one, other), max(one, other)

    def join(kept: int, gone: int) -> None:
        labels[labels == gone] = kept
        sizes[kept] += sizes[gone]
        for other, strength in ties[gone].items():
            del ties[other][gone]
            if other != kept:
                ties[kept][other] += strength
                ties[other][kept] += strength
        ties[gone].clear()

    heap = sorted(entry(one, other) for one, own in enumerate(ties) for other in own if one < other)
    while heap:
        top = heapq.heappop(heap)
        _, one, other = top
        is_current = other in ties[one] and top == entry(one, other)
        if is_current and sizes[one] + sizes[other] <= most:
            join(one, other)
            for neighbour in ties[one]:
                heapq.heappush(heap, entry(one, neighbour))

    # What is left has no neighbour with room. Small parts share a region all the same, to save rounds.
    left = sorted((sizes[label], label) for label in np.unique(labels).tolist())
    while len(left) > 1:
        _, one = heapq.heappop(left)
        if sizes[one] + left[0][0] > most:
            break
        join(one, heapq.heappop(left)[1])
        heapq.heappush(left, (sizes[one], one))
    return labels
