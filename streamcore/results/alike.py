"""How many items are like each pick, for an objective that `counts_alike` without a sample.

An item that a core-set drops hands its count to the kept item most like it, at every level.
"""

import numpy as np

from streamcore.errors import phrase
from streamcore.items.batch import Batch
from streamcore.items.columns import Array
from streamcore.plan import Plan

_ALIKE = 0.25
_WORTH_A_NOTICE = 0.1


def counts_alike(plan: Plan) -> bool:
    return len(plan.objectives) == 1 and plan.objectives[0].counts_alike


def handed_over(items: Batch, counts: Array | None, kept: Array, plan: Plan) -> Array:
    """What each of the `kept` items stands for, if each item stood for its count, or for itself alone."""
    if not len(kept):
        return np.empty(0)
    nearest, _ = plan.objectives[0].nearest_picks(items.data[0], kept)
    return np.bincount(nearest, counts, len(kept)).astype(float)


def weighed(items: Batch, counts: Array, picks: Array, plan: Plan) -> tuple[Array, list[str]]:
    """The share of the stream that each pick stands for, and a notice if much of it is like none of them."""
    nearest, likeness = plan.objectives[0].nearest_picks(items.data[0], picks)
    shares, unlike = np.bincount(nearest, counts, len(picks)) / counts.sum(), counts[likeness < _ALIKE].sum()
    if unlike < _WORTH_A_NOTICE * counts.sum():
        return shares, []
    return shares, [
        phrase(
            "about {:.0%} of the lines are unlike every pick, so some kinds are missing, and their lines "
            "inflate the weights of others. Raise {k}, or ignore names with {params:mask=PATTERN}.",
            unlike / counts.sum(),
        )
    ]
