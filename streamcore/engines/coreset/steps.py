"""The first two of the three steps, `compress` and `merge`, and `promote` for further levels."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from streamcore.algorithms.cover import covers
from streamcore.algorithms.greedy import greedy_solutions
from streamcore.algorithms.neighbours.solving import FEW
from streamcore.algorithms.problem import Problem
from streamcore.algorithms.sample import (
    EvaluationSample,
    Sample,
    baseline_size,
    block_sample_size,
    random_baseline,
    random_for,
    stream_sample_size,
)
from streamcore.algorithms.small_core_set import small_core_set
from streamcore.algorithms.threshold import threshold_greedy
from streamcore.engines.core_sets import CoreSet, CoreSetPart
from streamcore.engines.coreset import pools
from streamcore.items.batch import Batch
from streamcore.items.totals import Totals, member_weights
from streamcore.plan import Plan
from streamcore.results.guarantee import Provenance
from streamcore.results.measures import Measures
from streamcore.results.radius import radius_of


def compress(block: Batch, plan: Plan, seen: int = 0) -> CoreSet:
    """A block's core-set. If the stream is known to hold at least `seen` items, less sample is kept."""
    if not len(block):
        return CoreSet()
    block = block.in_tie_order()
    sample = Sample.of(block, plan) if plan.sampled else None
    if sample and plan.by_neighbours and len(block) > FEW // 4:
        kept = pools.compress_block(block, sample.extents[0], plan)
    else:
        evaluation = sample.evaluation(block_sample_size(plan)) if sample else EvaluationSample()
        size = plan.options.k if plan.constrained or plan.options.compress == "sample" else plan.keep
        problem = Problem(block, plan, evaluation, size, plan.memory_share_bytes)
        kept = _keep(problem, plan.options.compress, float(member_weights(block).sum()))
    seen = max(seen, len(block))
    sample = sample and sample.thin(stream_sample_size(plan), seen)
    return _core_set(kept, block, sample, plan, seen)


def keep_whole(block: Batch, plan: Plan) -> CoreSet:
    """For a stream that is all one block, which `finish` can then solve on directly."""
    if not len(block):
        return CoreSet()
    block = block.in_tie_order()
    kept = CoreSetPart(block, (), member_weights(block) if plan.sampled else None)
    return _core_set(kept, block, Sample.of(block, plan) if plan.sampled else None, plan, len(block))


def merge(core_sets: Sequence[CoreSet], plan: Plan) -> CoreSet:
    """Their union. Nothing is dropped but sample, so neither order nor grouping changes the answer."""
    samples = [core_set.sample for core_set in core_sets if core_set.sample]
    # A baseline from only some of the streams would be no random sample of them all.
    seen = [core_set.random_baseline for core_set in core_sets if core_set.provenance.items]
    runs = [core_set for core_set in core_sets if core_set.items]
    return CoreSet(
        tuple(part for core_set in core_sets for part in core_set.parts),
        sum((core_set.provenance for core_set in core_sets), Provenance()),
        Sample.merge(samples, stream_sample_size(plan)) if samples else None,
        random_baseline([*filter(None, seen)], plan) if seen and all(seen) else None,
        runs[0].own_answer if len(runs) == 1 else None,
    )


def promote(core_set: CoreSet, plan: Plan, level: int) -> CoreSet:
    """Compress merged core-sets as a block would be, into one core-set of `level`, counted from 1."""
    provenance = core_set.provenance._replace(levels=max(level, core_set.provenance.levels))
    if not len(core_set):
        return replace(core_set, provenance=provenance)
    pool, places = core_set.pool()
    if plan.by_neighbours and len(pool) > FEW // 4:
        return replace(core_set, parts=(pools.compress_level(core_set, plan),), provenance=provenance)
    evaluation = EvaluationSample()
    count = 0
    if plan.sampled:
        # The picks stand in for the items that they represent: each is drawn as often as it deserves.
        running = np.cumsum(core_set.counts(places))
        count = running[-1]
        draws = block_sample_size(plan)
        steps = random_for(pool, plan).permutation(draws) + 0.5
        drawn = np.minimum(np.searchsorted(running, steps * count / draws), len(pool) - 1)
        whole = Sample.of(pool, plan)
        evaluation = EvaluationSample(whole.pieces[0].take(drawn).rows, whole.extents)
    size = plan.options.k if plan.constrained else max(plan.keep, plan.picks)
    method = "threshold" if plan.options.compress == "threshold" else "greedy"
    kept = _keep(Problem(pool, plan, evaluation, size, plan.memory_share_bytes), method, count)
    kept = kept._replace(reach=kept.reach + core_set.reach) if kept.reach is not None else kept
    return replace(core_set, parts=(kept,), provenance=provenance)


def _keep(problem: Problem, method: str, member_counts: float) -> CoreSetPart:
    if method == "threshold":
        solutions = [threshold_greedy(problem)]
    elif method == "sample":
        solutions = [small_core_set(problem, random_for(problem.items, problem.plan))]
    elif problem.plan.covers:
        solutions = covers(problem)
    else:
        solutions = [solution.picks for solution in greedy_solutions(problem)]
    rows = np.unique(np.concatenate(solutions))
    shares = Measures.of(problem, solutions[0]).shares if problem.plan.sampled else None
    weights = np.full(len(rows), member_counts / max(1, len(rows))) if problem.plan.sampled else None
    if shares is not None:
        weights = np.bincount(solutions[0], shares, len(problem.items))[rows] * member_counts
    reach = radius_of(problem) if problem.plan.by_radius else None
    return CoreSetPart(
        problem.items[rows], tuple(np.searchsorted(rows, picks) for picks in solutions), weights, reach
    )


def _core_set(kept: CoreSetPart, block: Batch, sample: Sample | None, plan: Plan, seen: int) -> CoreSet:
    provenance = Provenance(len(block), 1, len(block), min(plan.keep, len(block)), totals=Totals.of(block))
    baseline = None
    if plan.keeps_baseline:
        # Of the stream's random baseline, this block holds about its share. The rest need not be kept.
        expected = baseline_size(plan) * len(block) / seen
        baseline = random_baseline([block], plan)[: int(expected + 8 * expected**0.5 + 16)]
    return CoreSet((kept,), provenance, sample, baseline)
