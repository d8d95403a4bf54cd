"""The solver by near neighbours, on a block, a level's core-sets, or the last pool.

The last picks are chosen to suit a random sample of the stream. Where the memory allows only a few sampled
items a pick, the picks would suit the sample far better than the stream. They are then chosen for the means
of small clusters, which every block keeps, and which account for all of its items.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from streamcore.algorithms.neighbours.clusters import Clusters, join_guests
from streamcore.algorithms.neighbours.region import Guests, Region, SharedGeometry, is_loss_alone
from streamcore.algorithms.neighbours.solving import choose_alone, measure_picks
from streamcore.algorithms.neighbours.swaps import least_in_groups
from streamcore.algorithms.sample import EvaluationSample, stream_sample_size
from streamcore.compute import cells
from streamcore.compute.distances import Space, extent_of
from streamcore.compute.products import Lists, Panels, list_nearest
from streamcore.compute.search import chunks_of
from streamcore.compute.threads import ordered_map
from streamcore.engines.core_sets import CoreSet, CoreSetPart
from streamcore.items import hashing
from streamcore.items.batch import Batch
from streamcore.items.columns import Array
from streamcore.items.totals import member_weights, relative_weights
from streamcore.plan import Plan
from streamcore.planning.head import expected_picks
from streamcore.results.measures import Measures

_SOLVED_PER_PICK = 16
_LEAST_SOLVED = 2048
"""A large block is solved on a sample of that size, and its other items are only scanned."""
_SCANNED_PER_PICK = 4096
"""More items than that bring none much nearer to the middle of what a pick serves."""
_MOVES = 6
_MOVED_PER_PICK = 192
"""So many rounds of k-means, on so many items, move the sample's picks before the scan."""
_OWN_TRIED = 16
_CENTRAL = 4
_SPARE = 2
"""What a large block keeps beside each pick: items in the middle of those it serves, and runners-up."""
_AMPLE_SAMPLE = 160
"""With so many sampled items a pick, the means of clusters add nothing."""
_MORE_CLUSTERS = 256


class _Scan(NamedTuple):
    """Items, each with its nearest centre and its distance from it, and the mean of each centre's items."""

    owners: Array
    distances: Array
    means: Array


def trust_in_sample(plan: Plan, sampled: int, items: int) -> float:
    """The share of the last choice that goes by the sample. The rest goes by the clusters."""
    trust = max(sampled / (_AMPLE_SAMPLE * plan.picks), sampled / items) ** 2
    return 0.0 if trust < 0.05 else min(1.0, trust)


