"""Squared distances through BLAS in float32, without the errors that float32 products invite.

Points are centred, and scaled so that no squared distance exceeds 1. A pair that is close for its distance
from the centre, where |x|² + |y|² - 2xy cancels, is measured again directly, in float64.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamcore.compute.kernels import Array, frozen, inline, loop, sums
from streamcore.compute.threads import one_blas_thread, ordered_map

_CLOSE = np.float32(1e-3)
_TILE = 512
_WORTH_COMPILING = 2**19
_NO_ENTRY = np.uint64(2**64 - 1)


class Space(NamedTuple):
    """A row x stands at (x - center) * factors * its own scale - origin."""

    center: Array
    factors: Array
    origin: Array
    cosine: bool

    @staticmethod
    def around(rows: Array, center: Array, factors: Array, cosine: bool) -> "Space":
        space = Space(center, factors, np.zeros(len(center)), cosine)
        # A median, since one far outlier would move a mean away from everything else.
        few = rows[:: len(rows) // 16 + 1]
        if cosine:
            return space._replace(origin=np.median(space.place(few).points, axis=0).astype(float))
        return space._replace(center=np.median(few.astype(float), axis=0))

    def place(self, rows: Array, out: Array | None = None) -> "Placed":
        """The points are written into `out`, if it is given."""
        points = np.empty(rows.shape, np.float32) if out is None else out
        placed = Placed(frozen(rows), np.ones(len(rows)), points, np.empty(len(rows), np.float32))
        _place(self, placed)
        return placed


class Placed(NamedTuple):
    """Rows, with their points in a `Space` and those points' squared lengths."""

    rows: Array
    scales: Array
    points: Array
    norms: Array

    def part(self, start: int, stop: int) -> "Placed":
        return Placed(*(array[start:stop] for array in self))


def extent_of(rows: Array) -> Array:
    """The least and the greatest of each coordinate, as two rows."""
    # Both numpy and the kernel are slow along short rows, so many of them are first taken as one long row.
    width = rows.shape[1]
    fold = 256 // max(1, rows.shape[1]) + 1
    whole = len(rows) // fold * fold
    if whole > fold > 2 and width:
        folded = rows[:whole].reshape(-1, fold * width)
        rows = np.concatenate([_corners(folded).reshape(-1, width), rows[whole:]])
    return _corners(rows).astype(float)


def _corners(rows: Array) -> Array:
    if rows.size < _WORTH_COMPILING or not rows.flags.c_contiguous:
        return np.array([rows.min(axis=0), rows.max(axis=0)])
    corners = rows[[0, 0]]
    _widen(frozen(rows), corners[0], corners[1])
    return corners


def largest_magnitude(numbers: Array) -> float:
    """It is not finite if any of the numbers is not."""
    if numbers.dtype not in (np.float32, np.float64) or not numbers.flags.c_contiguous:
        return max(float(numbers.max(initial=0)), -float(numbers.min(initial=0)))
    # Without their signs, floats sort as their bits do, and one pass over those finds NaN too.
    bits = frozen(numbers).reshape(-1).view(f"i{numbers.itemsize}")
    largest = _largest_masked(bits, bits.dtype.type(np.iinfo(bits.dtype).max))
    return float(np.array(largest, bits.dtype).view(numbers.dtype))


def all_distances(space: Space, candidates: Array, sample: Array, threads: int) -> Array:
    """A matrix with a row for each candidate and a column for each item of the sample."""
    placed = space.place(candidates)
    out = np.empty((len(candidates), len(sample)), np.float32)
    # Products of short vectors cost less than their trip to memory, so they are finished in the cache.
    step = max(128, 4 * sample.shape[1])

    def fill(start: int, tile: Placed) -> None:
        for first in range(0, len(candidates), step):
            some = placed.part(first, first + step)
            rows = out[first : first + step]
            np.matmul(some.points, tile.points.T, out=rows[:, start : start + len(tile.rows)])
            _to_distances(space, some, tile, rows, start)

    _fill_tiles(fill, space, sample, threads)
    return out


def nearest(space: Space, candidates: Array, sample: Array, count: int, threads: int) -> tuple[Array, Array]:
    """For each item of the sample, its `count` nearest candidates and their distances, the farthest first."""
    placed = space.place(candidates)
    found = np.empty((len(sample), count), np.uint32)
    distances = np.empty((len(sample), count), np.uint32)

    def fill(start: int, tile: Placed) -> None:
        lists = _Shortlists(len(tile.rows), count)
        for first in range(0, len(candidates), 2 * _TILE):
            some = placed.part(first, first + 2 * _TILE)
            products = tile.points @ some.points.T
            _to_distances(space, tile, some, products, 0)
            lists.offer(products, first)
        rows = slice(start, start + len(tile.rows))
        best = lists.farthest_first()
        found[rows] = best
        distances[rows] = best >> np.uint64(32)

    _fill_tiles(fill, space, sample, threads)
    return found, distances.view(np.float32)


