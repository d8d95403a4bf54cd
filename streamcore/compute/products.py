"""Squared distances from products in 16 bits, which are several times quicker than BLAS's in float32.

A point is coded as whole numbers and a step. Its squared distance to another is then right to about one part
in 100,000 of their squared lengths. A pair that is too close for that is measured again directly.

Whole numbers add up alike in any order, so a distance does not depend on what else is measured with it.
"""

from typing import NamedTuple

import numpy as np

from streamcore.compute.kernels import Array, frozen, inline, loop, sums
from streamcore.compute.lanes import (
    LANES,
    LIST_LENGTHS,
    ROWS,
    RUN,
    enough_for,
    insert_in_order,
    lanes_below,
    lowest_bit,
    measure_panel,
)

_CODED_LENGTH = np.float32(32700)
_CLOSE = np.float32(2e-3)
"""A pair is measured directly if its squared distance is under this share of a point's squared length."""
_DOUBT = np.float32(2e-4)
"""The share of a point's squared length by which the distance of such a pair may be off."""
_CACHED_BYTES = 2**18
_MOST_PANELS = 32


class Lists(NamedTuple):
    """For each point, some targets and their squared distances, the nearest first. -1 is no target."""

    targets: Array
    distances: Array

    @staticmethod
    def within(reach: Array, length: int) -> "Lists":
        """Empty lists, that will take only targets nearer than each point's reach."""
        assert length in LIST_LENGTHS
        distances = np.repeat(reach.astype(np.float32)[:, None], length, axis=1)
        return Lists(np.full(distances.shape, -1, np.int32), distances)

    @staticmethod
    def empty(count: int, length: int) -> "Lists":
        return Lists.within(np.full(count, np.inf, np.float32), length)


