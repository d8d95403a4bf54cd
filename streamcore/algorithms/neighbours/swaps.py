"""Better picks: swap a pick for another point while that lowers the loss, looking only at near neighbours."""

from typing import NamedTuple

import numpy as np

from streamcore.algorithms.neighbours.lloyd import lloyd_refine
from streamcore.algorithms.neighbours.region import Region
from streamcore.algorithms.neighbours.serving import Reach
from streamcore.compute import cells
from streamcore.compute.kernels import inline, loop
from streamcore.compute.search import Lists
from streamcore.items.columns import Array

_NEAR_PICKS, _NEAR_OTHERS = 3, 24
"""The lengths of a point's lists."""
_RANKED, _CENTRAL, _NEEDY = 3, 4, 1
"""The candidates of each sort, for each pick."""
_PASSES = 4


class SwapState(NamedTuple):
    """The candidates, and each point's nearest two picks among them."""

    lists: Lists
    reach: Reach
    weights: Array
    unserved: Array
    """A point's distance if no pick is on its list. No pick that it did not list is nearer."""
    bonuses: Array
    costs: Array
    groups: Array
    chosen: Array
    missed: Array
    """What dropping each pick would cost."""
    first: Array
    second: Array
    owner: Array
    money: Array


def improve_picks(region: Region, picks: Array, ranked: Array, money: float) -> Array:
    """Better picks with the same number in each group, at no more than `money` of extra cost."""
    others = np.count_nonzero(region.eligible) - len(picks)
    everything = others <= (_RANKED + _CENTRAL + _NEEDY) * len(picks)
    if not others or not len(picks):
        return picks
    for round in range(1 + region.geometry.thorough):
        near = region.nearest(picks, _NEAR_PICKS)
        if everything:
            candidates = np.flatnonzero(region.eligible)
        else:
            spare = ranked[: (1 + _RANKED) * len(picks)] if round == 0 else ranked[:0]
            candidates = _likely_candidates(region, picks, near, spare, _CENTRAL + (_RANKED if round else 0))
        candidates = np.concatenate([picks, np.setdiff1d(candidates, picks)])
        state = _start_swaps(region, candidates, len(picks), near, money)
        touched, overlaps = np.empty(len(picks) + 1, np.int32), np.zeros(len(candidates))
        for _ in range(_PASSES):
            held = np.flatnonzero(state.chosen)
            cheapest = held[np.argsort(state.missed[held], kind="stable")]
            if _swap(state, cheapest, state.missed[cheapest], touched, overlaps) <= len(picks) // 200:
                break
        picks, money = candidates[state.chosen], state.money[0]
    places = np.append(np.cumsum(state.chosen) - 1, -1)
    return picks if everything else lloyd_refine(region, picks, places[state.owner])


def central(points: Array, rows: Array, owners: Array, weights: Array, among: Array, each: int) -> Array:
    """For each owner, the few of its rows under the mask `among` that are nearest to their mean, or -1."""
    middles = cells.means(points, rows, owners, weights, int(owners.max()) + 1)
    rows, owners = (rows, owners) if among.all() else (rows[among], owners[among])
    lists = Lists.within(np.full(len(middles), np.inf), each)
    keep_nearest(owners, rows, cells.distances_between(points, rows, middles, owners), lists)
    return lists.targets


def _likely_candidates(region: Region, picks: Array, near: Lists, ranked: Array, each: int) -> Array:
    """The points in the middle of those that one pick serves, those that are served worst, and the ranked."""
    owners = near.targets[:, 0].astype(np.int64)
    if len(unserved := np.flatnonzero(region.weights == 0)):
        owners[unserved] = cells.nearest_centres(region.points, unserved, region.points[picks])
    every = np.arange(len(owners))
    middle = central(region.points, every, owners, region.weights, region.eligible, each)
    need = np.where(
        region.eligible,
        region.weights * np.minimum(near.distances[:, 0], region.ceilings) + region.bonuses,
        -1,
    )
    count = min(_NEEDY * len(picks), int(region.eligible.sum()))
    return np.concatenate([ranked, middle[middle >= 0], np.argpartition(-need, count - 1)[:count]])