class _Shortlists:
    """Each row's `count` nearest candidates so far, among some more that are pruned now and then.

    An entry is a distance's bits above a candidate's number. Such entries sort by distance, and numpy
    partitions them several times faster than a heap would take them in.
    """

    def __init__(self, rows: int, count: int) -> None:
        self._count = count
        self._entries = np.full((rows, 2 * count + 2 * _TILE + 1), _NO_ENTRY)
        self._lengths = np.zeros(rows, np.uint64)
        self._limits = np.full(rows, 2**32 - 1, np.uint32)

    def offer(self, distances: Array, first: int) -> None:
        _append_below(distances.view(np.uint32), first, self._limits, self._entries, self._lengths)
        if self._lengths.max() > 2 * self._count:
            self._prune()

    def farthest_first(self) -> Array:
        self._prune()
        return np.sort(self._entries[:, : self._count])[:, ::-1]

    def _prune(self) -> None:
        used = self._entries[:, : self._lengths.max()]
        used.partition(self._count - 1)
        used[:, self._count :] = _NO_ENTRY
        self._lengths[:] = self._count
        self._limits[:] = used[:, self._count - 1] >> np.uint64(32)


def _fill_tiles(fill: Callable[[int, Placed], None], space: Space, sample: Array, threads: int) -> None:
    size = max(32, min(_TILE, 2**19 // max(1, sample.shape[1])))
    starts = range(0, len(sample), size)

    def fill_tile(start: int) -> None:
        fill(start, space.place(sample[start : start + size]))

    with one_blas_thread():
        list(ordered_map(fill_tile, starts, min(threads, len(starts))))


@sums
def _widen(rows: Array, least: Array, greatest: Array) -> None:
    for i in range(len(rows)):
        row = rows[i]
        for j in range(len(row)):
            least[j] = min(least[j], row[j])
            greatest[j] = max(greatest[j], row[j])


@loop
def _largest_masked(bits: Array, mask: int) -> int:
    whole = bits.dtype.type
    largest = bits.dtype.type(0)
    for i in range(len(bits)):
        largest = max(largest, whole(bits[i] & mask))
    return int(largest)


@inline
def _coordinate(space: Space, row: Array, j: int) -> float:
    return float((row[j] - space.center[j]) * space.factors[j])


@sums
def _place(space: Space, placed: Placed) -> None:
    for i in range(len(placed.rows)):
        row = placed.rows[i]
        point = placed.points[i]
        if space.cosine:
            length = 0.0
            for j in range(len(row)):
                length += _coordinate(space, row, j) ** 2
            placed.scales[i] = 0.5 / np.sqrt(length) if length else 0.0
        scale = placed.scales[i]
        norm = 0.0
        for j in range(len(row)):
            # An initial item may lie so far outside the data that its square would overflow.
            coordinate = max(-1e9, min(1e9, _coordinate(space, row, j) * scale - space.origin[j]))
            point[j] = coordinate
            norm += coordinate * coordinate
        placed.norms[i] = norm


@sums
def _to_distances(space: Space, left: Placed, right: Placed, products: Array, start: int) -> None:
    """Turn products[i, start + j] from the product of two points into their squared distance."""
    for i in range(len(left.norms)):
        row = products[i, start : start + len(right.norms)]
        close = 0
        for j in range(len(row)):
            norms = left.norms[i] + right.norms[j]
            row[j] = norms - np.float32(2) * row[j]
            close += row[j] < _CLOSE * norms
        if not close:
            continue
        for j in range(len(row)):
            if row[j] < _CLOSE * (left.norms[i] + right.norms[j]):
                x = left.rows[i]
                y = right.rows[j]
                x_scale = left.scales[i]
                y_scale = right.scales[j]
                total = 0.0
                for c in range(len(x)):
                    difference = _coordinate(space, x, c) * x_scale - _coordinate(space, y, c) * y_scale
                    total += difference * difference
                # Fused multiplication leaves a trace even between equal points.
                row[j] = total if total > 1e-28 * (left.norms[i] + right.norms[j] + space.cosine) else 0.0


@loop
def _append_below(distances: Array, first: int, limits: Array, entries: Array, lengths: Array) -> None:
    # Every entry is written and only the near ones kept, since a branch here is unpredictable.
    for i in range(len(distances)):
        row = distances[i]
        out = entries[i]
        limit = limits[i]
        length = lengths[i]
        for j in range(len(row)):
            out[length] = np.uint64(row[j]) << np.uint64(32) | np.uint64(first + j)
            length += np.uint64(row[j] < limit)
        out[length] = _NO_ENTRY
        lengths[i] = length
