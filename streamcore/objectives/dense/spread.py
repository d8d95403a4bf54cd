"""spread: k-center. The picks are far apart, so that no item is far from a pick.

An item's gain is its distance to the nearest pick. That only falls as picks are added, so lazy greedy is
exactly farthest-point sampling. The gains are not a submodular function's, so only the radius counts.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from streamcore.compute.farthest import MOST_COORDINATES, farthest_first
from streamcore.compute.farthest_wide import farthest_first_wide
from streamcore.errors import InputError, mention, phrase
from streamcore.items.columns import Array, Column, as_array
from streamcore.objectives.abilities import HasOwnGreedy, JudgedByRadius
from streamcore.objectives.base import OracleContext
from streamcore.objectives.dense.points import MetricObjective
from streamcore.objectives.oracles import algorithm, subroutine
from streamcore.options import Options

_SHORT = 24
"""Below this many coordinates, it is quicker to measure to several picks at once."""
_STEP = 128
_LEAST_FOR_BOXES = 2**11
"""With fewer items, `farthest_first` takes longer to set up than it saves."""
_LEAST_FOR_CELLS = 2**10
"""The same for `farthest_first_wide`, in picks."""


class NearestPicks(NamedTuple):
    """The oracle: each item's distance to the picks, which is brought up to date when it is asked for."""

    points: Array
    squares: Array
    """Each item's squared distance to the nearest of the first `known` picks."""
    known: Array
    picks: Array
    """The picks' points: a row for each, or for short vectors a column."""
    size: Array
    """One number: how many picks there are."""
    scratch: Array
    order: Array
    """The picks' items."""
    radius: Array
    """One number: the radius, if it is known from the picking, and else -1."""
    threads: int

    def gain(self, item: int) -> float:
        return math.sqrt(_nearest_square(self, item, 0.0))

    def add(self, item: int) -> None:
        for j in range(self.points.shape[1]):
            if self.points.shape[1] < _SHORT:
                self.picks[j, self.size[0]] = self.points[item, j]
            else:
                self.picks[self.size[0], j] = self.points[item, j]
        self.order[self.size[0]] = item
        self.size[0] += 1
        self.radius[0] = -1

    def state(self) -> tuple[Array, ...]:
        return self.squares, self.known, self.size, self.radius


@subroutine
def _nearest_square(oracle: NearestPicks, item: int, enough: float) -> float:
    """The squared distance to the nearest pick, or to any pick that is within `enough`."""
    point = oracle.points[item]
    least = oracle.squares[item]
    start = oracle.known[item]
    size = oracle.size[0]
    while start < size and least > enough:
        if len(point) < _SHORT:
            totals = oracle.scratch[: min(_STEP, size - start)]
            totals[:] = 0
            for j in range(len(point)):
                coordinates = oracle.picks[j, start:]
                own = point[j]
                for i in range(len(totals)):
                    totals[i] += (coordinates[i] - own) * (coordinates[i] - own)
            nearer = 0
            for i in range(len(totals)):
                nearer += totals[i] < least
            if nearer:
                for i in range(len(totals)):
                    least = min(least, totals[i])
            start += len(totals)
        else:
            pick = oracle.picks[start]
            total = point.dtype.type(0)
            for j in range(len(point)):
                total += (pick[j] - point[j]) * (pick[j] - point[j])
            least = min(least, total)
            start = start + 1
    oracle.squares[item] = least
    oracle.known[item] = start
    return float(np.float64(least))


@algorithm
def _measure_radius(oracle: NearestPicks) -> float:
    most = 0.0
    for item in range(len(oracle.points)):
        most = max(most, _nearest_square(oracle, item, most))
    return math.sqrt(most)


def _pick_by_cells(oracle: NearestPicks, among: Array, count: int) -> tuple[Array, Array]:
    size = int(oracle.size[0])
    # The gain of one more pick is the radius. Items that may not be picked are copies of those that are held.
    wanted = min(count + 1, len(among))
    held = oracle.order[:size]
    picks, gains = farthest_first_wide(oracle.points, oracle.squares, held, among, wanted, oracle.threads)
    pick_rows = oracle.picks.T if oracle.points.shape[1] < _SHORT else oracle.picks
    pick_rows[size : size + count] = oracle.points[picks[:count]]
    oracle.order[size : size + count] = picks[:count]
    oracle.size[0] = size + count
    oracle.radius[0] = gains[count] if wanted > count else 0.0
    return picks[:count], gains[:count]


class Spread(MetricObjective, JudgedByRadius, HasOwnGreedy):
    """Picks as far apart as can be, judged by the greatest distance from an item to its nearest pick."""

    name = "spread"
    meaning = "how far each pick is from those before it"
    parameters = ("metric", "center", "spread")
    starts_high = True
    ample_block = 2**20
    why_no_until = "it is judged by a radius"

    def check_options(self, options: Options) -> None:
        super().check_options(options)
        refused = sorted(options.given().keys() & {"budget", "score_column", "mix", "compress"})
        if options.finish == "pseudo-greedy":
            refused.append("finish")
        if refused:
            raise InputError(
                phrase("{} weighs gains that add up, but spread is judged by a radius", mention(refused[0])),
                phrase("Leave it out, or pass {objective:logdet}, which also keeps the picks apart."),
            )

    def kept_per_pick(self, column: Column) -> int:
        """In few dimensions, far more points are needed to bring the radius near that of one offline run."""
        return 8 if as_array(column).shape[1] <= 32 else 3

    def workspace_per_item(self, picks: int) -> int:
        return 64

    def radius(self, oracle: NearestPicks) -> float:
        return float(oracle.radius[0]) if oracle.radius[0] >= 0 else _measure_radius(oracle)

    def own_greedy(self, oracle: NearestPicks, among: Array, count: int) -> tuple[Array, Array] | None:
        points = oracle.points
        size = int(oracle.size[0])
        if points.shape[1] > MOST_COORDINATES and count >= _LEAST_FOR_CELLS:
            return _pick_by_cells(oracle, among, count)
        if not 0 < points.shape[1] <= MOST_COORDINATES or len(among) < _LEAST_FOR_BOXES:
            return None
        squares = oracle.squares[among]
        places, gains = farthest_first(points.take(among, axis=0), squares, oracle.picks.T[:size], count)
        oracle.picks.T[size : size + count] = points[among[places]]
        oracle.order[size : size + count] = among[places]
        oracle.squares[among] = squares
        oracle.known[among] = size + count
        oracle.size[0] = size + count
        return among[places], gains

    def oracle(self, column: Column, context: OracleContext) -> Any:
        """It lacks what only swaps need, since a radius is not improved by swaps."""
        points = self.points(column)
        shape = (context.picks + 1, points.shape[1])
        by_columns = points.shape[1] < _SHORT
        oracle = NearestPicks(
            points=points,
            squares=np.full(len(points), np.finfo(points.dtype).max),
            known=np.zeros(len(points), np.int64),
            picks=np.empty(shape[::-1] if by_columns else shape, points.dtype),
            size=np.ones(1, np.int64),
            scratch=np.empty(_STEP, points.dtype),
            order=np.empty(context.picks + 1, np.int64),
            radius=np.full(1, -1.0),
            threads=context.threads,
        )
        # The first pick needs a gain that no later one exceeds. Twice the distance from the first item to
        # the farthest will do, so the first item stands in as a pick while that is measured.
        pick_rows = oracle.picks.T if by_columns else oracle.picks
        pick_rows[:1] = points[:1]
        oracle.squares[:] = (2 * _measure_radius(oracle)) ** 2
        oracle.known[:] = 0
        oracle.size[0] = 0
        return oracle