def _start_swaps(region: Region, candidates: Array, picked: int, near: Lists, money: float) -> SwapState:
    unserved = np.minimum(near.distances[:, -1], region.ceilings)
    others = region.near(candidates[picked:], Lists.within(unserved, _NEAR_OTHERS))
    np.add(others.targets, picked, out=others.targets, where=others.targets >= 0)
    lists = Lists(np.hstack([near.targets, others.targets]), np.hstack([near.distances, others.distances]))
    del others
    bonuses, chosen, count = region.bonuses[candidates], np.arange(len(candidates)) < picked, len(unserved)
    state = SwapState(
        lists,
        Reach.of_lists(lists, len(candidates)),
        region.weights,
        unserved,
        bonuses,
        region.costs[candidates],
        region.groups[candidates],
        chosen,
        bonuses.copy(),
        np.zeros(count, np.float32),
        np.zeros(count, np.float32),
        np.full(count, -1, np.int32),
        np.array([money]),
    )
    _serve_all(state)
    return state


@loop
def keep_nearest(owners: Array, rows: Array, distances: Array, lists: Lists) -> None:
    for i in range(len(rows)):
        targets, held, at = lists.targets[owners[i]], lists.distances[owners[i]], lists.targets.shape[1] - 1
        if distances[i] < held[at]:
            while at and held[at - 1] > distances[i]:
                targets[at], held[at] = targets[at - 1], held[at - 1]
                at -= 1
            targets[at], held[at] = rows[i], distances[i]


@inline
def _serve(state: SwapState, point: int) -> None:
    """Find the point's nearest two picks again, and charge the difference to the nearest."""
    if state.owner[point] >= 0:
        rise = np.float64(state.second[point]) - state.first[point]
        state.missed[state.owner[point]] -= state.weights[point] * rise
    first = second = state.unserved[point]
    owner, targets, distances = -1, state.lists.targets[point], state.lists.distances[point]
    for i in range(len(targets)):
        if targets[i] >= 0 and state.chosen[targets[i]]:
            second = min(second, max(first, distances[i]))
            if distances[i] < first:
                first, owner = distances[i], targets[i]
    state.first[point], state.second[point], state.owner[point] = first, second, owner
    if owner >= 0:
        state.missed[owner] += state.weights[point] * (np.float64(second) - first)


@loop
def _serve_all(state: SwapState) -> None:
    for point in range(len(state.first)):
        _serve(state, point)


@loop
def _swap(state: SwapState, cheapest: Array, noted: Array, touched: Array, overlaps: Array) -> int:
    """Offer each candidate the place of a pick near it, or of the pick that would be missed least."""
    reach, swap_count, at = state.reach, 0, 0
    for item in range(len(state.chosen)):
        if state.chosen[item]:
            continue
        gain, count = state.bonuses[item], 0
        for entry in range(reach.offsets[item], reach.offsets[item + 1]):
            point, distance = reach.points[entry], np.float64(reach.distances[entry])
            if distance < state.second[point]:
                first, owner, weight = (
                    np.float64(state.first[point]),
                    state.owner[point],
                    state.weights[point],
                )
                gain += weight * max(0.0, first - distance)
                saved = weight * (state.second[point] - max(distance, first))
                if owner >= 0 and saved > 0:
                    touched[count] = owner
                    count += overlaps[owner] == 0
                    overlaps[owner] += saved
        # A pick whose neighbour has gone is no longer cheap.
        while at < len(cheapest) and (
            not state.chosen[cheapest[at]] or state.missed[cheapest[at]] > 1.1 * noted[at]
        ):
            at += 1
        if at < len(cheapest):
            touched[count] = cheapest[at]
            count += 1
        best, dropped = 0.0, -1
        for pick in touched[:count]:
            rise = gain + overlaps[pick] - state.missed[pick]
            overlaps[pick] = 0.0
            if (
                rise > max(best, 1e-6 * state.missed[pick])
                and state.groups[pick] == state.groups[item]
                and state.costs[item] - state.costs[pick] <= state.money[0]
            ):
                best, dropped = rise, pick
        if dropped >= 0:
            state.chosen[item], state.chosen[dropped] = True, False
            state.money[0] -= state.costs[item] - state.costs[dropped]
            swap_count += 1
            for changed in (item, np.int64(dropped)):
                for entry in range(reach.offsets[changed], reach.offsets[changed + 1]):
                    if reach.distances[entry] <= state.second[reach.points[entry]]:
                        _serve(state, reach.points[entry])
    return swap_count
