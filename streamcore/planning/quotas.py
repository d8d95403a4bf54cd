"""A quota for each group, where they are not all the same: shares of the groups, and floors under them."""

from typing import NamedTuple

import numpy as np

from streamcore.items.columns import Array
from streamcore.planning.resolving import share_of


class Quotas(NamedTuple):
    """The most picks from each group of the stream."""

    groups: Array
    """In rising order."""
    most: Array

    def of(self, groups: Array) -> Array:
        return np.asarray(self.most[np.searchsorted(self.groups, groups)])


def in_proportion(sizes: Array, percent: float) -> Array:
    """That share of each group. The largest remainders round up, so the total is that share of all."""
    items = int(sizes.sum())
    total = share_of(items, percent)
    quotas, remainders = np.divmod(sizes * total, items)
    quotas[np.argsort(-remainders, kind="stable")[: total - quotas.sum()]] += 1
    return np.asarray(quotas)


def meeting_floors(floors: Array, picked: Array, k: int) -> Array:
    """Quotas that give each group its floor, and the rest of k to the best of some picks that had no floors.

    `picked` holds each of those picks' groups, as places in `floors`, best first.
    """
    beyond_floor = picked[places_in_groups(picked) >= floors[picked]]
    return np.asarray(floors + np.bincount(beyond_floor[: k - floors.sum()], minlength=len(floors)))


def places_in_groups(groups: Array) -> Array:
    """How many earlier entries are of the same group."""
    order = np.argsort(groups, kind="stable")
    places = np.empty(len(groups), np.int64)
    places[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return places
