"""What can be said of the radius: the greatest distance from an item of the stream to its nearest pick.

Let r be the radius among the pool. The picks and the pool's farthest item are all r or more apart, so no k
picks have a radius below r/2. And every item that was dropped is within the core-sets' reach of the pool.
"""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from streamcore.algorithms.problem import Problem
from streamcore.algorithms.sample import EvaluationSample
from streamcore.compute.threads import ordered_map
from streamcore.items.batch import Batch
from streamcore.objectives.abilities import JudgedByRadius
from streamcore.plan import Plan
from streamcore.results.result import Result


def radius_of(problem: Problem) -> float:
    """Of the picks that the problem's oracle holds, among its items."""
    return JudgedByRadius.of(problem.plan.objectives[0]).radius(problem.parts[0])


def radius_on(batches: Iterable[Batch], picks: Batch, plan: Plan) -> float:
    def measure(batch: Batch) -> float:
        items = Batch.concat([picks.bare(), batch.bare()])
        problem = Problem(items, without_quotas, EvaluationSample(), len(picks), plan.memory_share_bytes)
        problem.extend(np.arange(len(picks)))
        return radius_of(problem)

    without_quotas = replace(
        plan, options=replace(plan.options, k=len(picks) or 1, per_group=None, group_column=None)
    )
    return max(ordered_map(measure, batches, plan.options.threads), default=0.0)


def with_radius_bound(result: Result, plan: Plan, reach: float) -> Result:
    """For a result whose radius was measured on the pool."""
    within = result.radius or 0.0
    return _add_guarantee(replace(result, radius=within, estimated=reach > 0), plan, within, within + reach)


def with_exact_radius(result: Result, plan: Plan, picks: Batch, batches: Iterable[Batch]) -> Result:
    if not result.estimated:
        return result
    return with_measured_radius(result, plan, radius_on(batches, picks, plan))


def with_measured_radius(result: Result, plan: Plan, radius: float) -> Result:
    """`radius` was measured on every item."""
    return _add_guarantee(replace(result, radius=radius, estimated=False), plan, result.radius or 0.0, radius)


def _add_guarantee(result: Result, plan: Plan, within_pool: float, bound: float) -> Result:
    factor = None
    if plan.constrained:
        assumes = "no theorem covers quotas"
    elif bound and not within_pool:
        assumes = "no theorem covers core-sets that hold no more than the picks"
    else:
        # Twice the ratio, rounded up to two decimals.
        factor = math.ceil(200 * bound / within_pool - 1e-3) / 100 if bound else 2.0
        assumes = "nothing about the order of the items"
    return replace(result, radius_bound=bound, guarantee={"factor": factor, "assumes": assumes})
