"""First picks: greedy within each cell ranks the items, and the best of all the rankings are taken."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from streamcore.algorithms.greedy import greedy_order
from streamcore.algorithms.neighbours.region import Region
from streamcore.algorithms.neighbours.serving import ServingAll
from streamcore.compute.kernels import loop
from streamcore.compute.products import Panels, squared_distances
from streamcore.compute.threads import ordered_map
from streamcore.items.columns import Array, frozen
from streamcore.plan import Plan
from streamcore.planning.quotas import places_in_groups

_DEPTH = 6
"""A cell ranks so many times the picks that its items would earn it on average."""
_SERVED = 512
"""A large cell is ranked on a sample of so many of its points."""
_MOST_CANDIDATES = 4096


class Ranking(NamedTuple):
    """A region's likeliest picks, best first. Under a budget, gains are per unit of cost."""

    rows: Array
    gains: Array
    costs: Array | None
    groups: Array | None


def rank(region: Region) -> Ranking:
    geometry, items = region.geometry, region.items
    picks = geometry.picks * region.demand_of(np.arange(len(region.points))) / geometry.items
    members = region.cut_into_cells(picks)
    found = list(ordered_map(partial(_rank_cell, region), members, min(len(members), region.threads)))
    points, gains = (np.concatenate(part) for part in zip(*found, strict=True))

    # The other items may still be needed: for their scores, to fill a rare group, or to make up k.
    worth = np.where(region.allowed, region.bonuses[region.point_of[: len(items)]], -1)
    worth = worth if items.cost is None else worth / items.cost
    worth[region.rows[points]] = gains
    order = np.argsort(-worth, kind="stable")[: np.count_nonzero(region.allowed)]
    wanted = np.arange(len(order)) < (geometry.picks if geometry.plan.initial else 0) + len(
        points
    ) + math.ceil(_DEPTH * geometry.picks * len(items) / geometry.items)
    if items.group is not None and geometry.plan.options.per_group:
        in_order = items.group[order]
        wanted |= places_in_groups(in_order) < _DEPTH * geometry.plan.quotas_of(in_order, len(items))
    rows = order[wanted]
    costs, groups = (None if column is None else column[rows] for column in (items.cost, items.group))
    return Ranking(rows.astype(np.int32), worth[rows].astype(np.float32), costs, groups)


def share_out(rankings: Sequence[Ranking], plan: Plan) -> list[Array]:
    """Each region's picks, as places in its ranking: the best that k, a budget and quotas allow."""
    options = plan.options
    gains = np.concatenate([ranking.gains for ranking in rankings])
    order, taken = np.argsort(-gains, kind="stable"), np.zeros(len(gains), bool)
    if options.budget or options.per_group:
        order = order[gains[order] > 0] if options.budget else order
        costs = np.concatenate(
            [np.zeros(len(each.rows)) if each.costs is None else each.costs for each in rankings]
        )
        groups = np.concatenate(
            [np.zeros(len(each.rows), np.uint64) if each.groups is None else each.groups for each in rankings]
        )
        names, groups = np.unique(groups, return_inverse=True)
        room = plan.quotas_of(names, len(order))
        _take(
            frozen(order),
            frozen(costs),
            frozen(groups),
            room,
            options.spendable,
            options.k or len(order),
            taken,
        )
    else:
        taken[order[: options.k]] = True
    ends = np.cumsum([len(ranking.rows) for ranking in rankings])
    return [np.flatnonzero(part) for part in np.split(taken, ends[:-1])]


def _rank_cell(region: Region, cell: Array) -> tuple[Array, Array]:
    candidates, served = cell[region.eligible[cell]], cell[region.weights[cell] > 0]
    weights, geometry = region.weights[served], region.geometry
    # Where items lie far apart they earn more picks, above all if most of the others are near copies.
    sparseness = max(1.0, geometry.sparseness(region.points, cell[:: len(cell) // 8 + 1].copy()))
    depth = math.ceil(
        min(len(cell), _DEPTH * sparseness * geometry.picks * region.demand_of(cell) / geometry.items)
    )
    if len(served) > _SERVED:
        drawn, counts = region.draw(served, weights, _SERVED)
        served, weights = served[drawn], counts * weights.sum() / _SERVED
    if len(candidates) > _MOST_CANDIDATES + depth and region.loss_alone:
        candidates = np.sort(candidates[np.argsort(~region.hashes[candidates])[: _MOST_CANDIDATES + depth]])
    if not len(candidates) or not len(served):
        return candidates[:0], np.empty(0)
    distances = squared_distances(region.points, candidates, Panels.around(region.points[served]))
    oracle = ServingAll.of(distances, weights, region.bonuses[candidates], region.ceilings[served])
    costs = None if region.items.cost is None else region.costs[candidates]
    picks, gains = greedy_order(oracle, len(candidates), depth, costs)
    # A distinct point is worth more than a copy, though this cell's sample may not show it.
    return candidates[picks], np.maximum(gains, 1e-30)


@loop
def _take(
    order: Array, costs: Array, groups: Array, room: Array, budget: float, count: int, taken: Array
) -> None:
    spent = 0.0
    for item in order:
        if count and room[groups[item]] and spent + costs[item] <= budget:
            taken[item] = True
            room[groups[item]] -= 1
            spent += costs[item]
            count -= 1
