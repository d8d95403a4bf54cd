"""A region's final picks: improved, put in greedy order, and measured."""

from collections.abc import Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from streamcore.algorithms.greedy import greedy_order
from streamcore.algorithms.neighbours.ranking import Ranking, rank, share_out
from streamcore.algorithms.neighbours.region import Region
from streamcore.algorithms.neighbours.serving import Reach, ServingAll, ServingNear
from streamcore.algorithms.neighbours.swaps import improve_picks
from streamcore.compute import cells
from streamcore.compute.products import Lists
from streamcore.compute.search import nearest_by_trying_all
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
    loss_alone: float
    """The loss without the picks of other regions, which is what the gains lead to."""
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
    (places,) = share_out([ranking], region.geometry.plan)
    money = 0.0 if ranking.costs is None else options.spendable - ranking.costs[places].sum()
    start = ranking.rows[places]
    if region.loss_alone:
        rivals = [rows for rows in rivals if len(rows) == len(start) and region.allowed[rows].all()]
        start = min([start, *rivals], key=partial(_loss, region)) if rivals else start
    return choose_rows(region, ranking, start, money), ranking


def _loss(region: Region, rows: Array) -> float:
    """Estimated on the same few points for any rows."""
    served = np.flatnonzero(region.weights)
    judges = served[:: len(served) // _JUDGES + 1].copy()
    picks = region.points[region.point_of[rows]]
    distances = nearest_by_trying_all(region.points, judges, picks, 1, region.threads).distances[:, 0]
    return float(region.weights[judges] @ np.minimum(distances, region.ceilings[judges]))


def measure_picks(region: Region, rows: Array, counted: Array) -> RegionPicks:
    """`counted` is how much each point counts towards the loss and the gains."""
    points, first = np.unique(region.point_of[rows], return_index=True)
    served = np.flatnonzero(region.weights)
    if not len(points):
        losses = float(counted @ region.ceilings), float(counted @ region.unserved)
        return RegionPicks(rows, np.empty(0), np.empty(0), *losses, True)
    exact = len(served) * len(points) * (16 + region.points.shape[1]) <= _EXACT_PRODUCTS
    if exact:
        lists = nearest_by_trying_all(region.points, served, region.points[points], _LISTED, region.threads)
    else:
        lists = Lists(*(part.take(served, axis=0) for part in region.nearest(points, _LISTED)))
    _settle_near_ties(region, served, points, lists)
    counted = counted[served]
    ceilings = region.ceilings[served]
    unserved = region.unserved[served]
    alone = np.minimum(unserved, lists.distances[:, 0])
    nearest = np.minimum(ceilings, alone)
    lists.distances[:, 0] = alone
    order, gains = _in_greedy_order(region, points, served, counted, lists)
    # An item that is served better by an initial item, or from another region, is none of these picks'.
    is_theirs = (alone <= ceilings) & ((alone < unserved) | (unserved == 1))
    counts = np.bincount(lists.targets[:, 0], region.weights[served] * is_theirs, len(points))

    copies = np.delete(rows, first)
    gains = np.append(gains, region.bonuses[region.point_of[copies]])
    best_first = np.argsort(-gains, kind="stable")
    rows = np.append(rows[first][order], copies)
    counts = np.append(counts[order], np.zeros(len(copies)))
    losses = float(counted @ nearest), float(counted @ alone)
    return RegionPicks(rows[best_first], gains[best_first], counts[best_first], *losses, exact)


def _settle_near_ties(region: Region, served: Array, picks: Array, lists: Lists) -> None:
    """A list's distances are rounded. Measure the first directly, and the second if it may be the nearer."""
    targets, distances = lists
    distances[:, 0] = region.distances_to(served, region.points, picks[targets[:, 0]])
    tied = np.flatnonzero(distances[:, 1] < 1.01 * distances[:, 0])
    distances[tied, 1] = cells.distances_between(
        region.points, served[tied], region.points, picks[targets[tied, 1]]
    )
    wrong = tied[distances[tied, 1] < distances[tied, 0]]
    for column in lists:
        column[wrong, :2] = column[wrong, 1::-1]


def _in_greedy_order(
    region: Region, picks: Array, served: Array, weights: Array, lists: Lists
) -> tuple[Array, Array]:
    """Lists say nothing of the first picks, which are far from most points.

    So a point pays at most its list's longest distance, and what lies beyond that is estimated on extra
    points: copies of a few, whose distances to every pick are taken.
    """
    ceilings = region.unserved[served]
    listed = np.where(lists.targets >= 0, np.maximum(lists.distances, lists.distances[:, :1]), 0)
    longest = np.minimum(reduce(np.maximum, listed.T), ceilings)
    headroom = ceilings.astype(float) - longest
    few = np.arange(len(served))
    shares = weights
    if len(served) * len(picks) > _EXACT_ORDER and (beyond := float(weights @ headroom)):
        # A point whose list reaches as far as an initial item has nothing beyond it to estimate.
        few, counts = region.draw(served, weights * (headroom > 0), max(16, _FAR_ENTRIES // len(picks)))
        shares = counts * beyond / (counts @ headroom[few])
    # The targets are copied, so the smaller side takes that part.
    if len(few) <= len(picks):
        far = cells.distances_to_all(region.points, picks, region.points[served[few]])
    else:
        far = cells.distances_to_all(region.points, served[few], region.points[picks]).T
    far = np.maximum(far - longest[few], 0, order="C")
    far[lists.targets[few, 0], np.arange(len(few))] = 0
    near: Any = ServingNear(Reach.of_lists(Lists(lists.targets, listed), len(picks)), weights, longest.copy())
    distant: Any = ServingAll.of(far, shares, region.bonuses[picks], ceilings[few] - longest[few])
    return greedy_order(Sum(near, 1.0, distant, 1.0), len(picks), len(picks))
