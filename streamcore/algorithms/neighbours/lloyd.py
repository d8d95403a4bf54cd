"""Moving all the picks at once, by k-means, where the points lie so thick that some point is near any centre.

A swap moves one pick while the others stand still. In few dimensions that stops some per cent short.
"""

import numpy as np

from streamcore.algorithms.neighbours.region import Region
from streamcore.compute import cells
from streamcore.compute.search import NearestIndex
from streamcore.items.columns import Array

_THICK, _THICK_IF_WIDE, _WIDE = 0.15, 0.04, 32
"""It is tried where the point nearest to a mean is at most this share of the loss away from it. On wide
vectors it costs more than all the other steps together, so it must promise more."""
_MOST_ROUNDS, _LEAST_FALL = 20, 3e-4
_JUDGED_PICKS = 128
_STRIDE = 1.7
"""A centre goes past the mean by this factor, which takes about half as many rounds."""


def lloyd_refine(region: Region, picks: Array, owners: Array) -> Array:
    """Picks that are no worse. `owners` gives each point's nearest pick, by its place in `picks`, or -1."""
    rows = np.flatnonzero(owners >= 0)
    if not region.loss_alone or not len(rows) or not _lie_thick(region, rows, owners[rows], len(picks)):
        return picks
    served = np.flatnonzero(region.weights)
    points, weights, ceilings = region.points[served], region.weights[served], region.ceilings[served]
    every, centres, losses = np.arange(len(points)), region.points[picks], list[float]()

    def assign(centres: Array) -> tuple[Array, Array, float]:
        labels, distances = NearestIndex(centres).nearest(points, region.threads)
        loss = float((weights * np.minimum(distances, ceilings)).sum())
        return labels, weights * (distances < ceilings), loss

    while True:
        labels, counted, loss = assign(centres)
        losses.append(loss)
        last = len(losses) == _MOST_ROUNDS or (len(losses) > 1 and loss > (1 - _LEAST_FALL) * losses[-2])
        steps = cells.means(points, every, labels, counted, len(picks)) - centres
        steps[np.bincount(labels, counted, len(picks)) == 0] = 0
        centres = centres + np.float32(1 if last else _STRIDE) * steps
        if last:
            break
    eligible = np.flatnonzero(region.eligible)
    moved = eligible[NearestIndex(region.points[eligible]).owners(centres, region.threads)]
    # Two centres may have the same nearest point. Some old picks then make up the number.
    moved = np.unique(moved)
    moved = np.union1d(moved, np.setdiff1d(picks, moved)[: len(picks) - len(moved)])
    return moved if assign(region.points[moved])[2] < losses[0] else picks


def _lie_thick(region: Region, rows: Array, owners: Array, count: int) -> bool:
    """It is judged on what some of the picks serve."""
    judged = owners % (1 + count // _JUDGED_PICKS) == 0
    rows = rows[judged]
    owners = owners[judged]
    weights = region.weights[rows]
    means = cells.means(region.points, rows, owners, weights, count)
    distances, nearest = (
        cells.distances_between(region.points, rows, means, owners),
        np.ones(count, np.float32),
    )
    np.minimum.at(nearest, owners, distances)
    share = _THICK_IF_WIDE if region.points.shape[1] > _WIDE else _THICK
    return bool((weights * nearest[owners]).sum() < share * (weights * distances).sum())
