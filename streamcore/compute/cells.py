"""Cutting points into cells of near neighbours, by k-means.

Points are rows of float32 that `distances.Space` has placed. Functions take them with the `rows` to use,
which are int64. Neither is read-only, since a kernel is compiled again for each such difference.
"""

import math
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np

from streamcore.compute.kernels import Array, frozen, loop, sums
from streamcore.compute.products import Lists, Panels, list_nearest, squared_distances, stable_order

CellTree: TypeAlias = Any
"""Centres with a subtree for each, or a leaf: how many cells share points that cannot be told apart."""

_ROUNDS = 4
_MOST_DEPTH = 12


def distances_to_all(points: Array, rows: Array, targets: Array) -> Array:
    """A matrix of the squared distances from the rows to the targets."""
    return squared_distances(points, rows, Panels.around(targets))[:, : len(targets)]


def nearest_centres(points: Array, rows: Array, centres: Array) -> Array:
    """Each row's nearest centre, whatever other rows there are."""
    lists = Lists.empty(len(rows), 1)
    list_nearest(points, rows, Panels.around(centres), lists)
    return lists.targets[:, 0].astype(np.int64)


def totals(points: Array, rows: Array, labels: Array, weights: Array, count: int) -> Array:
    """The weighted sum of the rows with each label."""
    out = np.zeros((count, points.shape[1]))
    _add_rows(frozen(points), frozen(rows, np.int64), frozen(labels, np.int64), frozen(weights, float), out)
    return out


def means(points: Array, rows: Array, labels: Array, weights: Array, count: int) -> Array:
    """The weighted mean of the rows with each label, or zeros where there are none."""
    out = totals(points, rows, labels, weights, count)
    out /= np.maximum(np.bincount(labels, weights, count), 1e-300)[:, None]
    return out.astype(np.float32)


def distances_between(points: Array, rows: Array, others: Array, partners: Array) -> Array:
    """The squared distance from each of the rows to its own partner among the others, taken directly."""
    out = np.empty(len(rows), np.float32)
    _measure_pairs(frozen(points), frozen(rows, np.int64), frozen(others), frozen(partners, np.int64), out)
    return out


def group_by_label(labels: Array, count: int) -> list[Array]:
    """The positions that hold each label."""
    return np.split(stable_order(labels), np.cumsum(np.bincount(labels, minlength=count))[:-1])


def grow_tree(
    points: Array, rows: Array, most: float, random: np.random.Generator, branches: int = 256, depth: int = 0
) -> CellTree:
    """Cells that each hold at most `most` of the rows, and about half as many on average."""
    if len(rows) <= most:
        return 1
    centres, labels = k_means(points, rows, min(branches, math.ceil(1.7 * len(rows) / most)), random)
    # A sliver would only add boundaries, so its rows go to the cells around it.
    large = np.bincount(labels, minlength=len(centres)) > most / 16
    if 2 <= large.sum() < len(centres):
        centres = centres[large]
        labels = nearest_centres(points, rows, centres)
    if depth == _MOST_DEPTH or (labels == labels[0]).all():
        return math.ceil(len(rows) / most)
    members = group_by_label(labels, len(centres))
    return centres, [grow_tree(points, rows[some], most, random, branches, depth + 1) for some in members]


def centres_of_cells(points: Array, rows: Array, most: float, random: np.random.Generator) -> Array:
    """The centres of the leaves of `grow_tree`."""

    def leaves(tree: CellTree) -> Iterator[Array]:
        for centre, subtree in zip(*tree, strict=True):
            if isinstance(subtree, int):
                yield centre
            else:
                yield from leaves(subtree)

    tree = grow_tree(points, rows, most, random)
    return points[rows[:1]] if isinstance(tree, int) else np.array(list(leaves(tree)))


def cell_count(tree: CellTree) -> int:
    return tree if isinstance(tree, int) else sum(map(cell_count, tree[1]))


def cells_of(tree: CellTree, points: Array, rows: Array, hashes: Array) -> Array:
    """Each row's cell. `hashes`, one for each point, share out the points that cannot be told apart."""
    if isinstance(tree, int):
        return (hashes[rows] % np.uint64(tree)).astype(np.int64)
    centres, subtrees = tree
    labels = nearest_centres(points, rows, centres)
    counts = np.array([cell_count(subtree) for subtree in subtrees])
    cells: Array = (np.cumsum(counts) - counts)[labels]
    for branch in np.flatnonzero(counts > 1):
        some = np.flatnonzero(labels == branch)
        cells[some] += cells_of(subtrees[branch], points, rows[some], hashes)
    return cells


def move_to_means(points: Array, rows: Array, centres: Array, rounds: int) -> Array:
    """Lloyd's rounds. A centre that is nearest to none of the rows is dropped."""
    for _ in range(rounds):
        labels = nearest_centres(points, rows, centres)
        used = np.bincount(labels, minlength=len(centres)) > 0
        centres = means(points, rows, labels, np.ones(len(rows)), len(centres))[used]
    return centres


def k_means(points: Array, rows: Array, count: int, random: np.random.Generator) -> tuple[Array, Array]:
    """Up to `count` centres, and each row's nearest."""
    drawn = random.permutation(rows)[: 64 * count]
    # Copies of one point would all start at the same place.
    distinct = _first_distinct(points, drawn[: 2 * count], random)
    if len(distinct) < count:
        distinct = _first_distinct(points, drawn, random)
    centres = move_to_means(points, drawn, points[distinct[:count]], _ROUNDS)
    return centres, nearest_centres(points, rows, centres)


def _first_distinct(points: Array, rows: Array, random: np.random.Generator) -> Array:
    projections = np.einsum("ij,j->i", points[rows], random.random(points.shape[1]))
    return np.asarray(rows[np.sort(np.unique(projections, return_index=True)[1])])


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
