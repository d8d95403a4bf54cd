"""Items that are solved together in memory: their distinct points, and the cells that those fall into."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamcore.compute import cells
from streamcore.compute.distances import Space
from streamcore.compute.kernels import loop
from streamcore.compute.products import Lists, Panels, middle_of, squared_distances, stable_order
from streamcore.compute.search import NearestIndex, Visits, chunks_of, nearest_by_trying_all
from streamcore.compute.threads import ordered_map
from streamcore.items import hashing
from streamcore.items.batch import Batch
from streamcore.items.columns import Array, frozen
from streamcore.items.fingerprints import fingerprints
from streamcore.objectives.dense.vectors import VectorObjective
from streamcore.plan import Plan

_PICKS_PER_CELL = 8
_LEAST_CELL = 400
_SAMPLED_PER_CELL = 48
_VISITS = 4
_WIDE = 512
"""On wider vectors, looking in more cells takes a third of the time, for under a thousandth of the loss."""
_LANDMARKS = 256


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
        nearest = squared_distances(points, rows, self._panels).min(axis=1)
        return float(nearest.sum(dtype=float)) / len(rows) / self._spacing

    @cached_property
    def initial(self) -> NearestIndex | None:
        had = self.plan.initial
        return None if had is None else NearestIndex(self.space.place(had.vectors).points)

    @cached_property
    def _panels(self) -> Panels:
        return Panels.around(self.landmarks)

    @cached_property
    def _spacing(self) -> float:
        count = len(self.landmarks)
        distances = np.sort(squared_distances(self.landmarks, np.arange(count), self._panels))
        return max(1e-30, float(distances[:, min(1, count - 1)].mean(dtype=float)))


class Guests(NamedTuple):
    """Points that are to be served but cannot be picked, and how many items each stands for."""

    points: Array
    weights: Array


class Region:
    """Arrays here have an entry for each distinct point. Copies count once, with their total weight."""

    def __init__(
        self,
        items: Batch,
        geometry: SharedGeometry,
        weights: Array | None = None,
        guests: Guests | None = None,
    ) -> None:
        """`items` are in tie order. Each counts as one item, unless `weights` says otherwise."""
        plan = geometry.plan
        self.items = items
        self.geometry = geometry
        self.threads = plan.options.threads
        if weights is None:
            weights = np.ones(len(items))
        if guests is None:
            guests = Guests(geometry.landmarks[:0], np.empty(0))

        points, hashes = _place_and_hash(items, guests, geometry.space, self.threads)
        self.rows, self.point_of = _find_distinct(hashes)
        """`rows` is each point's first item, and `point_of` each item's point. Guests follow the items."""
        self.hashes = hashes[self.rows]
        self.points = _keep_rows(points, self.rows)
        self.item_weights = np.bincount(self.point_of[: len(items)], weights, len(self.rows))
        self.weights = self.item_weights + np.bincount(
            self.point_of[len(items) :], guests.weights, len(self.rows)
        )

        self.allowed = np.ones(len(items), bool)
        """Which items may be picked: all but those that the user already has."""
        if plan.initial is not None:
            self.allowed = ~np.isin(fingerprints(items), plan.initial_fingerprints)
        self.eligible = self._of_points(self.allowed, False)
        self.unserved = np.ones(len(self.rows), np.float32)
        """Each point's distance while there is no pick at all."""
        if geometry.initial:
            to_initial = geometry.initial.nearest(self.points, self.threads)[1]
            self.unserved = np.minimum(self.unserved, to_initial)
        self.ceilings = self.unserved
        """Each point's distance while this region has no pick."""
        worth_of_score = plan.options.score_weight * geometry.items / (geometry.unit or 1)
        self.bonuses = self._of_points(plan.scores_of(items), 0.0) * worth_of_score
        self.costs = self._of_points(items.cost, 0.0)
        self.groups = self._of_points(items.group, np.uint64(0))
        self.centres = self.points[:0]

    @property
    def loss_alone(self) -> bool:
        """Whether any points may be picked in any others' places, with no cost, group or score to mind."""
        return is_loss_alone(self.items)

    @property
    def homes(self) -> Array:
        """Each point's cell."""
        return self._around[0]

    def demand_of(self, points: Array) -> float:
        """As how many items these points may earn picks. Light ones get theirs once the heavy are served."""
        weights = self.weights[points]
        if self.geometry.plan.blank.weight is None:
            return float(weights.sum())
        return max(float(weights.sum()), float(np.count_nonzero(weights)))

    def cut_into_cells(self, picks: float) -> list[Array]:
        """The points of each cell, where the region is to get about that many picks. It sets `centres`."""
        count = len(self.points)
        size = max(_LEAST_CELL, _PICKS_PER_CELL * count / max(1, picks))
        few = np.flatnonzero(self.hashes % np.uint64(math.ceil(size / _SAMPLED_PER_CELL)) == 0)
        if count <= 2 * size or not len(few):
            self.centres = middle_of(self.points)[None]
            return [np.arange(count)]
        random = np.random.default_rng(self.geometry.plan.options.seed)
        self.centres = cells.centres_of_cells(self.points, few, 1.7 * size * len(few) / count, random)
        members = cells.group_by_label(self.homes, len(self.centres))
        # Points that cannot be told apart all have one home, however many they are.
        return [
            part for cell in members if len(cell) for part in _deal_out(cell, 1 + int(len(cell) / (4 * size)))
        ]

    def rely_on(self, foreign: Array) -> None:
        """Let these points, which are other regions' picks, serve this region's points too."""
        homes = cells.nearest_centres(foreign, np.arange(len(foreign)), self.centres)
        lists = self._search(foreign, np.arange(len(foreign)), homes, Lists.within(self.unserved, 1))
        self.ceilings = lists.distances[:, 0]

    def distances_to(self, rows: Array, others: Array, partners: Array) -> Array:
        """`cells.distances_between` for this region's points, on its threads."""

        def measure(some: Array) -> Array:
            return cells.distances_between(self.points, rows[some], others, partners[some])

        shares = np.array_split(np.arange(len(rows)), min(self.threads, 1 + len(rows) // 4096))
        return np.concatenate(list(ordered_map(measure, shares, len(shares))))

    def points_of(self, vectors: Array) -> Array:
        """The point of each of these vectors, which must be some of the items', under `loss_alone`."""
        items = Batch(np.arange(len(vectors)), (vectors,))
        hashes = _place_and_hash(items, Guests(self.points[:0], np.empty(0)), self.geometry.space, 1)[1]
        order = np.argsort(self.hashes)
        return np.asarray(order.take(np.searchsorted(self.hashes, hashes, sorter=order), mode="clip"))

    def near(self, targets: Array, lists: Lists) -> Lists:
        """Fill each served point's list with its nearest targets, by their places among `targets`."""
        return self._search(self.points, targets, self.homes[targets], lists)

    def nearest(self, picks: Array, count: int) -> Lists:
        """As `near`, but a point that finds no pick in the cells around it looks at them all."""
        lists = self.near(picks, Lists.empty(len(self.points), count))
        lost = np.flatnonzero((lists.targets[:, 0] < 0) & (self.weights > 0))
        if len(lost):
            found = nearest_by_trying_all(self.points, lost, self.points[picks], count, self.threads)
            lists.targets[lost] = found.targets
            lists.distances[lost] = found.distances
        return lists

    def draw(self, points: Array, weights: Array, count: int) -> tuple[Array, Array]:
        """A random sample of the points by these weights: places among them, and how often each was drawn."""
        order = np.argsort(self.hashes[points])
        running = np.cumsum(weights[order])
        steps = (np.arange(count) + 0.5) * running[-1] / count
        return np.unique(order[np.searchsorted(running, steps)], return_counts=True)

    def _search(self, points: Array, targets: Array, homes: Array, lists: Lists) -> Lists:
        panels = Panels.in_groups(points, targets, middle_of(self.points), homes, len(self.centres))
        threads = min(self.threads, len(self._visits))
        list(ordered_map(lambda visits: visits.fill(self.points, panels, lists), self._visits, threads))
        return lists

    @cached_property
    def _around(self) -> tuple[Array, Array]:
        """Each point's nearest cell, and its nearest few."""
        every = np.arange(len(self.points))
        looks_further = self.geometry.thorough and self.points.shape[1] <= _WIDE
        count = 2 * _VISITS if looks_further else _VISITS
        around = np.zeros((len(every), 1), np.int32)
        if len(self.centres) > 1:
            around = nearest_by_trying_all(self.points, every, self.centres, count, self.threads).targets
        return around[:, 0].copy(), around[:, : len(self.centres)]

    @cached_property
    def _visits(self) -> list[Visits]:
        """The served points, in chunks that lie together."""
        homes, around = self._around
        served = np.flatnonzero(self.weights)
        chunks = chunks_of(served[stable_order(homes[served])], self.points.shape[1])
        return [Visits.of(rows, around.take(rows, axis=0)) for rows in chunks]

    def _of_points(self, column: Array | None, absent: object) -> Array:
        if column is None:
            return np.full(len(self.rows), absent)
        values = np.full(len(self.point_of), absent)
        values[: len(column)] = column
        return np.asarray(values[self.rows])


def is_loss_alone(items: Batch) -> bool:
    return items.cost is None and items.group is None and items.score is None


def _place_and_hash(items: Batch, guests: Guests, space: Space, threads: int) -> tuple[Array, Array]:
    """Hashes are equal for items that lie at the same point, and have the same cost, group and score."""
    count, width = items.vectors.shape
    points = np.empty((count + len(guests.points), width), np.float32)
    points[count:] = guests.points
    hashes = np.empty(len(points), np.uint64)
    factors = hashing.seeded(np.arange(width), 0, hashing.CONTENT)

    def fill(rows: Array) -> None:
        start = rows[0]
        stop = rows[-1] + 1
        vectors = items.vectors[start:stop]
        space.place(vectors, points[start : start + len(vectors)])
        _weighted_sums(points[start:stop].view(np.uint32), factors, hashes[start:stop])

    chunks = chunks_of(np.arange(len(points)), width)
    list(ordered_map(fill, chunks, min(threads, len(chunks))))
    for column in (items.cost, items.group, items.score):
        if column is not None:
            hashes[:count] = hashing.seeded(hashes[:count], 0, hashing.CONTENT) + frozen(column).view(
                np.uint64
            )
    return points, hashing.seeded(hashes, 0, hashing.CONTENT)


def _find_distinct(hashes: Array) -> tuple[Array, Array]:
    """The positions at which a hash is new, and for each position the place of its hash among those."""
    order = np.argsort(hashes)
    in_order = hashes[order]
    starts = np.flatnonzero(np.append(True, in_order[1:] != in_order[:-1]))
    first = np.empty(len(hashes), np.int64)
    first[order] = np.repeat(np.minimum.reduceat(order, starts), np.diff(starts, append=len(order)))
    is_new = first == np.arange(len(first))
    return np.flatnonzero(is_new), (np.cumsum(is_new) - 1)[first]


def _keep_rows(points: Array, rows: Array) -> Array:
    """Move these rising rows to the front. A copy would take as much memory again."""
    if len(rows) < len(points):
        for places in chunks_of(np.arange(len(rows)), points.shape[1]):
            points[places[0] : places[-1] + 1] = points.take(rows[places], axis=0)
    return points[: len(rows)]


def _deal_out(rows: Array, hands: int) -> list[Array]:
    return [rows[hand::hands].copy() for hand in range(hands)]


@loop
def _weighted_sums(words: Array, factors: Array, out: Array) -> None:
    for i in range(len(words)):
        row = words[i]
        total = np.uint64(0)
        for j in range(len(row)):
            total += np.uint64(row[j]) * factors[j]
        out[i] = total
