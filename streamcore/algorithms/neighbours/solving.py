"""A region's final picks: improved, put in greedy order, and measured."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from streamcore.algorithms.greedy import greedy_order
from streamcore.algorithms.neighbours.ranking import Ranking, rank, share_out
from streamcore.algorithms.neighbours.region import Region
from streamcore.algorithms.neighbours.serving import Reach, ServingAll, ServingNear
from streamcore.algorithms.neighbours.swaps import improve_picks
from streamcore.compute import cells
from streamcore.compute.search import Lists, NearestIndex, nearest_by_trying_all
from streamcore.items.columns import Array
from streamcore.objectives.oracles import Sum

FEW = 4096
"""Among so many items every distance is affordable, so plain greedy and its swaps are used."""
_EXACT_PRODUCTS = 2**33
"""Up to so many multiplications, every point is measured against every pick."""
_EXACT_ORDER, _FAR_ENTRIES = 2**22, 2**21
_LISTED, _JUDGES = 4, 2**12


class RegionPicks(NamedTuple):
    """A region's picks, best first. Distances are in the geometry's unit, summed over the region's items."""

    rows: Array
    gains: Array
    weights: Array
    """How many items each pick is the nearest of."""
    loss: float
    exact: bool


def choose_rows(region: Region, ranking: Ranking, rows: Array, money: float) -> Array:
    """The items to pick, starting from these."""
    points, first = np.unique(region.point_of[rows], return_index=True)
    better = improve_picks(region, points, region.point_of[ranking.rows], money)
    # Copies were taken only to make up the number, and a swap may not bring one in again.
    copies = np.delete(rows, first)
    chosen = np.union1d(region.rows[better], copies)
    return chosen if len(chosen) == len(rows) else np.sort(rows)


def choose_alone(region: Region, rivals: Sequence[Array] = ()) -> tuple[Array, Ranking]:
    """The items to pick, where the region has all of k to itself. `rivals` are other picks to start from."""
    ranking, options = rank(region), region.geometry.plan.options
    (places,) = share_out([ranking], options)
    money = 0.0 if ranking.costs is None else options.spendable - ranking.costs[places].sum()
    start = ranking.rows[places]
    if region.loss_alone:
        rivals = [rows for rows in rivals if len(rows) == len(start) and region.allowed[rows].all()]
        start = min([start, *rivals], key=partial(_loss, region)) if rivals else start
    return choose_rows(region, ranking, start, money), ranking


def _loss(region: Region, rows: Array) -> float:
    served = np.flatnonzero(region.weights)[:_JUDGES]
    distances = NearestIndex(region.points[region.point_of[rows]]).nearest(region.points[served])[1]
    return float(region.weights[served] @ np.minimum(distances, region.ceilings[served]))


def measure_picks(region: Region, rows: Array) -> RegionPicks:
    points, first = np.unique(region.point_of[rows], return_index=True)
    served = np.flatnonzero(region.weights)
    if not len(points):
        return RegionPicks(rows, np.empty(0), np.empty(0), float(region.weights @ region.ceilings), True)
    exact = len(served) * len(points) * (16 + region.points.shape[1]) <= _EXACT_PRODUCTS
    if exact:
        lists = Lists.within(np.full(len(region.points), np.inf), _LISTED)
        nearest_by_trying_all(region.points, served, region.points[points], lists)
    else:
        lists = region.nearest(points, _LISTED)
    lists, weights, ceilings = (
        Lists(*(part[served] for part in lists)),
        region.weights[served],
        region.ceilings[served],
    )
    owners = lists.targets[:, 0]
    nearest = np.minimum(
        ceilings, cells.distances_between(region.points, served, region.points, points[owners])
    )
    lists.distances[:, 0] = nearest
    order, gains = _in_greedy_order(region, points, served, lists)
    # An item that an initial item serves better is no pick's.
    counts = np.bincount(owners, weights * ((nearest < ceilings) | (ceilings == 1)), len(points))

    copies = np.delete(rows, first)
    gains = np.append(gains, region.bonuses[region.point_of[copies]])
    best_first = np.argsort(-gains, kind="stable")
    rows, counts = np.append(rows[first][order], copies), np.append(counts[order], np.zeros(len(copies)))
    return RegionPicks(
        rows[best_first], gains[best_first], counts[best_first], float(weights @ nearest), exact
    )


def _in_greedy_order(region: Region, picks: Array, served: Array, lists: Lists) -> tuple[Array, Array]:
    """Lists say nothing of the first picks, which are far from most points.

    So a point pays at most its list's longest distance, and what lies beyond that is estimated on extra
    points: copies of a few, whose distances to every pick are taken.
    """
    weights, ceilings = region.weights[served], region.ceilings[served]
    listed = np.where(lists.targets >= 0, np.maximum(lists.distances, lists.distances[:, :1]), 0)
    longest = np.minimum(listed.max(axis=1), ceilings)
    few, beyond = np.arange(len(served)), weights * (ceilings.astype(float) - longest)
    shares = weights
    if len(served) * len(picks) > _EXACT_ORDER and beyond.any():
        few, counts = region.draw(served, max(16, _FAR_ENTRIES // len(picks)))
        shares = counts * beyond.sum() / max(counts @ (ceilings[few].astype(float) - longest[few]), 1e-300)
    tiles = cells.distance_tiles(region.points, picks, region.points[served[few]])
    far = np.maximum(np.vstack([tile for _, tile in tiles]) - longest[few], 0)
    far[lists.targets[few, 0], np.arange(len(few))] = 0
    near: Any = ServingNear(Reach.of_lists(Lists(lists.targets, listed), len(picks)), weights, longest.copy())
    distant: Any = ServingAll.of(far, shares, region.bonuses[picks], ceilings[few] - longest[few])
    return greedy_order(Sum(near, 1.0, distant, 1.0), len(picks), len(picks))
