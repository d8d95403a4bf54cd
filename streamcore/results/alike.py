"""How many items are like each pick, for an objective that `counts_alike` without a sample.

An item that a core-set drops hands its count to the kept item most like it, at every level.
"""

import numpy as np

from streamcore.items.batch import Batch
from streamcore.items.columns import Array
from streamcore.plan import Plan


def counts_alike(plan: Plan) -> bool:
    return len(plan.objectives) == 1 and plan.objectives[0].counts_alike


def handed_over(items: Batch, counts: Array | None, kept: Array, plan: Plan) -> Array:
    """What each of the `kept` items stands for, if each item stood for its count, or for itself alone."""
    if not len(kept):
        return np.empty(0)
    nearest = plan.objectives[0].nearest_picks(items.data[0], kept)
    return np.bincount(nearest, counts, len(kept)).astype(float)
