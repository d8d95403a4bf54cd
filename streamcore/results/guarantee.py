"""What a result may claim: a bound on its expected value over the optimum. docs/paper.md derives each."""

import math
from typing import Any

from streamcore.engines.coreset.steps import Tally
from streamcore.plan import Plan


def guarantee(tally: Tally, plan: Plan, exact: bool) -> dict[str, Any]:
    """`exact` says that the finish evaluated a sampled objective on all the items."""
    if reason := _why_none(tally, plan, exact):
        return {"factor": None, "assumes": f"no theorem covers {reason}"}
    options = plan.options
    epsilon = options.epsilon if options.compress == "threshold" else 0
    beta, greedy = 1 / (1 - epsilon), 1 - 1 / math.e
    # Blocks of fixed sizes are not the independent ones of Lemma 2.4; an item can displace a pick.
    delta = 0 if options.shuffle else tally.kept / max(1, tally.items)
    if tally.blocks <= 1:
        factor, assumes = (
            greedy - epsilon if plan.monotone else 1 / math.e,
            "nothing about the order of the items",
        )
    else:
        assumes = (
            "the seed is chosen independently of the items"
            if options.shuffle
            else "items arrive in random order"
        )
        if plan.monotone:
            a = greedy * (1 - delta)
            factor = a / (1 + a * (1 + beta))
        else:
            factor = max(0, 1 - tally.largest / tally.items - delta) / (1 + math.e + beta)
    return {"factor": math.floor(factor * 1000) / 1000, "assumes": assumes}


def _why_none(tally: Tally, plan: Plan, exact: bool) -> str | None:
    reasons = {
        "more than one level": tally.levels > 1,
        "constraints other than k": plan.constrained or plan.initial is not None,
        "merged streams, whose split is not known": tally.foreign,
        "core-sets smaller than k": plan.keep < plan.picks,
        "an objective that is estimated on samples": plan.sampled and not (tally.blocks <= 1 and exact),
    }
    return next((reason for reason, applies in reasons.items() if applies), None)