def compress_block(block: Batch, extent: Array, plan: Plan) -> CoreSetPart:
    hashes = hashing.seeded(block.keys, plan.options.seed, hashing.SAMPLE)

    weights = member_weights(block)
    draw = partial(_draw, hashes, None if block.weight is None else relative_weights(weights))

    count = _cluster_count(plan, block)
    # A random sample would miss the few items that are cheap, of a rare group or of a high score.
    solved, solved_weights = draw(
        max(_LEAST_SOLVED, _SOLVED_PER_PICK * count) if is_loss_alone(block) else len(block)
    )
    some = block if len(solved) == len(block) else block.bare()[solved]
    geometry = _geometry_for(count, plan, some, extent, len(some))
    region = Region(some, geometry, solved_weights)
    chosen, ranking = choose_alone(region)
    picks = solved[chosen]
    if not len(picks):
        return CoreSetPart(block[picks], (), np.empty(0))
    centres = region.points[region.point_of[chosen]]
    del region

    scanned = solved
    scanned_weights = solved_weights
    if some is not block:
        # The sample's picks are rough, and the middles of what they serve are better places.
        moved, moved_weights = draw(_MOVED_PER_PICK * count)
        points = geometry.space.place(block.vectors.take(moved, axis=0)).points
        centres = cells.move_to_means(points, _repeat_by_weight(moved_weights), centres, _MOVES)
        del points
        scanned, scanned_weights = draw(_SCANNED_PER_PICK * max(32, count))
    scan = _scan(block.vectors, scanned, scanned_weights, geometry.space, centres, plan.options.threads)
    counts = np.bincount(scan.owners, scanned_weights, len(centres)) * (weights.sum() / len(scanned))
    used = counts > 0

    # Levels would soon drop what the memory has no room for, so a small block keeps its picks alone.
    plenty = min(1.0, len(block) / (4 * (_CENTRAL + _SPARE) * len(picks)))
    to_means = scan.distances
    if some is block:
        to_means = _distances_to_means(block.vectors, geometry.space, scan)
    central = least_in_groups(scan.owners, to_means, len(centres), max(1, int(plenty * _CENTRAL)))[used]
    stand_ins = picks[used] if some is block else scanned[central[:, 0]]
    kept = [picks]
    if some is not block or plenty * _CENTRAL >= 1:
        # A topic that the sample missed shows as the farthest item of some centre.
        farthest = least_in_groups(scan.owners, -scan.distances, len(centres), 1)[used, 0]
        farthest = farthest[np.argsort(-scan.distances[farthest], kind="stable")[: 16 + len(farthest) // 4]]
        spare = solved[ranking.rows[: int(plenty * _SPARE) * len(picks)]]
        kept += [scanned[central[central >= 0]], scanned[farthest], spare]
    rows = np.unique(np.concatenate(kept))
    solutions = (
        [np.searchsorted(rows, stand_ins if some is not block else picks)]
        if count == plan.picks or plan.constrained
        else []
    )
    order = np.argsort(stand_ins)
    member_counts = np.bincount(np.searchsorted(rows, stand_ins), counts[used], len(rows))
    clusters = Clusters.of(block[rows], member_counts, scan.means[used][order], geometry)
    return CoreSetPart(clusters.items, tuple(solutions), member_counts, None, clusters.shifts)


def compress_level(core_set: CoreSet, plan: Plan) -> CoreSetPart:
    """Fewer clusters for those of some core-sets."""
    pool, _ = core_set.pool()
    count = _cluster_count(plan, pool)
    weight = sum(float(np.asarray(part.member_counts).sum()) for part in core_set.parts)
    # The user's weights may be of any size, while the solver expects about one an item.
    unit = 1.0 if pool.weight is None else weight / len(pool)
    geometry = _geometry_for(count, plan, pool, extent_of(pool.vectors), max(1, round(weight / unit)))
    means = _means_of(core_set.parts, geometry)
    region = Region(pool, geometry, np.zeros(len(pool)), means._replace(weights=means.weights / unit))
    rows = choose_alone(region)[0]
    if not len(rows):
        return CoreSetPart(pool[rows], (), np.empty(0))
    clusters = Clusters.around(region, rows)
    solutions = (np.arange(len(rows)),) if count == plan.picks or plan.constrained else ()
    return CoreSetPart(clusters.items, solutions, clusters.counts * unit, None, clusters.shifts)


def solve_pool(
    core_set: CoreSet, pool: Batch, own: list[Array], evaluation: EvaluationSample, plan: Plan
) -> tuple[Array, Measures, bool]:
    """The best picks, their measures on the sample, and whether those are exact on it."""
    (sample,), (extent,), weights = evaluation
    geometry = SharedGeometry.of(plan, sample, extent, len(sample), expected_picks(plan.options, pool))
    sampled = Guests(
        geometry.space.place(sample).points, np.ones(len(sample)) if weights is None else weights
    )
    trust = trust_in_sample(plan, len(sample), core_set.items)
    judges = []
    if trust > 0:
        judges.append(sampled._replace(weights=trust * sampled.weights))
    if trust < 1:
        means = _means_of(core_set.parts, geometry)
        judges.append(
            means._replace(weights=means.weights * ((1 - trust) * len(sample) / means.weights.sum()))
        )
    region = Region(pool, geometry, np.zeros(len(pool)), sampled if trust == 1 else join_guests(judges))
    rows = choose_alone(region, own[:_OWN_TRIED])[0]

    candidates = np.arange(len(pool))
    if trust < 1:
        del region
        candidates = rows
        region = Region(replace(pool, records=None)[rows], geometry, np.zeros(len(rows)), sampled)
        region.cut_into_cells(len(rows))
        rows = np.arange(len(rows))
    solved = measure_picks(region, rows, region.weights)
    scale = geometry.unit / len(sample)
    measures = Measures(solved.gains * scale, solved.loss * scale, solved.weights / len(sample))
    return candidates[solved.rows], measures, solved.exact


def _draw(hashes: Array, weights: Array | None, count: int) -> tuple[Array, Array]:
    """About so many rows, or all of them, with weights whose mean is 1, as is that of `weights`.

    Half of a row's chance goes by its weight, so that neither heavy items nor light topics are missed.
    """
    items = len(hashes)
    if 3 * count >= 2 * items:
        return np.arange(items), np.ones(items) if weights is None else weights
    if weights is None:
        rows = np.flatnonzero(hashes < np.uint64(2**64 * count // items))
        return rows, np.ones(len(rows))
    chances = np.minimum(1, (1 + weights) * count / (2 * items))
    rows = np.flatnonzero(hashes / 2.0**64 <= chances)
    return rows, relative_weights(weights[rows] / chances[rows])


def _repeat_by_weight(weights: Array) -> Array:
    """As many places as there are weights, each about as often as its weight says. Their mean is 1."""
    return np.searchsorted(np.cumsum(weights)[:-1], np.arange(len(weights)) + 0.5)


def _cluster_count(plan: Plan, items: Batch) -> int:
    """Clusters must be finer than the picks' own, as far as the last choice will go by them."""
    if not is_loss_alone(items) or plan.constrained:
        return expected_picks(plan.options, items)
    doubt = 1 - min(1.0, stream_sample_size(plan) / (_AMPLE_SAMPLE * plan.picks)) ** 2
    return max(plan.picks, min(len(items) // 4, plan.picks + int(doubt * (plan.picks + _MORE_CLUSTERS))))


def _geometry_for(count: int, plan: Plan, items: Batch, extent: Array, weight: int) -> SharedGeometry:
    """For choosing so many of the items, which stand for `weight` items in all."""
    if plan.options.k is not None and count > plan.options.k:
        plan = replace(plan, options=replace(plan.options, k=count))
    return SharedGeometry.of(plan, items.vectors, extent, weight, count)


def _means_of(parts: Sequence[CoreSetPart], geometry: SharedGeometry) -> Guests:
    """In an order that does not depend on the order of the merges."""
    full = sorted((part for part in parts if len(part.items)), key=lambda part: int(part.items.keys.min()))
    clusters = (Clusters(part.items, np.asarray(part.member_counts), part.shifts) for part in full)
    return join_guests([each.as_guests(geometry) for each in clusters])


def _scan(vectors: Array, rows: Array, weights: Array, space: Space, centres: Array, threads: int) -> _Scan:
    """A chunk at a time, which never leaves the processor's cache."""
    panels = Panels.around(centres)

    def scan(places: Array) -> tuple[Lists, Array]:
        some = rows[places]
        is_whole = some[-1] - some[0] == len(some) - 1
        chunk = vectors[some[0] : some[-1] + 1] if is_whole else vectors.take(some, axis=0)
        points = space.place(chunk).points
        every = np.arange(len(some))
        lists = Lists.empty(len(some), 1)
        list_nearest(points, every, panels, lists)
        return lists, cells.totals(points, every, lists.targets[:, 0], weights[places], len(centres))

    found = []
    totals = np.zeros(centres.shape)
    for lists, more in ordered_map(scan, chunks_of(np.arange(len(rows)), vectors.shape[1]), threads):
        found.append(lists)
        totals += more
    owners, distances = (np.concatenate(column)[:, 0] for column in zip(*found, strict=True))
    counts = np.bincount(owners, weights, len(centres))
    means = totals / np.where(counts > 0, counts, 1)[:, None]
    return _Scan(owners, distances, means.astype(np.float32))


def _distances_to_means(vectors: Array, space: Space, scan: _Scan) -> Array:
    return cells.distances_between(
        space.place(vectors).points, np.arange(len(vectors)), scan.means, scan.owners
    )
