"""What the last step must know of the weights and scores of a whole stream."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from streamcore.items.batch import Batch
from streamcore.items.columns import Array
from streamcore.items.packing import StoredForm

_LEAST_WEIGHT = 1e-12
"""As a share of the mean. It spares the algorithms the case in which nothing near a pick has any weight."""


class Totals(NamedTuple):
    """A stream with no weights and no negative score has None in their place, and stores nothing more."""

    weight: float
    """The sum of the weights. It is 0 if the items have none."""
    least_score: float
    """The lowest score, or 0 if none is negative."""

    @staticmethod
    def of(batch: Batch) -> "Totals | None":
        least_score = 0.0 if batch.score is None else float(batch.score.min(initial=0))
        if batch.weight is None:
            return Totals(0.0, least_score) if least_score else None
        return Totals(float(batch.weight.sum()), least_score)

    @staticmethod
    def merge(parts: Iterable["Totals | None"]) -> "Totals | None":
        known = [part for part in parts if part]
        if not known:
            return None
        return Totals(sum(part.weight for part in known), min(part.least_score for part in known))


TOTALS = StoredForm(Totals, "weight least_score")


def member_weights(items: Batch) -> Array:
    """What each item counts as, among the members of a core-set's item. None is quite 0."""
    if items.weight is None:
        return np.ones(len(items))
    mean = float(items.weight.mean())
    return relative_weights(items.weight) * (mean or 1e-100)


def relative_weights(weights: Array, mean: float | None = None) -> Array:
    """The weights over their mean, or over that of the stream which they come from."""
    mean = float(weights.mean()) if mean is None else mean
    return np.maximum(weights / mean, _LEAST_WEIGHT) if mean else np.ones(len(weights))


def draw_by_weight(weights: Array, count: int) -> tuple[Array, Array]:
    """At most `count` places, evenly spaced by weight, and the weight that each of them then stands for."""
    running = np.cumsum(weights)
    step = running[-1] / count
    places, times = np.unique(np.searchsorted(running, (np.arange(count) + 0.5) * step), return_counts=True)
    return places, times * step
