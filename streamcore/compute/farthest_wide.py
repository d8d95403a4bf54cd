"""Farthest-point sampling in many dimensions, for thousands of picks.

A point's distance to any one pick bounds its distance to the nearest. So a point first looks only at the
picks in the cells around it, which mostly shows that it is not the farthest. Only a point that still may be
is compared with every pick. The picks are those of the plain method.
"""

import math
from typing import NamedTuple

import numpy as np

from streamcore.compute.kernels import Array, frozen, inline, sums
from streamcore.compute.products import (
    Lists,
    Panels,
    list_nearest,
    middle_of,
    squared_distances,
    stable_order,
)
from streamcore.compute.search import Visits, cells_around, chunks_of, in_float32
from streamcore.compute.threads import ordered_map

_PICKS_PER_CELL = 64
_BATCHES = 32
"""One point in so many looks at the cells around it at a time."""
_CONTENDERS = 512
"""So many points are compared with every pick at a time."""
_PICKS_AT_ONCE = 4096
_LISTED = 4
_ROUNDING = 1.05
"""A distance from `products` is never this many times too long."""
_TAKEN = -1


class _Threshold(NamedTuple):
    """A point passes if its square is greater, or if it is equal and the point is no later."""

    square: float
    last: int


def farthest_first_wide(
    points: Array, squares: Array, held: Array, among: Array, count: int, threads: int
) -> tuple[Array, Array]:
    """The next picks among some of the points, and each one's distance to those before it.

    `held` are the points that are picked already. `squares` caps each point's squared distance, and is
    lowered to that from some pick, which need not be the nearest.
    """
    own = np.full(len(points), _TAKEN, squares.dtype)
    own[among] = squares[among]
    sampler = _Sampler(points, own, held, count, threads)
    sampler.run()
    squares[among] = np.maximum(own[among], 0)
    return sampler.picks[len(held) :], sampler.gains[len(held) :]


