"""A second pass that bounds the optimum on this very data, in any order and at any number of levels.

For a monotone objective and any S, the optimum is at most f(S) plus the k largest gains against S.
For coverage there is a tighter bound by prices. For a sampled objective either would cost n², so the pass
measures the picks exactly instead.
"""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from streamcore.algorithms.problem import Problem
from streamcore.algorithms.sample import Basis, Sample
from streamcore.compute.threads import ordered_map
from streamcore.engines.coreset.finish import Answer
from streamcore.errors import InputError, phrase
from streamcore.items.batch import Batch
from streamcore.items.columns import Array
from streamcore.objectives.sparse.coverage import Coverage
from streamcore.objectives.sparse.coverage_bound import Prices
from streamcore.plan import Plan
from streamcore.results.measures import Measures
from streamcore.results.result import Result

_PREFIXES = 128
"""Each prefix of the picks that is tried as S holds k gains, so for large k only so many are."""


def require_certifiable(plan: Plan) -> None:
    if not plan.monotone:
        raise InputError(
            phrase("{certify} needs a monotone objective, since its bound fails for others"), "Leave it out."
        )
    if plan.options.k is None and not plan.sampled:
        raise InputError(
            phrase("{certify} bounds what k items can be worth"), phrase("Pass {k} as well, or leave it out.")
        )


def certify(answer: Answer, batches: Iterable[Batch]) -> Result:
    """`batches` is the whole stream again. Under a budget or quotas the bound holds, but ignores them."""
    result = replace(answer.result, certified=True)
    batches = (batch for batch in batches if len(batch))
    if answer.plan.sampled:
        return _measured(answer, batches) if result.estimated and result.ids else result
    bound = max(result.value, _bound(answer, batches))
    if isinstance(result.value, int) and _counts(answer.plan):
        bound = math.floor(bound * (1 + 1e-9))
    return replace(result, upper_bound=bound)


def _counts(plan: Plan) -> bool:
    """Whether every selection's value is a whole number."""
    return plan.describe() == {"name": "coverage", "params": {}} and plan.options.score_column is None


def _bound(answer: Answer, batches: Iterable[Batch]) -> float:
    plan, picks = answer.plan, _plain(answer.picks)
    k = plan.options.k or plan.picks
    lengths = np.unique(np.linspace(0, len(picks), _PREFIXES + 1).astype(int))
    values = np.cumsum([0, *answer.result.gains])[lengths]
    largest = [np.empty(0) for _ in lengths]
    alone = len(plan.objectives) == 1 and not plan.options.mix and plan.options.score_column is None
    prices = Prices(answer) if alone and isinstance(plan.objectives[0], Coverage) else None
    priced = np.empty(0)
    for batch in batches:
        problem = Problem(Batch.concat([picks, _plain(batch)]), plan, Basis(), len(picks) + 1, plan.share)
        items = np.arange(len(picks), len(picks) + len(batch))
        bounds, held = np.full(len(items), np.inf), 0
        for i, length in enumerate(lengths):
            problem.extend(np.arange(held, length))
            held = length
            # A gain against a shorter prefix bounds this one, so most items need not be asked again.
            contenders = np.flatnonzero(bounds > (largest[i][0] if len(largest[i]) == k else 0))
            bounds[contenders] = problem.gains(items[contenders])
            largest[i] = _largest(largest[i], bounds[contenders], k)
        if prices:
            priced = _largest(priced, prices.of(batch), k)
    by_prefix = min(float(value + gains.sum()) for value, gains in zip(values, largest, strict=True))
    return min(by_prefix, prices.rest + float(priced.sum())) if prices else by_prefix


def _plain(batch: Batch) -> Batch:
    return replace(batch.bare(), score=batch.score)


def _largest(held: Array, new: Array, count: int) -> Array:
    return np.sort(np.concatenate([held, new]))[-count:]


def _measured(answer: Answer, batches: Iterable[Batch]) -> Result:
    plan, picks = answer.plan, _plain(answer.picks)

    def measure(batch: Batch) -> tuple[int, Measures]:
        basis = Basis(Sample.of(batch, plan).pieces[0].rows, answer.basis.extents)
        return len(batch), Measures.of(Problem(picks, plan, basis, None, 2**62), np.arange(len(picks)))

    # Slices small enough to hold every distance, which makes each gain exact.
    step = max(1, plan.share // (4 * plan.options.threads * (len(picks) + len(plan.initial_fingerprints))))
    slices = (batch[start : start + step] for batch in batches for start in range(0, len(batch), step))
    items, gains, loss, shares = 0, np.zeros(len(picks)), 0.0, np.zeros(len(picks))
    for count, measures in ordered_map(measure, slices, plan.options.threads):
        assert measures.loss is not None and measures.shares is not None
        items += count
        gains += count * measures.gains
        loss += count * measures.loss
        shares += count * measures.shares
    exact = Measures(gains / items, loss / items, shares / items).for_result(plan, items)
    return replace(answer.result, **exact, estimated=False, certified=True)