class Coded(NamedTuple):
    """Some rows of a matrix of points, as they lie from an origin."""

    points: Array
    rows: Array
    codes: Array
    """Two coordinates in each int32."""
    scales: Array
    """Each row's step and squared length."""

    @staticmethod
    def of(points: Array, rows: Array, origin: Array) -> "Coded":
        codes = np.empty((len(rows), (points.shape[1] + 1) // 2), np.int32)
        codes[:, -1:] = 0
        points = frozen(points)
        scales = np.empty((len(rows), 2), np.float32)
        _encode(points, rows, origin, codes.view(np.int16), scales)
        return Coded(points, rows, codes, scales)


class Panels(NamedTuple):
    """Targets in groups, ready to be multiplied. A group fills whole panels, of `LANES` targets each."""

    points: Array
    origin: Array
    rows: Array
    names: Array
    """For each lane, its target's row in `points`, and what lists call it."""
    codes: Array
    scales: Array
    """For each panel, its lanes' steps and then their squared lengths. A spare lane is infinitely far."""
    starts: Array
    """Each group's first panel, and the end of the last group."""

    @staticmethod
    def of(points: Array, rows: Array, origin: Array) -> "Panels":
        """Targets in one group. They are named by their places among `rows`."""
        starts = np.array([0, -(-len(rows) // LANES)])
        names = np.arange(starts[-1] * LANES, dtype=np.int32)
        names[len(rows) :] = -1
        return Panels._pack(points, rows, origin, names, starts)

    @staticmethod
    def in_groups(points: Array, rows: Array, origin: Array, labels: Array, count: int) -> "Panels":
        """`labels` gives each row's group."""
        sizes = np.bincount(labels, minlength=count)
        starts = np.append(0, np.cumsum(-(-sizes // LANES)))
        gaps = LANES * starts[:-1] - (np.cumsum(sizes) - sizes)
        names = np.full(starts[-1] * LANES, -1, np.int32)
        names[np.arange(len(rows)) + np.repeat(gaps, sizes)] = stable_order(labels)
        return Panels._pack(points, rows, origin, names, starts)

    @staticmethod
    def _pack(points: Array, rows: Array, origin: Array, names: Array, starts: Array) -> "Panels":
        coded = Coded.of(points, rows[names], origin)
        codes = np.empty((starts[-1], LANES * coded.codes.shape[1]), np.int32)
        panels = Panels(
            coded.points,
            origin,
            coded.rows,
            names,
            codes,
            np.empty((len(codes), 2 * LANES), np.float32),
            starts,
        )
        _interleave(coded, panels)
        return panels

    @staticmethod
    def around(targets: Array) -> "Panels":
        """All of these points in one group, measured from among them."""
        return Panels.of(targets, np.arange(len(targets)), middle_of(targets))


def stable_order(labels: Array) -> Array:
    """The positions in the order of their labels, which are not negative."""
    # numpy sorts narrow integers by radix, several times faster.
    is_narrow = labels.max(initial=0) < 2**16
    return np.argsort(labels.astype(np.uint16) if is_narrow else labels, kind="stable")


def middle_of(points: Array) -> Array:
    """Measuring from nearby keeps rounding from hiding the differences between close points."""
    # A median, since one far outlier would move a mean away from everything else.
    few = np.sort(points[:: len(points) // 9 + 1], axis=0)
    return few[len(few) // 2] if len(few) else np.zeros(points.shape[1], np.float32)


def rows_at_once(points: Array) -> int:
    """How many coded rows the processor's cache holds."""
    return max(8 * ROWS, _CACHED_BYTES // (points.shape[1] + 32))


def squared_distances(points: Array, rows: Array, panels: Panels) -> Array:
    """A matrix with a column for each lane, spare ones included."""
    out = np.empty((len(rows) + ROWS, len(panels.names)), np.float32)
    step = rows_at_once(points)
    for start in range(0, len(rows), step):
        coded = Coded.of(points, rows[start : start + step], panels.origin)
        _fill(coded, panels, _panels_at_once(panels), np.empty(ROWS, np.int64), out[start:])
    return out[: len(rows)]


def offer(coded: Coded, panels: Panels, visitors: Array, groups: Array, lists: Lists) -> None:
    """Put the targets of groups[i] on the list of visitors[i], where they are near enough.

    Visitors are places among the coded rows, and so are the lists. Visits to one group should be consecutive.
    """
    tile = np.empty((ROWS, _panels_at_once(panels) * LANES), np.float32)
    _offer(coded, panels, visitors, groups, lists, np.empty(ROWS, np.int64), tile)


def list_nearest(points: Array, rows: Array, panels: Panels, lists: Lists) -> None:
    """Offer all the targets of a single group to all the rows. There is a list for each of `rows`."""
    step = rows_at_once(points)
    for start in range(0, len(rows), step):
        some = rows[start : start + step]
        theirs = Lists(lists.targets[start:], lists.distances[start:])
        visitors = np.arange(len(some))
        offer(Coded.of(points, some, panels.origin), panels, visitors, np.zeros_like(visitors), theirs)


def _panels_at_once(panels: Panels) -> int:
    return max(1, min(_MOST_PANELS, _CACHED_BYTES // max(1, 4 * panels.codes.shape[1])))


@sums
def _encode(points: Array, rows: Array, origin: Array, codes: Array, scales: Array) -> None:
    for i in range(len(rows)):
        point = points[rows[i]]
        norm = np.float32(0)
        for j in range(len(point)):
            norm += (point[j] - origin[j]) * (point[j] - origin[j])
        step = max(np.float32(1e-20), np.sqrt(norm) / _CODED_LENGTH)
        factor = np.float32(1) / step
        code = codes[i]
        for j in range(len(point)):
            code[j] = np.int32(np.rint((point[j] - origin[j]) * factor))
        scales[i, 0] = step
        scales[i, 1] = norm


@loop
def _interleave(coded: Coded, panels: Panels) -> None:
    for i in range(len(coded.rows)):
        lane = i % LANES
        code = coded.codes[i]
        panel = panels.codes[i // LANES]
        for j in range(len(code)):
            panel[j * LANES + lane] = code[j]
        panels.scales[i // LANES, lane] = coded.scales[i, 0]
        panels.scales[i // LANES, LANES + lane] = coded.scales[i, 1] if panels.names[i] >= 0 else np.inf


@inline
def _measure_directly(point: Array, target: Array) -> float:
    total = np.float32(0)
    for j in range(len(point)):
        total += (point[j] - target[j]) * (point[j] - target[j])
    return total  # type: ignore[return-value]


@sums
def _fill(coded: Coded, panels: Panels, at_once: int, block: Array, out: Array) -> None:
    for first in range(0, len(panels.codes), at_once):
        last = min(len(panels.codes), first + at_once)
        for top in range(0, len(coded.rows), ROWS):
            for r in range(ROWS):
                block[r] = min(top + r, len(coded.rows) - 1)
            tile = out[top:]
            for panel in range(first, last):
                measure_panel(
                    coded.codes, coded.scales, block, panels.codes, panels.scales, panel, tile, panel * LANES
                )
            for r in range(min(ROWS, len(coded.rows) - top)):
                row = tile[r]
                close = _CLOSE * coded.scales[top + r, 1]
                for at in range(first * LANES, last * LANES, RUN):
                    lanes = lanes_below(row, at, last * LANES, close)
                    while lanes:
                        lane = at + lowest_bit(lanes)
                        lanes &= lanes - 1
                        point = coded.points[coded.rows[top + r]]
                        row[lane] = _measure_directly(point, panels.points[panels.rows[lane]])


@sums
def _offer(
    coded: Coded, panels: Panels, visitors: Array, groups: Array, lists: Lists, block: Array, tile: Array
) -> None:
    at_once = tile.shape[1] // LANES
    start = 0
    while start < len(visitors):
        group = groups[start]
        stop = start
        while stop < len(visitors) and groups[stop] == group:
            stop += 1
        for first in range(panels.starts[group], panels.starts[group + 1], at_once):
            count = min(at_once, panels.starts[group + 1] - first)
            for top in range(start, stop, ROWS):
                for r in range(ROWS):
                    block[r] = visitors[min(top + r, stop - 1)]
                for p in range(count):
                    measure_panel(
                        coded.codes,
                        coded.scales,
                        block,
                        panels.codes,
                        panels.scales,
                        first + p,
                        tile,
                        p * LANES,
                    )
                for r in range(min(ROWS, stop - top)):
                    _take_nearest(coded, panels, block[r], tile[r], first * LANES, count * LANES, lists)
        start = stop


@inline
def _take_nearest(
    coded: Coded, panels: Panels, visitor: int, row: Array, first_lane: int, width: int, lists: Lists
) -> None:
    held = lists.distances[visitor]
    norm = coded.scales[visitor, 1]
    doubt = _DOUBT * norm + np.float32(1e-37)
    limit = held[len(held) - 1]
    if limit == np.inf:
        limit = enough_for(row, width, len(held)) * np.float32(1.000001)
    for at in range(0, width, RUN):
        lanes = lanes_below(row, at, width, limit + doubt)
        while lanes:
            lane = at + lowest_bit(lanes)
            lanes &= lanes - 1
            distance = row[lane]
            if distance < _CLOSE * norm:
                point = coded.points[coded.rows[visitor]]
                distance = _measure_directly(point, panels.points[panels.rows[first_lane + lane]])
            insert_in_order(held, lists.targets[visitor], distance, panels.names[first_lane + lane])
        limit = min(limit, held[len(held) - 1])