class _Sampler:
    """`squares` bounds each point's squared distance to the nearest pick from above."""

    def __init__(self, points: Array, squares: Array, taken: Array, count: int, threads: int) -> None:
        self.squares = squares
        self.picks = np.append(taken, np.empty(count, np.int64))
        self.gains = np.zeros(len(self.picks))
        self.size = len(taken)
        self._points = frozen(points)
        self._rough, self._unit = in_float32(points)
        self._origin = middle_of(self._rough)
        self._threads = threads
        self._around = cells_around(self._rough, math.ceil(len(self.picks) / _PICKS_PER_CELL), threads)
        self._cell_count = int(self._around.max()) + 1
        self._compared = np.zeros(len(points), np.int64)
        """How many of the picks each point has been compared with, missing none."""
        self._panels: dict[int, Panels] = {}

    def run(self) -> None:
        every = np.arange(len(self.squares))
        while self.size < len(self.picks):
            batch, threshold = self._greatest(every, max(_CONTENDERS, len(every) // _BATCHES), None)
            seen = self.size
            self._look_around(batch)
            while self.size < len(self.picks) and len(batch := self._passing(batch, threshold)):
                contenders, higher = self._greatest(batch, _CONTENDERS, threshold)
                self._compare(contenders, seen)
                contenders = self._passing(contenders, higher)
                self._compare(contenders, 0)
                self._compared[contenders] = self.size
                self._pick_among(self._passing(contenders, higher), higher)

    def _greatest(self, rows: Array, count: int, threshold: _Threshold | None) -> tuple[Array, _Threshold]:
        """The rows with the greatest squares, and a threshold that none of the other rows passes."""
        if len(rows) <= count:
            threshold = threshold or _Threshold(0.0, len(self.squares))
            return self._passing(rows, threshold), threshold
        squares = self.squares[rows]
        least = max(0.0, float(np.partition(squares, -count)[-count]))
        tied = rows[squares == least][: count - np.count_nonzero(squares > least)]
        threshold = _Threshold(least, int(tied.max(initial=-1)))
        return self._passing(rows, threshold), threshold

    def _passing(self, rows: Array, threshold: _Threshold) -> Array:
        squares = self.squares[rows]
        passes = (squares > threshold.square) | ((squares == threshold.square) & (rows <= threshold.last))
        return np.asarray(rows[passes])

    def _look_around(self, rows: Array) -> None:
        if not self.size:
            return
        picks = self.picks[: self.size]
        panels = Panels.in_groups(self._rough, picks, self._origin, self._around[picks, 0], self._cell_count)

        def look(some: Array) -> None:
            lists = Lists.empty(len(some), 1)
            Visits.of(some, self._around.take(some, axis=0)).offer(self._rough, panels, lists)
            _lower(self._points, some, picks, lists, self.squares)

        chunks = chunks_of(rows[stable_order(self._around[rows, 0])], 2 * self._points.shape[1])
        list(ordered_map(look, chunks, min(self._threads, len(chunks))))

    def _compare(self, rows: Array, first: int) -> None:
        """With every pick from the first on."""
        starts = [first, *range((first // _PICKS_AT_ONCE + 1) * _PICKS_AT_ONCE, self.size, _PICKS_AT_ONCE)]

        def search(start: int) -> tuple[Array, Array, Lists]:
            picks = self.picks[start : min(self.size, (start // _PICKS_AT_ONCE + 1) * _PICKS_AT_ONCE)]
            some = rows[self._compared[rows] < start + len(picks)]
            panels = self._panels.get(start) or Panels.of(self._rough, picks, self._origin)
            if len(picks) == _PICKS_AT_ONCE:
                self._panels[start] = panels
            lists = Lists.empty(len(some), _LISTED)
            list_nearest(self._rough, some, panels, lists)
            return some, picks, lists

        if len(rows) and first < self.size:
            for found in ordered_map(search, starts, min(self._threads, len(starts))):
                _lower(self._points, *found, self.squares)

    def _pick_among(self, rows: Array, threshold: _Threshold) -> None:
        if len(rows):
            apart = squared_distances(self._rough, rows, Panels.of(self._rough, rows, self._origin))
            self.size = _pick(
                self._points,
                rows,
                apart,
                self._unit,
                threshold,
                self.squares,
                self.picks,
                self.gains,
                self.size,
            )
            self._compared[rows] = self.size


@inline
def _square_between(points: Array, one: int, other: int) -> float:
    x = points[one]
    y = points[other]
    total = points.dtype.type(0)
    for j in range(len(x)):
        total += (x[j] - y[j]) * (x[j] - y[j])
    return total  # type: ignore[no-any-return]


@sums
def _lower(points: Array, rows: Array, picks: Array, lists: Lists, squares: Array) -> None:
    """Measure each row directly to those of its listed picks that may be the nearest."""
    for i in range(len(rows)):
        for j in range(lists.targets.shape[1]):
            if lists.targets[i, j] >= 0 and lists.distances[i, j] <= _ROUNDING * lists.distances[i, 0]:
                square = _square_between(points, rows[i], picks[lists.targets[i, j]])
                squares[rows[i]] = min(squares[rows[i]], square)


@sums
def _pick(
    points: Array,
    rows: Array,
    apart: Array,
    unit: float,
    threshold: _Threshold,
    squares: Array,
    picks: Array,
    gains: Array,
    size: int,
) -> int:
    """The plain method on some rising rows, for as long as the farthest of them passes the threshold."""
    while size < len(picks):
        best = 0
        for i in range(len(rows)):
            if squares[rows[i]] > squares[rows[best]]:
                best = i
        pick = rows[best]
        square = squares[pick]
        if square < threshold.square or (square == threshold.square and pick > threshold.last):
            break
        picks[size] = pick
        gains[size] = math.sqrt(np.float64(square))
        squares[pick] = _TAKEN
        size += 1
        for i in range(len(rows)):
            if apart[best, i] * unit < _ROUNDING * squares[rows[i]]:
                squares[rows[i]] = min(squares[rows[i]], _square_between(points, rows[i], pick))
    return size
