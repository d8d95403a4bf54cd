"""A second pass that bounds the optimum on this very data, in any order and at any number of levels.

For a monotone objective and any S, the optimum is at most f(S) plus the k largest gains against S.
An objective may have a tighter bound of its own. That of `exemplars` is on the loss, and is in `loss_bound`.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import reduce

import numpy as np

from streamcore.algorithms.problem import Problem
from streamcore.algorithms.sample import EvaluationSample, sampled_columns
from streamcore.compute.threads import ordered_map
from streamcore.errors import InputError, phrase
from streamcore.items.batch import Batch
from streamcore.items.columns import Array
from streamcore.items.totals import relative_weights
from streamcore.objectives.abilities import HasCertificate
from streamcore.plan import Plan
from streamcore.results.answer import Answer, Progress, no_progress
from streamcore.results.loss_bound.proof import (
    Keep,
    KeptStream,
    bound_loss,
    has_loss_bound,
    in_memory,
    why_unaffordable,
)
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
    """Whether `certify` gives a close bound. A bound on the value ignores a budget and quotas."""
    try:
        require_certifiable(plan)
    except InputError:
        return False
    return has_loss_bound(plan) or not (plan.constrained or plan.by_radius or plan.sampled)


def certify(
    answer: Answer, batches: Iterable[Batch], keep: Keep = in_memory, progress: Progress = no_progress
) -> Result:
    """`batches` is the whole stream again. Under a budget or quotas `upper_bound` holds, but ignores them."""
    plan = answer.plan
    result = replace(answer.result, certified=True)
    batches = (batch for batch in batches if len(batch))
    if plan.sampled and not result.ids:
        return result
    picks = answer.picks.head(len(answer.picks))
    if plan.sampled:
        return _certify_loss(result, picks, plan, answer.evaluation.extents, batches, keep, progress)
    if plan.by_radius:
        return with_exact_radius(result, plan, picks, batches)
    return replace(result, upper_bound=bound_value(picks, result.gains, answer.pool, plan, batches))


def _certify_loss(
    result: Result,
    picks: Batch,
    plan: Plan,
    extents: tuple[Array, ...],
    batches: Iterable[Batch],
    keep: Keep,
    progress: Progress,
) -> Result:
    """The picks are measured on every item, and then compared with the best possible."""
    kept = None
    if has_loss_bound(plan):
        if notice := why_unaffordable(plan, result.items):
            result = replace(result, notices=[*result.notices, notice])
        else:
            kept = KeptStream.of(batches, plan, keep)
            batches = kept.batches()
    if result.estimated:
        progress("measuring", 0, None)
        measures, items = measure_on(batches, picks, plan, extents)
        result = replace(result, **measures.for_result(plan, items), estimated=False)
    # A reading that was cut short proves nothing.
    if kept is None or len(kept.weights) != result.items:
        return result
    assert result.loss is not None
    bound = bound_loss(kept, plan, len(picks), extents[0], progress)
    return replace(result, loss_bound=min(result.loss, bound))


def bound_value(
    picks: Batch, gains: list[float], pool: Batch | None, plan: Plan, batches: Iterable[Batch]
) -> float:
    """A value that no k items can beat. `pool` holds items that the best picks are likely to be among."""
    bound = ValueBound(picks, gains, pool, plan)
    return bound.conclude([bound.scan(batches)])


def _with_own_bound(plan: Plan) -> HasCertificate | None:
    """The objective, if it has a certificate of its own and nothing else adds to the value."""
    objective = plan.objectives[0]
    stands_alone = not plan.options.mix and plan.options.score_column is None
    return objective if stands_alone and isinstance(objective, HasCertificate) else None


class ValueBound:
    """The work of `bound_value`. Parts of the stream may be scanned apart from each other."""

    def __init__(self, picks: Batch, gains: list[float], pool: Batch | None, plan: Plan) -> None:
        self._picks = _data_and_scores(picks)
        self._gains = gains
        self._plan = plan
        self._k = plan.options.k or plan.picks
        self._lengths = np.unique(np.linspace(0, len(picks), _PREFIXES + 1).astype(int))
        self._prices = None
        if objective := _with_own_bound(plan):
            initial = None if plan.initial is None else plan.initial.data[0]
            self._prices = objective.bound((pool or picks).data[0], initial, self._k, sum(gains))

    def scan(self, batches: Iterable[Batch]) -> list[Array]:
        """The items' k largest gains against each prefix of the picks, and last their k largest prices."""
        picks = self._picks
        k = self._k
        largest = [np.empty(0) for _ in self._lengths]
        priced = np.empty(0)
        for batch in batches:
            problem = Problem(
                Batch.concat([picks, _data_and_scores(batch)]),
                self._plan,
                EvaluationSample(),
                len(picks) + 1,
                self._plan.memory_share_bytes,
            )
            items = np.arange(len(picks), len(picks) + len(batch))
            bounds = np.full(len(items), np.inf)
            held = 0
            for i, length in enumerate(self._lengths):
                problem.extend(np.arange(held, length))
                held = length
                # A gain against a shorter prefix bounds this one, so most items need not be asked again.
                least = largest[i][0] if len(largest[i]) == k else 0
                contenders = np.flatnonzero(bounds > least)
                bounds[contenders] = problem.gains(items[contenders])
                largest[i] = _keep_largest(largest[i], bounds[contenders], k)
            if self._prices:
                priced = _keep_largest(priced, self._prices.of(batch.data[0]), k)
        return [*largest, priced]

    def conclude(self, scans: Iterable[list[Array]]) -> float:
        """The bound, from scans that together cover the stream."""
        *largest, priced = reduce(self._merge, scans)
        values = np.cumsum([0, *self._gains])[self._lengths]
        bound = min(float(value + best.sum()) for value, best in zip(values, largest, strict=True))
        if self._prices:
            bound = min(bound, self._prices.rest + float(priced.sum()))
        value = sum(self._gains)
        bound = max(value, bound)
        objective = _with_own_bound(self._plan)
        if objective is not None and objective.always_whole and isinstance(value, int):
            return math.floor(bound * (1 + 1e-9))
        return bound

    def _merge(self, scan: list[Array], other: list[Array]) -> list[Array]:
        return [_keep_largest(ours, theirs, self._k) for ours, theirs in zip(scan, other, strict=True)]


