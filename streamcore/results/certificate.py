"""A second pass that bounds the optimum on this very data, in any order and at any number of levels.

For a monotone objective and any S, the optimum is at most f(S) plus the k largest gains against S.
An objective may have a tighter bound of its own. For a sampled objective either would cost n², so the pass
measures the picks exactly instead.
"""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from streamcore.algorithms.problem import Problem
from streamcore.algorithms.sample import EvaluationSample, Sample
from streamcore.compute.threads import ordered_map
from streamcore.errors import InputError, phrase
from streamcore.items.batch import Batch
from streamcore.items.columns import Array
from streamcore.objectives.abilities import HasCertificate
from streamcore.plan import Plan
from streamcore.results.answer import Answer
from streamcore.results.measures import Measures
from streamcore.results.radius import with_exact_radius
from streamcore.results.result import Result

_PREFIXES = 128
"""How many prefixes of the picks are tried as S. Each needs the memory for k gains."""


def require_certifiable(plan: Plan) -> None:
    if not plan.monotone:
        raise InputError(
            phrase("{certify} needs a monotone objective, whose value never falls as picks are added"),
            "Leave it out.",
        )
    for objective in plan.objectives:
        if objective.unproven:
            problem = phrase("{certify} has no bound that allows for {}", objective.unproven)
            raise InputError(problem, "Leave it out.")
    if plan.options.until:
        problem = phrase("{certify} needs a fixed number of picks, so it cannot be used with {until}")
        raise InputError(problem, "Leave one out.")
    if plan.options.k is None and not plan.sampled and not plan.by_radius:
        raise InputError(
            phrase("{certify} needs to know the number of picks"), phrase("Pass {k}, or leave out {certify}.")
        )


def is_worth_certifying(plan: Plan) -> bool:
    """Whether `certify` gives a bound that is near the picks' value. It ignores a budget and quotas."""
    try:
        require_certifiable(plan)
    except InputError:
        return False
    only_measures = plan.by_radius or (plan.sampled and bool(plan.options.mix))
    return not plan.constrained and not only_measures


def certify(answer: Answer, batches: Iterable[Batch]) -> Result:
    """`batches` is the whole stream again. Under a budget or quotas the bound holds, but ignores them."""
    result = replace(answer.result, certified=True)
    batches = (batch for batch in batches if len(batch))
    if answer.plan.sampled:
        return _measure_exactly(answer, batches) if result.estimated and result.ids else result
    if answer.plan.by_radius:
        return with_exact_radius(result, answer.plan, answer.picks.head(len(answer.picks)), batches)
    bound = max(result.value, _bound_optimum(answer, batches))
    objective = _with_own_bound(answer.plan)
    if objective is not None and objective.always_whole and isinstance(result.value, int):
        bound = math.floor(bound * (1 + 1e-9))
    return replace(result, upper_bound=bound)


def _with_own_bound(plan: Plan) -> HasCertificate | None:
    """The objective, if it has a certificate of its own and nothing else adds to the value."""
    objective = plan.objectives[0]
    stands_alone = not plan.options.mix and plan.options.score_column is None
    return objective if stands_alone and isinstance(objective, HasCertificate) else None


def _bound_optimum(answer: Answer, batches: Iterable[Batch]) -> float:
    plan = answer.plan
    picks = _data_and_scores(answer.picks.head(len(answer.picks)))
    k = plan.options.k or plan.picks
    lengths = np.unique(np.linspace(0, len(picks), _PREFIXES + 1).astype(int))
    values = np.cumsum([0, *answer.result.gains])[lengths]
    largest = [np.empty(0) for _ in lengths]
    prices = None
    if objective := _with_own_bound(plan):
        initial = None if plan.initial is None else plan.initial.data[0]
        prices = objective.bound((answer.pool or picks).data[0], initial, k, answer.result.value)
    priced = np.empty(0)
    for batch in batches:
        problem = Problem(
            Batch.concat([picks, _data_and_scores(batch)]),
            plan,
            EvaluationSample(),
            len(picks) + 1,
            plan.memory_share_bytes,
        )
        items = np.arange(len(picks), len(picks) + len(batch))
        bounds = np.full(len(items), np.inf)
        held = 0
        for i, length in enumerate(lengths):
            problem.extend(np.arange(held, length))
            held = length
            # A gain against a shorter prefix bounds this one, so most items need not be asked again.
            least = largest[i][0] if len(largest[i]) == k else 0
            contenders = np.flatnonzero(bounds > least)
            bounds[contenders] = problem.gains(items[contenders])
            largest[i] = _keep_largest(largest[i], bounds[contenders], k)
        if prices:
            priced = _keep_largest(priced, prices.of(batch.data[0]), k)
    by_prefix = min(float(value + gains.sum()) for value, gains in zip(values, largest, strict=True))
    return min(by_prefix, prices.rest + float(priced.sum())) if prices else by_prefix


def _data_and_scores(batch: Batch) -> Batch:
    return replace(batch.bare(), score=batch.score)


def _keep_largest(held: Array, new: Array, count: int) -> Array:
    return np.sort(np.concatenate([held, new]))[-count:]


def _measure_exactly(answer: Answer, batches: Iterable[Batch]) -> Result:
    picks = answer.picks.head(len(answer.picks))
    measures, items = measure_on(batches, picks, answer.plan, answer.evaluation.extents)
    return replace(answer.result, **measures.for_result(answer.plan, items), estimated=False, certified=True)


def measure_on(
    batches: Iterable[Batch], picks: Batch, plan: Plan, extents: tuple[Array, ...]
) -> tuple[Measures, int]:
    """A sampled objective's measures of the picks, on all of these items, and how many those were."""
    picks = _data_and_scores(picks)

    def measure(batch: Batch) -> tuple[int, Measures]:
        evaluation = EvaluationSample(Sample.of(batch, plan).pieces[0].rows, extents)
        return len(batch), Measures.of(Problem(picks, plan, evaluation, None, 2**62), np.arange(len(picks)))

    # Slices small enough to hold every distance, which makes each gain exact.
    step = max(
        1,
        plan.memory_share_bytes // (4 * plan.options.threads * (len(picks) + len(plan.initial_fingerprints))),
    )
    slices = (batch[start : start + step] for batch in batches for start in range(0, len(batch), step))
    items = 0
    total = None
    for count, measures in ordered_map(measure, slices, plan.options.threads):
        items += count
        total = total.blend(measures, count / items) if total else measures
    assert total is not None
    return total, items
