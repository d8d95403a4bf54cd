"""Finding points' nearest targets, by looking only in the cells around them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamcore.compute import cells
from streamcore.compute.kernels import Array, loop
from streamcore.compute.threads import one_blas_thread, ordered_map

_TILE_ENTRIES = 2**17
_CHUNK = 2**14
_FEW_TARGETS = 512
_TRIAL_ROWS = 768
_TRIAL_MISSES = 1


class Lists(NamedTuple):
    """For each point, some targets and their squared distances, the nearest first. -1 is no target."""

    targets: Array
    distances: Array

    @staticmethod
    def within(reach: Array, length: int) -> "Lists":
        """Empty lists, that will take only targets nearer than each point's reach."""
        distances = np.repeat(reach.astype(np.float32)[:, None], length, axis=1)
        return Lists(np.full(distances.shape, -1, np.int32), distances)


class CellTargets:
    """Targets by cell, ready to be multiplied. They are known by their places in `rows`."""

    def __init__(self, points: Array, rows: Array, homes: Array, centres: Array) -> None:
        self._centres = centres
        self._members = cells.group_by_label(homes, len(centres))
        self._lifted = [
            cells.lift(points, rows[members], centre, targets=True)
            for members, centre in zip(self._members, centres, strict=True)
        ]

    def offer(self, points: Array, visitors: Sequence[Array], lists: Lists) -> None:
        """Put each cell's targets on the lists of the points that visit it, where they are near enough."""
        for rows, members, right, centre in zip(
            visitors, self._members, self._lifted, self._centres, strict=True
        ):
            if not len(members):
                continue
            step = max(128, _TILE_ENTRIES // max(right.shape))
            for start in range(0, len(rows), step):
                some = rows[start : start + step]
                _insert(
                    cells.squared_distances(cells.lift(points, some, centre), right), some, members, lists
                )


def nearest_by_trying_all(points: Array, rows: Array, targets: Array, lists: Lists) -> None:
    if not len(rows):
        return
    for start in range(0, len(targets), 4096):
        some = targets[start : start + 4096]
        names = np.arange(start, start + len(some))
        for span, distances in cells.distance_tiles(points, rows, some):
            _insert(distances, rows[span], names, lists)


class NearestIndex:
    """Targets in which to look up the nearest of any point. It is right for more than 99 points in 100.

    The targets are grouped in cells, and a point first looks in its own. Another cell can hold a nearer
    target only if the wall between the two is nearer than the best target so far. A wall that is almost as
    far seldom hides one. So some points are compared with every target, to learn how far it pays to look.
    """

    @one_blas_thread()
    def __init__(self, targets: Array) -> None:
        self._targets = targets
        self._cells = None
        if len(targets) > _FEW_TARGETS:
            every = np.arange(len(targets))
            size = max(64, math.sqrt(len(targets)))
            few = every[:: math.ceil(size / 32)]
            tree = cells.grow_tree(targets, few, 1.5 * size * len(few) / len(every), np.random.default_rng(0))
            used, labels = np.unique(
                cells.cells_of(tree, targets, few, np.zeros(len(every), np.uint64)), return_inverse=True
            )
            centres = cells.means(targets, few, labels, np.ones(len(few)), len(used))
            used, self._homes = np.unique(cells.nearest_centres(targets, every, centres), return_inverse=True)
            self._centres = centres[used]
            self._cells = CellTargets(targets, every, self._homes, self._centres)
            apart = np.vstack(
                [tile for _, tile in cells.distance_tiles(self._centres, np.arange(len(used)), self._centres)]
            )
            self._inverse_gaps = (0.25 / np.maximum(apart, 1e-30)).astype(np.float32)

    def nearest(self, points: Array, threads: int = 1) -> tuple[Array, Array]:
        """Each point's nearest target, and the squared distance to it."""
        found = self.owners(points, threads)
        return found, cells.distances_between(points, np.arange(len(points)), self._targets, found)

    @one_blas_thread()
    def owners(self, points: Array, threads: int = 1) -> Array:
        count = len(points)
        chunks = [np.arange(start, min(count, start + _CHUNK)) for start in range(0, count or 1, _CHUNK)]
        if self._cells is None:
            found = ordered_map(
                lambda rows: cells.nearest_centres(points, rows, self._targets), chunks, threads
            )
            return np.concatenate(list(found))
        lists = Lists.within(np.full(count, np.inf), 1)
        if count <= 2 * _TRIAL_ROWS:
            nearest_by_trying_all(points, np.arange(count), self._targets, lists)
        else:
            depth = self._needed_depth(points[:: count // _TRIAL_ROWS].copy())
            list(ordered_map(lambda rows: self._search(points, rows, depth, lists), chunks, threads))
        return lists.targets[:, 0].astype(np.int64)

    def _search(self, points: Array, rows: Array, depth: float, lists: Lists) -> None:
        assert self._cells is not None
        visits = self._depths(points, rows, lists) < depth
        visitors, visited = np.divmod(np.flatnonzero(visits), visits.shape[1])
        self._cells.offer(
            points, [rows[visitors[some]] for some in cells.group_by_label(visited, visits.shape[1])], lists
        )

    def _depths(self, points: Array, rows: Array, lists: Lists) -> Array:
        """Search each row's own cell, and return the depth of the wall to each other cell.

        A depth is the squared distance to the wall, divided by that to the best target in the row's own cell.
        """
        assert self._cells is not None
        depths = np.vstack([tile for _, tile in cells.distance_tiles(points, rows, self._centres)])
        homes = depths.argmin(axis=1)
        self._cells.offer(
            points, [rows[some] for some in cells.group_by_label(homes, len(self._centres))], lists
        )
        _to_depths(depths, homes, self._inverse_gaps, lists.distances[rows, 0])
        return depths

    def _needed_depth(self, trial: Array) -> float:
        rows = np.arange(len(trial))
        near, truth = (Lists.within(np.full(len(trial), np.inf), 1) for _ in range(2))
        depths = self._depths(trial, rows, near)
        nearest_by_trying_all(trial, rows, self._targets, truth)
        needed = depths[rows, self._homes[truth.targets[:, 0]]]
        # A wall at a depth of 1 or more hides nothing, so such a miss is a tie or the row's own cell.
        return 1.001 * float(np.sort(np.where(needed < 1, needed, 0))[-1 - _TRIAL_MISSES])


@loop
def _insert(distances: Array, rows: Array, names: Array, lists: Lists) -> None:
    last = lists.targets.shape[1] - 1
    for i in range(len(rows)):
        row = distances[i]
        targets = lists.targets[rows[i]]
        held = lists.distances[rows[i]]
        limit = held[last]
        for start in range(0, len(row), 32):
            some = row[start : start + 32]
            nearer = False
            # Most runs hold nothing near enough, which vector instructions can tell at once.
            for j in range(len(some)):
                nearer |= some[j] < limit
            if not nearer:
                continue
            for j in range(len(some)):
                if some[j] < limit:
                    distance = max(some[j], np.float32(0))
                    at = last
                    while at and held[at - 1] > distance:
                        targets[at] = targets[at - 1]
                        held[at] = held[at - 1]
                        at -= 1
                    targets[at] = names[start + j]
                    held[at] = distance
                    limit = held[last]


@loop
def _to_depths(distances: Array, homes: Array, inverse_gaps: Array, found: Array) -> None:
    for i in range(len(distances)):
        row = distances[i]
        gaps = inverse_gaps[homes[i]]
        own = distances[i, homes[i]]
        scale = np.float32(1) / max(found[i], np.float32(1e-30))
        for j in range(len(row)):
            row[j] = (row[j] - own) * gaps[j] * (row[j] - own) * scale
        row[homes[i]] = np.inf
