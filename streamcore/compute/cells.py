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

_ROUNDS, _MOST_DEPTH = 4, 12
_TILE_ENTRIES, _LANES = 2**17, 128
_SHORT = 8
"""Vectors of up to so many numbers are too short for BLAS to pay."""


def lifted(points: Array, rows: Array, origin: Array, *, targets: bool = False) -> Array:
    """The rows with two more columns, so that `lifted(a) @ lifted(b, targets=True).T` is squared distances.

    Measuring from an `origin` nearby keeps float32 from cancelling the differences between close points.
    """
    out = np.empty((len(rows), points.shape[1] + 2), np.float32)
    _lift(points, rows, origin, targets, out)
    return out


def distance_tiles(points: Array, rows: Array, targets: Array) -> Iterator[tuple[slice, Array]]:
    """The squared distances from the rows to all the targets, as many at a time as the cache holds."""
    origin = targets.mean(axis=0)
    right = lifted(targets, np.arange(len(targets)), origin, targets=True).T
    step = max(256, _TILE_ENTRIES // max(len(targets), points.shape[1]))
    for start in range(0, len(rows), step):
        yield slice(start, start + step), lifted(points, rows[start : start + step], origin) @ right


def nearest_centres(points: Array, rows: Array, centres: Array) -> Array:
    if points.shape[1] <= _SHORT:
        return nearest_alike(points, rows, centres)
    labels = np.empty(len(rows), np.int64)
    for span, distances in distance_tiles(points, rows, centres):
        distances.argmin(axis=1, out=labels[span])
    return labels


def nearest_alike(points: Array, rows: Array, centres: Array) -> Array:
    """As `nearest_centres`, but rounded alike whatever other rows there are, which BLAS does not promise."""
    labels = np.empty(len(rows), np.int64)
    tile, names = np.zeros((points.shape[1] + 2, _LANES), np.float32), np.zeros(_LANES, np.int32)
    _nearest(frozen(points), frozen(rows, np.int64), frozen(centres), tile, names, labels)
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
    _pair(frozen(points), frozen(rows, np.int64), frozen(others), frozen(partners, np.int64), out)
    return out


def grouped(labels: Array, count: int) -> list[Array]:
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
    members = grouped(labels, len(centres))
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


def moved_to_means(points: Array, rows: Array, centres: Array, rounds: int) -> Array:
    """Lloyd's rounds. A centre that is nearest to none of the rows is dropped."""
    for _ in range(rounds):
        labels = nearest_centres(points, rows, centres)
        used = np.bincount(labels, minlength=len(centres)) > 0
        centres = means(points, rows, labels, np.ones(len(rows)), len(centres))[used]
    return centres


def _k_means(points: Array, rows: Array, count: int, random: np.random.Generator) -> tuple[Array, Array]:
    drawn = random.permutation(rows)[: 64 * count]
    # Copies of one point would all start at the same place.
    distinct = np.sort(
        np.unique(np.einsum("ij,j->i", points[drawn], random.random(points.shape[1])), True)[1]
    )
    centres = moved_to_means(points, drawn, points[drawn[distinct[:count]]], _ROUNDS)
    return centres, nearest_centres(points, rows, centres)


@sums
def _lift(points: Array, rows: Array, origin: Array, targets: bool, out: Array) -> None:
    width, factor = points.shape[1], np.float32(-2 if targets else 1)
    for i in range(len(rows)):
        point, row, norm = points[rows[i]], out[i], np.float32(0)
        for j in range(width):
            offset = point[j] - origin[j]
            row[j] = factor * offset
            norm += offset * offset
        row[width + targets], row[width + 1 - targets] = norm, 1


@loop
def _add_rows(points: Array, rows: Array, labels: Array, weights: Array, totals: Array) -> None:
    for i in range(len(rows)):
        point, total, weight = points[rows[i]], totals[labels[i]], weights[i]
        for j in range(len(point)):
            total[j] += weight * point[j]


@sums
def _pair(points: Array, rows: Array, others: Array, partners: Array, out: Array) -> None:
    for i in range(len(rows)):
        point, other, total = points[rows[i]], others[partners[i]], np.float32(0)
        for j in range(len(point)):
            total += (point[j] - other[j]) * (point[j] - other[j])
        out[i] = total


@sums
def _nearest(points: Array, rows: Array, centres: Array, tile: Array, names: Array, labels: Array) -> None:
    """Rows are taken a tile at a time, with a lane of the processor's vectors for each."""
    width = points.shape[1]
    total, least = tile[width], tile[width + 1]
    for start in range(0, len(rows), _LANES):
        count = min(_LANES, len(rows) - start)
        for i in range(count):
            for j in range(width):
                tile[j, i] = points[rows[start + i], j]
        least[:] = 3e38
        for label in range(len(centres)):
            total[:] = 0
            for j in range(width):
                coordinates, middle = tile[j], centres[label, j]
                for i in range(_LANES):
                    total[i] += (coordinates[i] - middle) * (coordinates[i] - middle)
            for i in range(_LANES):
                nearer = np.int32(-np.int32(total[i] < least[i]))
                names[i] ^= (names[i] ^ np.int32(label)) & nearer
                least[i] = min(least[i], total[i])
        for i in range(count):
            labels[start + i] = names[i]
