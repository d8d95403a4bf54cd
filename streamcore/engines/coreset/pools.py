"""The solver by near neighbours, on a block, a level's core-sets, or the last pool."""

import numpy as np

from streamcore.algorithms.neighbours.region import EvaluationPoints, Region, SharedGeometry
from streamcore.algorithms.neighbours.solving import choose_alone, measure_picks
from streamcore.algorithms.neighbours.swaps import central
from streamcore.algorithms.sample import EvaluationSample, Sample
from streamcore.compute import cells
from streamcore.compute.search import NearestIndex
from streamcore.compute.threads import one_blas_thread
from streamcore.items import hashing
from streamcore.items.batch import Batch
from streamcore.items.columns import Array
from streamcore.plan import Plan
from streamcore.planning.head import expected_picks
from streamcore.results.measures import Measures

_SOLVED_PER_PICK = 32
_LEAST_SOLVED = 2048
"""A large block is solved on a sample of that size, and its other items are only scanned."""
_SCANNED_PER_PICK = 4096
"""More items than that bring none much nearer to the middle of what a pick serves."""
_MOVES = 8
_MOVED_EVERY = 8
"""Such rounds of k-means, on one scanned item in so many, cost as much as the scan."""
_OWN_TRIED = 16
_CENTRAL = 4
_SPARE = 4
"""What a large block keeps beside each pick: items in the middle of those it serves, and runners-up."""


def compress_block(block: Batch, extent: Array, plan: Plan) -> tuple[Array, list[Array], Array]:
    """The rows to keep, the block's own solutions, and how many items each kept row stands for."""
    size = max(_LEAST_SOLVED, _SOLVED_PER_PICK * plan.picks)
    most = _SCANNED_PER_PICK * max(32, plan.picks)
    # A random sample would miss the few items that are cheap, of a rare group or of a high score.
    if len(block) <= 2 * size or any(each is not None for each in (block.cost, block.group, block.score)):
        return _solve_and_scan(block, np.arange(len(block)), extent, plan)
    hashes = hashing.seeded(block.keys, plan.options.seed, hashing.SAMPLE)
    solved = np.uint64(2**64 * size // len(block))
    if len(block) <= 2 * most:
        return _solve_and_scan(block, np.flatnonzero(hashes < solved), extent, plan)
    scanned = np.flatnonzero(hashes < np.uint64(2**64 * most // len(block)))
    rows, solutions, counts = _solve_and_scan(
        block.bare()[scanned], np.flatnonzero(hashes[scanned] < solved), extent, plan
    )
    return scanned[rows], [scanned[picks] for picks in solutions], counts * (len(block) / len(scanned))


def _solve_and_scan(block: Batch, rows: Array, extent: Array, plan: Plan) -> tuple[Array, list[Array], Array]:
    """The same, by solving on `rows` and scanning the whole block."""
    some = block if len(rows) == len(block) else block.bare()[rows]
    geometry = SharedGeometry.of(plan, some.vectors, extent, len(some), expected_picks(plan.options, some))
    with one_blas_thread():
        region = Region(some, geometry)
        chosen, ranking = choose_alone(region)
        picks = rows[chosen]
        if not len(picks):
            return picks, [], np.empty(0)
        points = (
            region.points[region.point_of] if some is block else geometry.space.place(block.vectors).points
        )
        every = np.arange(len(block))
        centres = points[picks]
        if some is not block:
            # The sample's picks are rough, and the middles of what they serve are better places.
            centres = cells.move_to_means(
                points, every[::_MOVED_EVERY], centres, _MOVES * (len(block) >= 2 * _MOVED_EVERY * len(rows))
            )
        owners = NearestIndex(centres).owners(points, region.threads)
    # Levels would soon drop what the memory has no room for, so a small block keeps its picks alone.
    plenty = min(1.0, len(block) / (8 * (_CENTRAL + _SPARE) * len(picks)))
    middles = central(
        points, every, owners, np.ones(len(block)), np.ones(len(block), bool), max(1, int(plenty * _CENTRAL))
    )
    kept = [picks, rows[ranking.rows[: int(plenty * _SPARE) * len(picks)]]]
    solutions = [picks]
    counts = np.bincount(owners, minlength=len(middles))
    if some is block:
        stand_ins = picks[: len(middles)]
        middles = middles[:, : int(plenty * _CENTRAL)]
    else:
        stand_ins = middles[counts > 0, 0]
        counts = counts[counts > 0]
        solutions.append(stand_ins)
    keep = np.unique(np.concatenate([*kept, middles[middles >= 0]]))
    return keep, solutions, np.bincount(stand_ins, counts, len(block))[keep]


def compress_level(pool: Batch, weights: Array, plan: Plan) -> tuple[Array, Array]:
    """The picks among items that stand for so many others, and how many each of them then stands for."""
    extent = Sample.of(pool, plan).extents[0]
    geometry = SharedGeometry.of(
        plan, pool.vectors, extent, max(1, round(weights.sum())), expected_picks(plan.options, pool)
    )
    with one_blas_thread():
        region = Region(pool, geometry, weights)
        solved = measure_picks(region, choose_alone(region)[0])
    return solved.rows, solved.weights


def solve_pool(
    pool: Batch, own: list[Array], evaluation: EvaluationSample, plan: Plan
) -> tuple[Array, Measures, bool]:
    """The picks that serve the sample best, their measures, and whether those are exact on the sample."""
    (sample,), (extent,) = evaluation
    geometry = SharedGeometry.of(plan, sample, extent, len(sample), expected_picks(plan.options, pool))
    with one_blas_thread():
        region = Region(pool, geometry, np.zeros(len(pool)), EvaluationPoints(sample, np.ones(len(sample))))
        solved = measure_picks(region, choose_alone(region, own[:_OWN_TRIED])[0])
    scale = geometry.unit / len(sample)
    return (
        solved.rows,
        Measures(solved.gains * scale, solved.loss * scale, solved.weights / len(sample)),
        solved.exact,
    )
