"""Cutting points into cells of near neighbours, by k-means.

Points are rows of float32 that `distances.Space` has placed. Functions take them with the `rows` to use,
which are int64. Neither is read-only, since a kernel is compiled again for each such difference.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np

from streamcore.compute.kernels import Array, frozen, loop, sums

CellTree: TypeAlias = Any
"""Centres with a subtree for each, or a leaf: how many cells share points that cannot be told apart."""

_ROUNDS = 4
_MOST_DEPTH = 12
_TILE_ENTRIES = 2**17
_CLOSE = np.float32(3e-4)
_SHORT = 4
_MOST_SHORT_CENTRES = 512
"""Vectors of up to four numbers are too short for BLAS to pay, with up to so many centres."""


def lift(points: Array, rows: Array, origin: Array, *, targets: bool = False) -> Array:
    """The rows with two more columns, so that one product of matrices gives squared distances.

    Measuring from an `origin` nearby keeps float32 from cancelling the differences between close points.
    """
    out = np.empty((len(rows), points.shape[1] + 2), np.float32)
    _lift(points, rows, origin, targets, out)
    return out


def squared_distances(left: Array, right: Array) -> Array:
    """The squared distances between lifted rows and lifted targets."""
    distances: Array = left @ right.T
    _mend_close_pairs(left, right, distances)
    return distances


def distance_tiles(points: Array, rows: Array, targets: Array) -> Iterator[tuple[slice, Array]]:
    """The squared distances from the rows to all the targets, as many at a time as the cache holds."""
    origin = targets.mean(axis=0)
    right = lift(targets, np.arange(len(targets)), origin, targets=True)
    step = max(256, _TILE_ENTRIES // max(len(targets), points.shape[1]))
    for start in range(0, len(rows), step):
        yield (
            slice(start, start + step),
            squared_distances(lift(points, rows[start : start + step], origin), right),
        )


def nearest_centres(points: Array, rows: Array, centres: Array) -> Array:
    labels = np.empty(len(rows), np.int64)
    if 0 < points.shape[1] <= _SHORT and len(centres) <= _MOST_SHORT_CENTRES:
        # The last centre is repeated to fill the processor's vectors, and a tie goes to the first copy.
        columns = np.zeros((_SHORT, math.ceil(len(centres) / 8) * 8), np.float32)
        columns[: points.shape[1]] = centres.take(np.arange(columns.shape[1]), axis=0, mode="clip").T
        _nearest_short(points, rows, columns, labels)
        return labels
    for span, distances in distance_tiles(points, rows, centres):
        distances.argmin(axis=1, out=labels[span])
    return labels


def nearest_alike(points: Array, rows: Array, centres: Array) -> Array:
    """As `nearest_centres`, but rounded alike whatever other rows there are, which BLAS does not promise."""
    labels = np.empty(len(rows), np.int64)
    _nearest(points, rows, centres, labels)
    return labels


def means(points: Array, rows: Array, labels: Array, weights: Array, count: int) -> Array:
    """The weighted mean of the rows with each label, or zeros where there are none."""
    totals = np.zeros((count, points.shape[1]))
    _add_rows(
        frozen(points), frozen(rows, np.int64), frozen(labels, np.int64), frozen(weights, float), totals
    )
    totals /= np.maximum(np.bincount(labels, weights, count), 1e-300)[:, None]
    return totals.astype(np.float32)


def distances_between(points: Array, rows: Array, others: Array, partners: Array) -> Array:
    """The squared distance from each of the rows to its own partner among the others, taken directly."""
    out = np.empty(len(rows), np.float32)
    _measure_pairs(frozen(points), frozen(rows, np.int64), frozen(others), frozen(partners, np.int64), out)
    return out


def group_by_label(labels: Array, count: int) -> list[Array]:
    """The positions that hold each label."""
    # numpy sorts narrow integers by radix, several times faster.
    order = np.argsort(labels.astype(np.uint16) if count <= 2**16 else labels, kind="stable")
    return np.split(order, np.cumsum(np.bincount(labels, minlength=count))[:-1])


def grow_tree(
    points: Array, rows: Array, most: float, random: np.random.Generator, branches: int = 256, depth: int = 0
) -> CellTree:
    """Cells that each hold at most `most` of the rows, and about half as many on average."""
    if len(rows) <= most:
        return 1
    centres, labels = _k_means(points, rows, min(branches, math.ceil(1.7 * len(rows) / most)), random)
    # A sliver would only add boundaries, so its rows go to the cells around it.
    large = np.bincount(labels, minlength=len(centres)) > most / 16
    if 2 <= large.sum() < len(centres):
        centres = centres[large]
        labels = nearest_centres(points, rows, centres)
    if depth == _MOST_DEPTH or (labels == labels[0]).all():
        return math.ceil(len(rows) / most)
    members = group_by_label(labels, len(centres))
    return centres, [grow_tree(points, rows[some], most, random, branches, depth + 1) for some in members]


def cell_count(tree: CellTree) -> int:
    return tree if isinstance(tree, int) else sum(map(cell_count, tree[1]))


def cells_of(
    tree: CellTree, points: Array, rows: Array, hashes: Array, nearest: Callable[..., Array] = nearest_centres
) -> Array:
    """Each row's cell. `hashes`, one for each point, share out the points that cannot be told apart."""
    if isinstance(tree, int):
        return (hashes[rows] % np.uint64(tree)).astype(np.int64)
    centres, subtrees = tree
    labels = nearest(points, rows, centres)
    counts = np.array([cell_count(subtree) for subtree in subtrees])
    cells: Array = (np.cumsum(counts) - counts)[labels]
    for branch in np.flatnonzero(counts > 1):
        some = np.flatnonzero(labels == branch)
        cells[some] += cells_of(subtrees[branch], points, rows[some], hashes, nearest)
    return cells