def _data_and_scores(batch: Batch) -> Batch:
    return replace(batch.bare(), score=batch.score)


def _keep_largest(held: Array, new: Array, count: int) -> Array:
    return np.sort(np.concatenate([held, new]))[-count:]


def measure_on(
    batches: Iterable[Batch], picks: Batch, plan: Plan, extents: tuple[Array, ...]
) -> tuple[Measures, int]:
    """A sampled objective's measures of the picks, on all of these items, and how many those were."""
    picks = _data_and_scores(picks)

    def measure(batch: Batch) -> tuple[int, float, Measures]:
        weights = np.ones(len(batch)) if batch.weight is None else batch.weight
        evaluation = EvaluationSample(sampled_columns(batch, plan), extents, relative_weights(weights))
        measures = Measures.of(Problem(picks, plan, evaluation, None, 2**62), np.arange(len(picks)))
        return len(batch), float(weights.sum()), measures

    # Slices small enough to hold every distance, which makes each gain exact.
    step = max(
        1,
        plan.memory_share_bytes // (4 * plan.options.threads * (len(picks) + len(plan.initial_fingerprints))),
    )
    slices = (batch[start : start + step] for batch in batches for start in range(0, len(batch), step))
    items = 0
    total = None
    weight_so_far = 0.0
    for count, weight, measures in ordered_map(measure, slices, plan.options.threads):
        items += count
        weight_so_far += weight
        total = total.blend(measures, weight / weight_so_far) if total and weight_so_far else measures
    assert total is not None
    return total, items
