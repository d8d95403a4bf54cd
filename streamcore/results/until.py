"""`until` for picks that stand for other items: the first of them that take away a share of the loss."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from streamcore.algorithms.cover import count_to_reach, share_reached
from streamcore.compute.distances import nearest
from streamcore.items.batch import Batch
from streamcore.items.columns import Array
from streamcore.objectives.dense.vectors import VectorObjective
from streamcore.results.answer import Answer
from streamcore.results.measures import Measures
from streamcore.results.notices import shortfall
from streamcore.results.picks import Picks


def cut_short(answer: Answer) -> Answer:
    """The loss starts as that of one pick, or of the initial items. Other answers are left as they are."""
    result = answer.result
    plan = answer.plan
    if plan.options.until is None or result.loss is None or not result.ids:
        return answer
    # Without initial items, the first pick gains a constant, which is no part of the loss.
    skipped = 1 if plan.initial is None else 0
    gains = np.array(result.gains, float)
    whole = gains[skipped:].sum() + result.loss
    count = max(1, skipped + count_to_reach(gains[skipped:], plan.options.until * whole))
    picks = _take_first(answer.picks, count)
    loss = result.loss + math.fsum(gains[count:])
    reached = share_reached(gains[skipped:count], whole)
    shares = _reassign_weights(answer, picks) / plan.total_weight(result.items)
    costs = (cost for batch in picks if batch.cost is not None for cost in batch.cost)
    result = replace(
        result,
        **Measures(gains[:count], loss, shares, reached=reached).for_result(plan, result.items),
        ids=result.ids[:count],
        guarantee={"factor": None, "assumes": "no theorem covers constraints other than k"},
        cost=result.cost and float(f"{math.fsum(costs):.15g}"),
    )
    result.notices.extend(shortfall(result, plan))
    return replace(answer, result=result, picks=picks)


def _take_first(picks: Picks, count: int) -> Picks:
    def batches() -> Iterator[Batch]:
        left = count
        for batch in picks:
            yield batch[:left]
            left -= len(batch)
            if left <= 0:
                break

    return Picks(count, picks.blank, batches)


def _reassign_weights(answer: Answer, kept: Picks) -> Array:
    """A pick that is dropped hands the items that it stood for to the nearest one that stays."""
    plan = answer.plan
    weights = np.array(answer.result.weights, float)
    start = 0
    objective = VectorObjective.of(plan.objectives[0])
    space, _ = objective.space(answer.evaluation.rows[0], answer.evaluation.extents[0])
    remaining = np.concatenate([batch.vectors for batch in (*kept, plan.initial) if batch])
    totals = np.append(weights[: len(kept)], np.zeros(len(remaining) - len(kept)))
    for batch in answer.picks:
        dropped = batch.vectors[max(0, len(kept) - start) :]
        start = start + len(batch)
        if len(dropped):
            found, _ = nearest(space, remaining, dropped, 1, plan.options.threads)
            np.add.at(totals, found[:, 0], weights[start - len(dropped) : start])
    return totals[: len(kept)]