def move_to_means(points: Array, rows: Array, centres: Array, rounds: int) -> Array:
    """Lloyd's rounds. A centre that is nearest to none of the rows is dropped."""
    for _ in range(rounds):
        labels = nearest_centres(points, rows, centres)
        used = np.bincount(labels, minlength=len(centres)) > 0
        centres = means(points, rows, labels, np.ones(len(rows)), len(centres))[used]
    return centres


def _k_means(points: Array, rows: Array, count: int, random: np.random.Generator) -> tuple[Array, Array]:
    drawn = random.permutation(rows)[: 64 * count]
    # Copies of one point would all start at the same place.
    projections = np.einsum("ij,j->i", points[drawn], random.random(points.shape[1]))
    _, distinct = np.unique(projections, return_index=True)
    distinct.sort()
    centres = move_to_means(points, drawn, points[drawn[distinct[:count]]], _ROUNDS)
    return centres, nearest_centres(points, rows, centres)


@sums
def _lift(points: Array, rows: Array, origin: Array, targets: bool, out: Array) -> None:
    width = points.shape[1]
    factor = np.float32(-2 if targets else 1)
    for i in range(len(rows)):
        point = points[rows[i]]
        row = out[i]
        norm = np.float32(0)
        for j in range(width):
            offset = point[j] - origin[j]
            row[j] = factor * offset
            norm += offset * offset
        if targets:
            row[width] = 1
            row[width + 1] = norm
        else:
            row[width] = norm
            row[width + 1] = 1


@sums
def _mend_close_pairs(left: Array, right: Array, distances: Array) -> None:
    """|x|² + |y|² - 2xy cancels where x and y are close for their distance from the origin."""
    width = left.shape[1] - 2
    for i in range(len(left)):
        row = distances[i]
        limit = _CLOSE * left[i, width]
        close = False
        for j in range(len(row)):
            close |= row[j] < limit
        if not close:
            continue
        for j in range(len(row)):
            if row[j] < limit:
                point = left[i]
                target = right[j]
                total = np.float32(0)
                for c in range(width):
                    difference = point[c] + np.float32(0.5) * target[c]
                    total += difference * difference
                row[j] = total


@loop
def _add_rows(points: Array, rows: Array, labels: Array, weights: Array, totals: Array) -> None:
    for i in range(len(rows)):
        point = points[rows[i]]
        total = totals[labels[i]]
        weight = weights[i]
        for j in range(len(point)):
            total[j] += weight * point[j]


@sums
def _measure_pairs(points: Array, rows: Array, others: Array, partners: Array, out: Array) -> None:
    for i in range(len(rows)):
        point = points[rows[i]]
        other = others[partners[i]]
        total = np.float32(0)
        for j in range(len(point)):
            total += (point[j] - other[j]) * (point[j] - other[j])
        out[i] = total


@sums
def _nearest(points: Array, rows: Array, centres: Array, labels: Array) -> None:
    for i in range(len(rows)):
        point = points[rows[i]]
        least = np.float32(3e38)
        for label in range(len(centres)):
            centre = centres[label]
            total = np.float32(0)
            for j in range(len(point)):
                total += (point[j] - centre[j]) * (point[j] - centre[j])
            if total < least:
                least = total
                labels[i] = label


@sums
def _nearest_short(points: Array, rows: Array, columns: Array, labels: Array) -> None:
    """A centre's number takes the place of its distance's last bits, so that one minimum finds both."""
    xs = columns[0]
    ys = columns[1]
    zs = columns[2]
    ws = columns[3]
    width = points.shape[1]
    zero = np.float32(0)
    for i in range(len(rows)):
        point = points[rows[i]]
        least = np.int32(2**31 - 1)
        x, y = point[0], point[1] if width > 1 else zero
        z, w = point[2] if width > 2 else zero, point[3] if width > 3 else zero
        for c in range(len(xs)):
            dx, dy, dz, dw = xs[c] - x, ys[c] - y, zs[c] - z, ws[c] - w
            bits = np.float32(dx * dx + dy * dy + dz * dz + dw * dw).view(np.int32)
            least = min(least, np.int32(bits & np.int32(-_MOST_SHORT_CENTRES) | np.int32(c)))
        labels[i] = least & (_MOST_SHORT_CENTRES - 1)
