"""The last step: solve on the pool of core-sets."""

from dataclasses import replace

import numpy as np

from streamcore.algorithms.cover import pick_fewest, share_reached, whole_value
from streamcore.algorithms.greedy import greedy, greedy_solutions
from streamcore.algorithms.neighbours.solving import FEW
from streamcore.algorithms.polish import polish
from streamcore.algorithms.problem import NO_PICKS, Problem, best
from streamcore.algorithms.pseudo_greedy import SURPLUS, pseudo_greedy
from streamcore.algorithms.random_greedy import needs_random_greedy, random_greedy
from streamcore.algorithms.sample import EvaluationSample, random_for, stream_sample_size
from streamcore.engines.blocks import require_enough_blocks
from streamcore.engines.core_sets import CoreSet, OwnAnswer
from streamcore.engines.coreset import pools
from streamcore.engines.holding import positions_of
from streamcore.items.batch import Batch
from streamcore.items.columns import Array
from streamcore.objectives.abilities import EstimatedOnSample
from streamcore.plan import Plan
from streamcore.results.answer import Answer
from streamcore.results.measures import Measures
from streamcore.results.picks import Picks
from streamcore.results.radius import radius_of, with_radius_bound
from streamcore.results.reporting import result_of
from streamcore.results.until import cut_short


def finish(core_set: CoreSet, plan: Plan, peak_items: int = 0) -> Answer:
    """`peak_items` is the most items that the caller has held at once, which only it can count."""
    provenance = core_set.provenance
    plan = plan.with_totals(provenance.totals)
    require_enough_blocks(provenance.blocks, provenance.items, plan)
    evaluation = (
        core_set.sample.evaluation(stream_sample_size(plan)) if core_set.sample else EvaluationSample()
    )
    pool = plan.blank
    rows = NO_PICKS
    measures = Measures(np.empty(0))
    exact = True
    estimated = any(len(matrix) < provenance.items for matrix in evaluation.rows)
    recalled = None
    if len(core_set):
        pool, places = core_set.pool()
        own = _own_solutions(core_set, places)
        recalled = _own_answer(core_set, pool, plan)
        if recalled:
            rows = positions_of(recalled.keys, pool.keys)
            shares = (
                None if recalled.weights is None else recalled.weights / plan.total_weight(provenance.items)
            )
            measures = Measures(recalled.gains, recalled.loss, shares, reached=recalled.reached)
            estimated = recalled.estimated
            exact = False
        elif _by_neighbours(core_set, pool, plan, evaluation):
            rows, measures, exact_on_sample = pools.solve_pool(core_set, pool, own, evaluation, plan)
            estimated = estimated or not exact_on_sample
            exact = False
        else:
            rows, measures, exact = _picks(pool, own, plan, evaluation)
    samples = iter(evaluation.rows)
    examples = tuple(
        next(samples, column) if isinstance(each, EstimatedOnSample) else column
        for each, column in zip(plan.objectives, pool.data, strict=True)
    )
    named = replace(pool, data=(), records=None)[rows]
    peak_items = max(peak_items, len(core_set))
    result = result_of(named, measures, provenance, plan, examples, estimated, exact, peak_items)
    result = with_radius_bound(result, plan, core_set.reach) if plan.by_radius else result
    answer = Answer(result, plan, Picks.of(pool, rows), evaluation, core_set.random_baseline, pool)
    return answer if recalled else cut_short(answer)


def _own_answer(core_set: CoreSet, pool: Batch, plan: Plan) -> OwnAnswer | None:
    """For a radius, greedy finds the same picks again, and with them the bound that the core-set allows."""
    own = core_set.own_answer
    if own and own.answers(plan) and not plan.by_radius and np.isin(own.keys, pool.keys).all():
        return own
    return None


def _by_neighbours(core_set: CoreSet, pool: Batch, plan: Plan, evaluation: EvaluationSample) -> bool:
    """Plain greedy knows only the sample, and would thin it to make every distance fit in the memory."""
    if not plan.by_neighbours or not len(pool):
        return False
    sampled = len(evaluation.rows[0])
    affordable = min(FEW**2, 3 * plan.memory_share_bytes // 4)
    return len(pool) * sampled > affordable or pools.trust_in_sample(plan, sampled, core_set.items) < 1


def _picks(
    pool: Batch, own: list[Array], plan: Plan, evaluation: EvaluationSample
) -> tuple[Array, Measures, bool]:
    """The picks, ordered so that their gains fall, and whether they were chosen on the whole sample."""
    surplus = SURPLUS if plan.options.finish == "pseudo-greedy" else 0
    problem = Problem(pool, plan, evaluation, plan.options.k, 3 * plan.memory_share_bytes, surplus)
    if plan.covers:
        whole = whole_value(problem)
        order = pick_fewest(problem, (plan.options.until or 1) * whole)
        measures = Measures.of(problem, order)
        return order, replace(measures, reached=share_reached(measures.gains, whole)), True
    if plan.by_radius:
        solution = greedy(problem)
        return solution.picks, Measures(solution.gains, radius=radius_of(problem)), True
    rows = np.sort(_solve(problem, own, surplus))
    if not len(rows):
        return rows, Measures(np.empty(0)), True
    if problem.sees_all:
        order = greedy(problem, among=rows).picks
        return order, Measures.of(problem, order), True
    # The whole sample is affordable on so few items.
    del problem
    problem = Problem(
        replace(pool, records=None)[rows], plan, evaluation, len(rows), 3 * plan.memory_share_bytes
    )
    order = greedy(problem).picks
    return rows[order], Measures.of(problem, order), False


def _solve(problem: Problem, own: list[Array], surplus: int) -> Array:
    pool = problem.items
    plan = problem.plan
    options = problem.plan.options
    k = problem.plan.options.k
    solutions = greedy_solutions(problem)
    # Theorem 2.5 needs each block's own solution among the candidates.
    solutions += [problem.solution(picks[:k]) for picks in own]
    if not plan.monotone and not plan.constrained and needs_random_greedy(problem, best(solutions).value):
        solutions.append(random_greedy(problem, random_for(pool, plan)))
    if options.finish == "pseudo-greedy":
        first = own[0] if own else greedy(problem, min(plan.keep, problem.size + surplus)).picks
        solutions += pseudo_greedy(problem, first, problem.size, random_for(pool, plan))
    solution = best(solutions)
    if options.finish == "polish":
        solution = best([solution, polish(problem, solution)])
    elif len(solution.picks) < problem.size:
        solution = best([greedy(problem, start=solution.picks), solution])
    return solution.picks


def _own_solutions(core_set: CoreSet, places: Array) -> list[Array]:
    """As positions in the pool, in an order that does not depend on the order of the merges."""
    starts = np.cumsum([0, *(len(part.items) for part in core_set.parts)])
    found = [
        places[start + picks]
        for start, part in zip(starts, core_set.parts, strict=False)
        for picks in part.solutions
    ]
    return sorted((picks for picks in found if len(picks)), key=lambda picks: picks.tolist())
