"""Items that are solved together in memory: their distinct points, and the cells that those fall into."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamcore.compute import cells
from streamcore.compute.distances import Space
from streamcore.compute.kernels import loop
from streamcore.compute.search import CellTargets, Lists, NearestIndex, nearest_by_trying_all
from streamcore.compute.threads import ordered_map
from streamcore.items import hashing
from streamcore.items.batch import Batch
from streamcore.items.columns import Array, frozen
from streamcore.items.fingerprints import fingerprints
from streamcore.objectives.dense.vectors import VectorObjective
from streamcore.plan import Plan

_PICKS_PER_CELL, _LEAST_CELL = 8, 400
_VISITS, _LANDMARKS = 4, 256
_CHUNK = 2**15


@dataclass(frozen=True, eq=False)
class SharedGeometry:
    """What all the regions of one selection share. Squared distances in its `space` are in its `unit`."""

    plan: Plan
    space: Space
    unit: float
    items: int
    picks: int
    """k, or how many picks are expected."""
    landmarks: Array
    """Some of the items, as points."""
    thorough: bool = False
    """Whether to look in twice as many cells, and to swap in two rounds. It gains about half a per cent."""

    @staticmethod
    def of(
        plan: Plan, vectors: Array, extent: Array, items: int, picks: int, thorough: bool = False
    ) -> "SharedGeometry":
        space, unit = VectorObjective.of(plan.objectives[0]).space(vectors, extent)
        landmarks = space.place(vectors[:: len(vectors) // _LANDMARKS + 1]).points
        return SharedGeometry(plan, space, unit, items, picks, landmarks, thorough)

    def sparseness(self, points: Array, rows: Array) -> float:
        """How far the rows lie from the landmarks, over how far those lie from each other."""
        return self._apart(points, rows, 0) / self._spacing

    @cached_property
    def _spacing(self) -> float:
        return max(1e-30, self._apart(self.landmarks, np.arange(len(self.landmarks)), 1))

    def _apart(self, points: Array, rows: Array, rank: int) -> float:
        distances = np.vstack([tile for _, tile in cells.distance_tiles(points, rows, self.landmarks)])
        return float(np.sort(distances)[:, min(rank, distances.shape[1] - 1)].mean(dtype=float))

    @cached_property
    def initial(self) -> NearestIndex | None:
        had = self.plan.initial
        return None if had is None else NearestIndex(self.space.place(had.vectors).points)


class EvaluationPoints(NamedTuple):
    """Vectors that are to be served but cannot be picked, and how many items each stands for."""

    rows: Array
    weights: Array


class Region:
    """Arrays here have an entry for each distinct point. Copies count once, with their total weight."""

    def __init__(
        self,
        items: Batch,
        geometry: SharedGeometry,
        weights: Array | None = None,
        evaluation_points: EvaluationPoints | None = None,
    ) -> None:
        """`items` are in tie order. Each counts as one item, unless `weights` says otherwise."""
        plan, self.items, self.geometry = geometry.plan, items, geometry
        self.threads = plan.options.threads
        vectors, weights = items.vectors, np.ones(len(items)) if weights is None else weights
        if evaluation_points:
            vectors, weights = (
                np.concatenate([vectors, evaluation_points.rows]),
                np.append(weights, evaluation_points.weights),
            )
        points = geometry.space.place(vectors).points
        self.hashes, self.rows, self.point_of = np.unique(_hashes(points, items), True, True)
        """`rows` is each point's first item, and `point_of` each item's point."""
        order = np.argsort(self.rows)
        self.hashes, self.rows, self.point_of = (
            self.hashes[order],
            self.rows[order],
            np.argsort(order)[self.point_of],
        )
        self.points = points if len(self.rows) == len(points) else points[self.rows]
        self.weights = np.bincount(self.point_of, weights)
        self.allowed = np.ones(len(items), bool)
        """Which items may be picked: all but those that the user already has."""
        if plan.initial is not None:
            self.allowed = ~np.isin(fingerprints(items), plan.initial_fingerprints)
        self.eligible = np.append(self.allowed, np.zeros(len(weights) - len(items), bool))[self.rows]
        self.ceilings = np.ones(len(self.rows), np.float32)
        """Each point's distance while it has no pick."""
        if geometry.initial:
            np.minimum(
                self.ceilings, geometry.initial.nearest(self.points, self.threads)[1], out=self.ceilings
            )
        self.bonuses = self._of_points(items.score, 0.0) * (
            plan.options.score_weight * geometry.items / (geometry.unit or 1)
        )
        self.costs, self.groups = self._of_points(items.cost, 0.0), self._of_points(items.group, np.uint64(0))
        self.centres = self.points[:0]

    @property
    def loss_alone(self) -> bool:
        """Whether any points may be picked in any others' places, with no cost, group or score to mind."""
        return self.items.cost is None and self.items.group is None and self.items.score is None

    def cut_into_cells(self, picks: float) -> list[Array]:
        """The points of each cell, where the region is to get about that many picks. It sets `centres`."""
        every = np.arange(len(self.points))
        size = max(_LEAST_CELL, _PICKS_PER_CELL * len(every) / max(1, picks))
        few = (
            every[self.hashes % np.uint64(math.ceil(size / 48)) == 0] if len(every) > 2 * size else every[:0]
        )
        random = np.random.default_rng(self.geometry.plan.options.seed)
        tree = cells.grow_tree(self.points, few, 1.7 * size * len(few) / len(every), random)
        chunks = np.array_split(every, 1 + len(every) // _CHUNK)
        found = ordered_map(
            lambda rows: cells.cells_of(tree, self.points, rows, self.hashes >> np.uint64(32)),
            chunks,
            self.threads,
        )
        used, labels = np.unique(np.concatenate(list(found)), return_inverse=True)
        self.centres = cells.means(self.points, every, labels, np.ones(len(every)), len(used))
        return cells.group_by_label(labels, len(used))

    def near(self, targets: Array, lists: Lists) -> Lists:
        """Fill each served point's list with its nearest targets, by their places among `targets`."""
        homes, visits = self._visits
        by_cell = CellTargets(self.points, targets, homes[targets], self.centres)
        list(ordered_map(lambda visitors: by_cell.offer(self.points, visitors, lists), visits, self.threads))
        return lists

    def nearest(self, picks: Array, count: int) -> Lists:
        """As `near`, but a point that finds no pick in the cells around it looks at them all."""
        lists = self.near(picks, Lists.within(np.full(len(self.points), np.inf), count))
        lost = np.flatnonzero((lists.targets[:, 0] < 0) & (self.weights > 0))
        if len(lost):
            nearest_by_trying_all(self.points, lost, self.points[picks], lists)
        return lists

    def draw(self, points: Array, count: int) -> tuple[Array, Array]:
        """A random sample of the points by their weights: places among them, and how often each was drawn."""
        order = np.argsort(self.hashes[points])
        running = np.cumsum(self.weights[points[order]])
        steps = (np.arange(count) + 0.5) * running[-1] / count
        return np.unique(order[np.searchsorted(running, steps)], return_counts=True)

    @cached_property
    def _visits(self) -> tuple[Array, list[list[Array]]]:
        """Each point's nearest cell, and for each chunk of points that lie together, who visits each cell."""
        every, count = np.arange(len(self.points)), len(self.centres)
        around = Lists.within(np.full(len(every), np.inf), min(_VISITS * (1 + self.geometry.thorough), count))
        chunks = np.array_split(every, 1 + len(every) // _CHUNK)
        list(
            ordered_map(
                lambda rows: nearest_by_trying_all(self.points, rows, self.centres, around),
                chunks,
                self.threads,
            )
        )
        homes, served = around.targets[:, 0], np.flatnonzero(self.weights)
        served = served[np.concatenate(cells.group_by_label(homes[served], count))]
        visits = []
        for rows in np.array_split(served, 2 + len(served) // _CHUNK):
            visited = around.targets[rows].reshape(-1)
            visits.append(
                [rows[some // around.targets.shape[1]] for some in cells.group_by_label(visited, count)]
            )
        return homes, visits

    def _of_points(self, column: Array | None, absent: object) -> Array:
        values = np.full(len(self.point_of), absent)
        if column is not None:
            values[: len(column)] = column
        return np.asarray(values[self.rows])


def _hashes(points: Array, items: Batch) -> Array:
    """Equal for items that lie at the same point, and have the same cost, group and score."""
    out = np.empty(len(points), np.uint64)
    _weighted_sums(
        frozen(points).view(np.uint32), hashing.seeded(np.arange(points.shape[1]), 0, hashing.CONTENT), out
    )
    for column in (items.cost, items.group, items.score):
        if column is not None:
            out[: len(items)] = hashing.seeded(out[: len(items)], 0, hashing.CONTENT) + frozen(column).view(
                np.uint64
            )
    return hashing.seeded(out, 0, hashing.CONTENT)


@loop
def _weighted_sums(words: Array, factors: Array, out: Array) -> None:
    for i in range(len(words)):
        row, total = words[i], np.uint64(0)
        for j in range(len(row)):
            total += np.uint64(row[j]) * factors[j]
        out[i] = total
