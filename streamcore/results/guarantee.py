"""What a result may claim: a bound on its expected value over the optimum. See docs/internals/paper.md."""

import math
from typing import Any, NamedTuple

from streamcore.items.totals import Totals
from streamcore.plan import Plan

RANDOM_ORDER = "items arrive in random order"


class Provenance(NamedTuple):
    """How a core-set came about, which decides what its answer may claim."""

    items: int = 0
    blocks: int = 0
    largest: int = 0
    """The items of the largest block."""
    kept: int = 0
    """The sum of min(k′, size) over the blocks."""
    levels: int = 1
    foreign: bool = False
    """Whether it joins streams whose split we do not know."""
    totals: Totals | None = None

    def __add__(self, other: Any) -> "Provenance":
        return Provenance(
            self.items + other.items,
            self.blocks + other.blocks,
            max(self.largest, other.largest),
            self.kept + other.kept,
            max(self.levels, other.levels),
            self.foreign or other.foreign,
            Totals.merge([self.totals, other.totals]),
        )


def guarantee(provenance: Provenance, plan: Plan, exact: bool) -> dict[str, Any]:
    """`exact` says that the finish evaluated a sampled objective on all the items."""
    if reason := _why_none(provenance, plan, exact):
        return {"factor": None, "assumes": f"no theorem covers {reason}"}
    options = plan.options
    epsilon = options.epsilon if options.compress == "threshold" else 0
    beta = 1 / (1 - epsilon)
    greedy = 1 - 1 / math.e
    # Blocks of fixed sizes are not the independent ones of Lemma 2.4; an item can displace a pick.
    delta = 0 if options.shuffle else provenance.kept / max(1, provenance.items)
    if provenance.blocks <= 1:
        factor = greedy - epsilon if plan.monotone else 1 / math.e
        assumes = "nothing about the order of the items"
    else:
        assumes = "the seed is chosen independently of the items" if options.shuffle else RANDOM_ORDER
        if plan.monotone:
            a = greedy * (1 - delta)
            factor = a / (1 + a * (1 + beta))
        else:
            factor = max(0, 1 - provenance.largest / provenance.items - delta) / (1 + math.e + beta)
    return {"factor": math.floor(factor * 1000) / 1000, "assumes": assumes}


def _why_none(provenance: Provenance, plan: Plan, exact: bool) -> str | None:
    reasons = {
        "more than one level": provenance.levels > 1,
        "constraints other than k": plan.constrained or plan.initial is not None,
        **{objective.unproven: True for objective in plan.objectives if objective.unproven},
        "merged streams, whose split is not known": provenance.foreign,
        "core-sets smaller than k": plan.keep < plan.picks,
        "an objective that is estimated on samples": plan.sampled and not (provenance.blocks <= 1 and exact),
    }
    return next((reason for reason, applies in reasons.items() if applies), None)
