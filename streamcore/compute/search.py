"""Finding points' nearest targets, by looking only in the cells around them."""

import math
from typing import NamedTuple

import numpy as np

from streamcore.compute import cells
from streamcore.compute.distances import extent_of
from streamcore.compute.kernels import Array, loop
from streamcore.compute.products import (
    Coded,
    Lists,
    Panels,
    list_nearest,
    middle_of,
    offer,
    squared_distances,
    stable_order,
)
from streamcore.compute.threads import ordered_map

_CHUNK = 2**14
_CHUNK_NUMBERS = 2**20
_FEW_TARGETS = 1024
_MOST_CELLS = 1024
_VISITS = 4
_TRIAL_ROWS = 768
_TRIAL_MISSES = 1


class Visits(NamedTuple):
    """Some points, and the cells in which they look. A visitor is a place among `rows`."""

    rows: Array
    visitors: Array
    cells: Array

    @staticmethod
    def of(rows: Array, around: Array) -> "Visits":
        """`around` names the cells of each row, nearest first."""
        # Once a point has seen its own cell, few targets of the others are near enough to list.
        at_home = stable_order(around[:, 0])
        others = around[:, 1:].reshape(-1)
        away = stable_order(others)
        visitors = np.append(at_home, away // max(1, around.shape[1] - 1))
        return Visits(rows, visitors, np.append(around[at_home, 0], others[away]).astype(np.int64))

    def offer(self, points: Array, panels: Panels, lists: Lists) -> None:
        """Offer each point the targets of its cells. There is a list for each of `rows`."""
        offer(Coded.of(points, self.rows, panels.origin), panels, self.visitors, self.cells, lists)

    def fill(self, points: Array, panels: Panels, lists: Lists) -> None:
        """The same, where there is a list for each of all the points."""
        theirs = Lists(lists.targets.take(self.rows, axis=0), lists.distances.take(self.rows, axis=0))
        self.offer(points, panels, theirs)
        lists.targets[self.rows] = theirs.targets
        lists.distances[self.rows] = theirs.distances


def chunks_of(rows: Array, width: int) -> list[Array]:
    """Enough rows at a time to be worth a thread, and few enough to stay in the processor's cache."""
    size = min(_CHUNK, max(256, _CHUNK_NUMBERS // max(1, width)))
    return [rows[start : start + size] for start in range(0, len(rows), size)]


def nearest_by_trying_all(points: Array, rows: Array, targets: Array, length: int, threads: int = 1) -> Lists:
    """A list of that length for each of the rows."""
    lists = Lists.empty(len(rows), length)
    panels = Panels.around(targets)

    def fill(places: Array) -> None:
        first = places[0]
        list_nearest(points, rows[places], panels, Lists(lists.targets[first:], lists.distances[first:]))

    chunks = chunks_of(np.arange(len(rows)), points.shape[1])
    list(ordered_map(fill, chunks, min(threads, len(chunks))))
    return lists


def cells_around(points: Array, count: int, threads: int) -> Array:
    """Cut the points into about so many cells, and give each point's nearest few, the nearest first."""
    every = np.arange(len(points))
    count = min(count, _MOST_CELLS)
    random = np.random.default_rng(0)
    few = np.sort(random.permutation(every)[: 16 * count])
    centres, _ = cells.k_means(points, few, count, random)
    return nearest_by_trying_all(points, every, centres, _VISITS, threads).targets[:, : len(centres)].copy()


def in_float32(points: Array) -> tuple[Array, float]:
    """Points that these functions can take, and the factor that makes their squared distances true."""
    if points.dtype == np.float32:
        return points, 1.0
    centre = middle_of(points)
    length = float(np.abs(extent_of(points) - centre).max(initial=0)) or 1.0
    rough = np.empty(points.shape, np.float32)
    for rows in chunks_of(np.arange(len(points)), points.shape[1]):
        rough[rows] = (points[rows] - centre) / length
    return rough, length**2


class NearestIndex:
    """Targets in which to look up the nearest of any point. It is right for more than 99 points in 100.

    The targets are grouped in cells, and a point first looks in its own. Another cell can hold a nearer
    target only if the wall between the two is nearer than the best target so far. A wall that is almost as
    far seldom hides one. So some points are compared with every target, to learn how far it pays to look.
    """

    def __init__(self, targets: Array) -> None:
        self._targets = targets
        self._has_cells = len(targets) > _FEW_TARGETS
        if not self._has_cells:
            return
        every = np.arange(len(targets))
        size = max(64, math.sqrt(len(targets)))
        few = every[:: math.ceil(size / 32)].copy()
        most = 1.5 * size * len(few) / len(every)
        centres = cells.centres_of_cells(targets, few, most, np.random.default_rng(0))
        used, self._homes = np.unique(cells.nearest_centres(targets, every, centres), return_inverse=True)
        centres = centres[used]
        origin = middle_of(targets)
        self._centres = Panels.of(centres, np.arange(len(used)), origin)
        self._members = Panels.in_groups(targets, every, origin, self._homes, len(used))
        apart = squared_distances(centres, np.arange(len(used)), self._centres)[:, : len(used)]
        self._inverse_gaps = (0.25 / np.maximum(apart, 1e-30)).astype(np.float32)

    def nearest(self, points: Array, threads: int = 1) -> tuple[Array, Array]:
        """Each point's nearest target, and the squared distance to it."""
        found = self.owners(points, threads)
        return found, cells.distances_between(points, np.arange(len(points)), self._targets, found)

    def owners(self, points: Array, threads: int = 1) -> Array:
        every = np.arange(len(points))
        if not self._has_cells or len(points) <= 2 * _TRIAL_ROWS:
            return (
                nearest_by_trying_all(points, every, self._targets, 1, threads).targets[:, 0].astype(np.int64)
            )
        depth = self._needed_depth(points, every[:: len(points) // _TRIAL_ROWS].copy())
        chunks = np.array_split(every, math.ceil(len(every) / _CHUNK))
        found = ordered_map(lambda rows: self._search(points, rows, depth), chunks, min(threads, len(chunks)))
        return np.concatenate(list(found)).astype(np.int64)

    def _search(self, points: Array, rows: Array, depth: float) -> Array:
        coded = Coded.of(points, rows, self._members.origin)
        depths, lists = self._search_home(coded)
        visitors, visited = np.divmod(np.flatnonzero(depths < depth), depths.shape[1])
        order = stable_order(visited)
        offer(coded, self._members, visitors[order], visited[order], lists)
        return lists.targets[:, 0]

    def _search_home(self, coded: Coded) -> tuple[Array, Lists]:
        """Search each row's own cell, and return the depth of the wall to each other cell too.

        A depth is the squared distance to the wall, divided by that to the best target in the row's own cell.
        """
        depths = squared_distances(coded.points, coded.rows, self._centres)
        homes = depths.argmin(axis=1)
        visitors = stable_order(homes)
        lists = Lists.empty(len(homes), 1)
        offer(coded, self._members, visitors, homes[visitors], lists)
        _to_depths(depths, homes, self._inverse_gaps, lists.distances.reshape(-1))
        return depths, lists

    def _needed_depth(self, points: Array, trial: Array) -> float:
        depths, _ = self._search_home(Coded.of(points, trial, self._members.origin))
        truth = cells.nearest_centres(points, trial, self._targets)
        needed = depths[np.arange(len(trial)), self._homes[truth]]
        # A wall at a depth of 1 or more hides nothing, so such a miss is a tie or the row's own cell.
        return 1.001 * float(np.sort(np.where(needed < 1, needed, 0))[-1 - _TRIAL_MISSES])


@loop
def _to_depths(distances: Array, homes: Array, inverse_gaps: Array, found: Array) -> None:
    for i in range(len(distances)):
        row = distances[i]
        gaps = inverse_gaps[homes[i]]
        own = distances[i, homes[i]]
        scale = np.float32(1) / max(found[i], np.float32(1e-30))
        for j in range(len(gaps)):
            row[j] = (row[j] - own) * gaps[j] * (row[j] - own) * scale
        row[homes[i]] = np.inf
