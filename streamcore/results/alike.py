"""How many items are like each pick, for an objective that `CountsMembers` without a sample.

An item that a core-set drops hands its count to the kept item most like it, at every level.
"""

import numpy as np

from streamcore.errors import phrase
from streamcore.items.batch import Batch
from streamcore.items.columns import Array
from streamcore.objectives.abilities import CountsMembers
from streamcore.plan import Plan

_ALIKE = 0.25
_WORTH_A_NOTICE = 0.1
_MANY_KINDS = 200


def counts_members(plan: Plan) -> bool:
    return len(plan.objectives) == 1 and isinstance(plan.objectives[0], CountsMembers)


def reassign_counts(items: Batch, counts: Array | None, kept: Array, plan: Plan) -> Array:
    """What each of the `kept` items stands for, if each item stood for its count, or for itself alone."""
    if not len(kept):
        return np.empty(0)
    return _count_members(items, counts, kept, plan)[0]


def _count_members(items: Batch, counts: Array | None, kept: Array, plan: Plan) -> tuple[Array, Array]:
    """Each kept item's count, and each item's likeness to the nearest kept or initial item.

    An item that is nearest to an initial item counts for no pick.
    """
    known = items.bare() if plan.initial is None else Batch.concat([items.bare(), plan.initial])
    rivals = np.append(kept, np.arange(len(items), len(known)))
    nearest, likeness = CountsMembers.of(plan.objectives[0]).nearest_picks(known.data[0], rivals)
    totals = np.bincount(nearest[: len(items)], counts, len(rivals))
    return totals[: len(kept)].astype(float), likeness[: len(items)]


def pick_counts(items: Batch, counts: Array, picks: Array, plan: Plan, seen: int) -> tuple[Array, list[str]]:
    """Each pick's share of the `seen` items, and a notice if many of them are like no pick."""
    weights, likeness = _count_members(items, counts, picks, plan)
    # With initial items, the counts lack those that were nearest to one.
    total = counts.sum() if plan.initial is None else seen * plan.options.multiplicity
    shares = weights / total
    unmatched = counts[likeness < _ALIKE].sum()
    if plan.options.until and len(picks) > _MANY_KINDS:
        return shares, [phrase("if many picks differ only in a name, ignore it with {params:mask=PATTERN}.")]
    if unmatched < _WORTH_A_NOTICE * total:
        return shares, []
    return shares, [
        phrase(
            "about {:.0%} of the lines are unlike every pick, so some kinds are missing, and their lines "
            "inflate the weights of others. Raise {k}, or ignore names with {params:mask=PATTERN}.",
            unmatched / total,
        )
    ]
