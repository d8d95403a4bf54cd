"""Better picks: swap a pick for another point while that lowers the loss, looking only at near neighbours."""

from typing import NamedTuple

import numpy as np

from streamcore.algorithms.neighbours.lloyd import lloyd_refine
from streamcore.algorithms.neighbours.region import Region
from streamcore.algorithms.neighbours.serving import Reach
from streamcore.compute import cells
from streamcore.compute.kernels import inline, loop
from streamcore.compute.products import Lists
from streamcore.compute.search import nearest_by_trying_all
from streamcore.items.columns import Array, frozen

_NEAR_PICKS = 4
_NEAR_OTHERS = 24
"""The lengths of a point's lists."""
_REACHED_PICKS = 3
"""A point lists only the candidates that are nearer to it than so many picks."""
_RANKED = 3
_CENTRAL = 4
_NEEDY = 1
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
    gains: Array
    """What each candidate would have added when it was last offered."""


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
        _swap_in_passes(state, len(picks))
        picks, money = candidates[state.chosen], state.money[0]
    places = np.append(np.cumsum(state.chosen) - 1, -1)
    return picks if everything else lloyd_refine(region, picks, places[state.owner])


def least_in_groups(groups: Array, values: Array, count: int, each: int) -> Array:
    """For each of `count` groups, the positions of its few least values, the least first. -1 fills up."""
    lists = Lists(np.full((count, each), -1, np.int32), np.full((count, each), np.inf, np.float32))
    _keep_least(frozen(groups, np.int64), frozen(values, np.float32), lists)
    return lists.targets


def _likely_candidates(region: Region, picks: Array, near: Lists, ranked: Array, each: int) -> Array:
    """The points in the middle of those that one pick serves, those that are served worst, and the ranked."""
    owners = near.targets[:, 0].astype(np.int64)
    distances = near.distances[:, 0].copy()
    if len(unserved := np.flatnonzero(region.weights == 0)):
        found = nearest_by_trying_all(region.points, unserved, region.points[picks], 1, region.threads)
        owners[unserved] = found.targets[:, 0]
        distances[unserved] = found.distances[:, 0]
    # A point that is better served from outside the region must not pull a pick towards it.
    pulls = region.weights * (distances < region.ceilings)
    middles = cells.means(region.points, np.arange(len(owners)), owners, pulls, len(picks))
    eligible = np.flatnonzero(region.eligible)
    owners = owners[eligible]
    to_middles = region.distances_to(eligible, middles, owners)
    central = least_in_groups(owners, to_middles, len(picks), each)

    # The neediest of all may lie in one topic that has no pick. Taking one from each place finds the others.
    weights = np.maximum(region.weights, 1)
    need = (weights * np.minimum(distances, region.ceilings) + region.bonuses)[eligible]
    places = (owners + 7919 * region.homes[eligible].astype(np.int64)) % (16 * len(picks) + 1)
    needy = least_in_groups(places, -need, 16 * len(picks) + 1, 1)[:, 0]
    needy = needy[needy >= 0]
    needy = needy[np.argsort(-need[needy], kind="stable")[: _NEEDY * len(picks)]]
    return np.concatenate([ranked, eligible[central[central >= 0]], eligible[needy]])


def _swap_in_passes(state: SwapState, picks: int) -> None:
    touched = np.empty(picks + 1, np.int32)
    overlaps = np.zeros(len(state.chosen))
    order = np.arange(len(state.chosen))
    for number in range(_PASSES):
        held = np.flatnonzero(state.chosen)
        cheapest = held[np.argsort(state.missed[held], kind="stable")]
        swaps = _swap(state, order, cheapest, state.missed[cheapest], touched, overlaps)
        if swaps == 0 or (number > 0 and swaps <= picks // 200):
            break
        # The places of the least useful picks should go to the most useful candidates.
        order = np.argsort(-state.gains, kind="stable")


def _start_swaps(region: Region, candidates: Array, picked: int, near: Lists, money: float) -> SwapState:
    unserved = np.minimum(near.distances[:, _REACHED_PICKS - 1], region.ceilings)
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
        np.zeros(len(candidates)),
    )
    _serve_all(state)
    return state


@loop
def _keep_least(groups: Array, values: Array, lists: Lists) -> None:
    for i in range(len(groups)):
        positions = lists.targets[groups[i]]
        held = lists.distances[groups[i]]
        at = len(held) - 1
        if values[i] < held[at]:
            while at and held[at - 1] > values[i]:
                positions[at] = positions[at - 1]
                held[at] = held[at - 1]
                at -= 1
            positions[at] = i
            held[at] = values[i]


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
def _swap(
    state: SwapState, order: Array, cheapest: Array, noted: Array, touched: Array, overlaps: Array
) -> int:
    """Offer each candidate the place of a pick near it, or of the pick that would be missed least."""
    reach, swap_count, at = state.reach, 0, 0
    for item in order:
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
        state.gains[item] = gain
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
