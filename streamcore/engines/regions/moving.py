"""Moving picks between regions.

A region alone cannot know that a pick across its border already serves some of its items. So each region
sums itself up as a few clusters for every pick, and one step chooses among the clusters of them all.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamcore.algorithms.neighbours.clusters import Clusters, join_guests
from streamcore.algorithms.neighbours.region import Guests, Region, SharedGeometry
from streamcore.algorithms.neighbours.solving import choose_alone
from streamcore.items.batch import Batch
from streamcore.items.columns import Array

_NEAR_PICKS = 4


class Surroundings(NamedTuple):
    """What lies just across a region's border."""

    picks: Array
    """The other regions' picks that are near its items, as points."""
    guests: Guests
    """The other regions' clusters that its picks serve."""


def move_picks(
    clusters: Sequence[Clusters], shares: Sequence[Array], geometry: SharedGeometry
) -> tuple[list[Array], list[Surroundings | None]]:
    """Better shares, and each region's surroundings.

    A share is places in a region's ranking, whose first items are those of its clusters. Any later ones stay.
    """
    sizes = [len(each.items) for each in clusters]
    starts = np.cumsum([0, *sizes[:-1]])
    movable = np.concatenate(
        [start + share[share < size] for start, share, size in zip(starts, shares, sizes, strict=True)]
    )
    if not len(movable):
        return list(shares), [None] * len(shares)
    items = Batch.concat([each.items for each in clusters])
    by_region = [each.as_guests(geometry) for each in clusters]
    homes = np.repeat(np.arange(len(clusters)), [len(each.weights) for each in by_region])
    means = join_guests(by_region)
    del by_region

    plan = replace(geometry.plan, options=replace(geometry.plan.options, k=len(movable)))
    region = Region(items, replace(geometry, plan=plan, picks=len(movable)), np.zeros(len(items)), means)
    chosen, _ = choose_alone(region, [movable])
    owners = np.searchsorted(starts, chosen, side="right") - 1
    picks = region.point_of[chosen]
    near = region.nearest(picks, _NEAR_PICKS).targets[region.point_of[len(items) :]]

    moved = []
    surroundings: list[Surroundings | None] = []
    for number, (start, share, size) in enumerate(zip(starts, shares, sizes, strict=True)):
        moved.append(np.append(chosen[owners == number] - start, share[share >= size]))
        is_guest = (homes != number) & (owners[near[:, 0]] == number)
        seen = np.unique(near[is_guest | (homes == number)])
        foreign = seen[(seen >= 0) & (owners[seen] != number)]
        guests = Guests(means.points[is_guest], means.weights[is_guest])
        surroundings.append(Surroundings(region.points[picks[foreign]], guests))
    return moved, surroundings
