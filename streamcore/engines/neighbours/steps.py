"""The steps that every runtime takes to solve on a whole stream, while holding only a region of it.

1. Survey each batch, and merge the surveys. From that, `RegionPartitioning.of` cuts up the space.
2. Its `route` sends each item to its region.
3. Its `rank` ranks each region's items.
4. Its `share_out` takes the best of all the rankings, and so gives each region its share of the picks.
5. Its `solve` improves each region's picks, and measures them.
6. `results.conclude` makes one answer of them all.

Each step depends on the set of its items alone, never on how they were batched or ordered.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamcore.algorithms.sample import Sample, baseline_hashes
from streamcore.compute import cells
from streamcore.compute.search import Lists, nearest_by_trying_all
from streamcore.compute.threads import one_blas_thread
from streamcore.engines.neighbours.pools import FEW
from streamcore.engines.neighbours.ranking import Ranking, rank, share_out
from streamcore.engines.neighbours.region import Region, SharedGeometry
from streamcore.engines.neighbours.solving import RegionPicks, chosen_rows, measured
from streamcore.items import hashing
from streamcore.items.batch import Batch
from streamcore.items.columns import Array
from streamcore.plan import Plan

_MOST_PER_PICK, _LEAST_PICKS = 1024, 32
"""Items are held while there are at most so many a pick, and a region would get at least so many picks."""
_WORKSPACE = 512
"""The bytes of a point's lists, and of what is noted about it."""
_LARGEST = 2**19
"""Every item is compared with all the cells of its region, so a larger one is slow, whatever the memory."""
_THOROUGH = 2**16
_SAMPLED, _TRIAL = 2**15, 2**11


def most_held(plan: Plan) -> int:
    """The most items of a stream that is solved by regions. A longer one is cut into blocks."""
    if not plan.by_neighbours or (room := _region_items(plan, 2 * _vector_bytes(plan))) < 512:
        return 0
    most = max(min(FEW, room), plan.picks * min(_MOST_PER_PICK, room // _LEAST_PICKS))
    return most if (plan.options.n or 0) <= most else 0


def is_small(plan: Plan, items: int, size: int) -> bool:
    """Whether a held stream of `size` bytes is better solved by plain greedy, on all its items at once."""
    return items <= FEW and (
        size <= 2 * plan.memory_share_bytes or items <= 2 * _most_in_region(plan, items, size)
    )


class Survey(NamedTuple):
    """What must be known of all the items before any can be routed."""

    items: int
    bytes: int
    sample: Sample
    groups: Array

    @staticmethod
    def of(batch: Batch, plan: Plan, seen: int = 0) -> "Survey":
        """If the stream is known to hold at least `seen` items, less sample is kept."""
        sample = Sample.of(batch, plan).thinned(_sample_size(plan), max(seen, len(batch)))
        groups = np.empty(0, np.uint64) if batch.group is None or plan.options.k else np.unique(batch.group)
        return Survey(len(batch), int(batch.sizes().sum()), sample, groups)

    @staticmethod
    def merge(surveys: Sequence["Survey"], plan: Plan) -> "Survey":
        items, sizes, samples, groups = zip(*surveys, strict=True)
        return Survey(
            sum(items),
            sum(sizes),
            Sample.merge(samples, _sample_size(plan)),
            np.unique(np.concatenate(groups)),
        )


class RegionRanking(NamedTuple):
    """A region after step 3. Step 4 needs only the ranking."""

    ranking: Ranking
    centres: Array
    """The centres of its cells."""


class RegionQuota(NamedTuple):
    """A region's first picks, as places in its ranking, and what it may spend beyond them."""

    places: Array
    money: float


class RegionResult(NamedTuple):
    """A region after step 5: all that the result needs of it, without the picks' contents."""

    items: int
    solved: RegionPicks
    named: Batch
    """The picks' keys, ids, costs and scores."""
    trial: Array
    """The distance from each of the atlas's trial rows to this region's nearest pick."""
    baseline: Batch | None


@dataclass(frozen=True, eq=False)
class RegionPartitioning:
    """The regions of one stream. Its fields but the plan are plain values, which `pack` can send."""

    plan: Plan
    items: int
    picks: int
    """k, or how many picks are expected."""
    trial: Array
    """Some random vectors of the stream, which fix the space and on which the loss is checked."""
    trial_regions: Array
    extent: Array
    tree: cells.CellTree

    @staticmethod
    def of(survey: Survey, plan: Plan) -> "RegionPartitioning":
        hashes, (vectors,) = survey.sample.smallest(_sample_size(plan))
        options, picks = plan.options, plan.picks
        if len(survey.groups) and options.per_group and options.budget is None:
            picks = len(survey.groups) * options.per_group
        trial = vectors[:_TRIAL].copy()
        partitioning = RegionPartitioning(
            plan,
            survey.items,
            min(picks, survey.items),
            trial,
            np.zeros(len(trial), np.int64),
            survey.sample.extents[0],
            1,
        )
        most = _most_in_region(plan, survey.items, survey.bytes)
        if survey.items <= 2 * most:
            return partitioning
        points, every = partitioning.geometry.space.place(vectors).points, np.arange(len(vectors))
        with one_blas_thread():
            tree = cells.grow_tree(
                points, every, most * len(every) / survey.items, np.random.default_rng(options.seed), 16
            )
        return replace(
            partitioning,
            tree=tree,
            trial_regions=cells.cells_of(tree, points, every[:_TRIAL], hashes, cells.nearest_alike),
        )

    @cached_property
    def regions(self) -> int:
        return cells.cell_count(self.tree)

    @cached_property
    def geometry(self) -> SharedGeometry:
        return SharedGeometry.of(
            self.plan, self.trial, self.extent, self.items, self.picks, self.items <= _THOROUGH
        )

    def route(self, batch: Batch) -> Array:
        hashes = hashing.seeded(batch.keys, self.plan.options.seed, hashing.SAMPLE)
        points = self.geometry.space.place(batch.vectors).points
        return cells.cells_of(self.tree, points, np.arange(len(batch)), hashes, cells.nearest_alike)

    def region(self, items: Batch) -> Region:
        """A region's items, made ready for `rank` and `solve`. There must be some."""
        with one_blas_thread():
            return Region(items.in_tie_order(), self.geometry)

    def rank(self, region: Region) -> RegionRanking:
        with one_blas_thread():
            return RegionRanking(rank(region), region.centres)

    def share_out(self, rankings: Sequence[Ranking]) -> list[RegionQuota]:
        """`rankings` are in the order of their regions."""
        options = self.plan.options
        shares = share_out(rankings, options)
        spent = sum(
            each.costs[places].sum()
            for each, places in zip(rankings, shares, strict=True)
            if each.costs is not None
        )
        return [RegionQuota(places, (options.spendable - spent) / len(shares)) for places in shares]

    def solve(self, region: Region, ranked: RegionRanking, share: RegionQuota) -> RegionResult:
        """The picks are `region.items[outline.solved.rows]`."""
        region.centres, items, geometry = ranked.centres, region.items, self.geometry
        with one_blas_thread():
            solved = measured(
                region, chosen_rows(region, ranked.ranking, ranked.ranking.rows[share.places], share.money)
            )
            trial = Lists.within(np.ones(len(self.trial) * (self.regions > 1)), 1)
            points = geometry.space.place(self.trial[: len(trial.targets)]).points
            if geometry.initial and len(points):
                trial.distances[:, 0] = np.minimum(1, geometry.initial.nearest(points)[1])
            nearest_by_trying_all(
                points, np.arange(len(points)), region.points[region.point_of[solved.rows]], trial
            )
        named = replace(items, data=(), records=None)[solved.rows]
        return RegionResult(len(items), solved, named, trial.distances[:, 0], self._baseline(items))

    @property
    def baseline_size(self) -> int:
        return min(
            max(self.picks, 512), max(512, self.plan.memory_share_bytes // (4 * _vector_bytes(self.plan)))
        )

    def _baseline(self, items: Batch) -> Batch | None:
        """Those of the items that may be among the stream's random baseline."""
        if not self.plan.keeps_baseline:
            return None
        share = (self.baseline_size + 8 * math.sqrt(self.baseline_size)) / self.items
        return replace(items.bare(), score=items.score)[baseline_hashes(items, self.plan) / 2.0**64 <= share]


def _vector_bytes(plan: Plan) -> int:
    return int(4 * max(1, plan.blank.vectors.shape[1]))


def _region_items(plan: Plan, item_bytes: float) -> int:
    """The most items of a region. Two regions are solved at once, in half of the memory."""
    return int(2 * plan.memory_share_bytes // (item_bytes + _WORKSPACE))


def _most_in_region(plan: Plan, items: int, size: int) -> int:
    return min(_LARGEST, _region_items(plan, size / items + _vector_bytes(plan)))


def _sample_size(plan: Plan) -> int:
    return max(256, min(_SAMPLED, plan.memory_share_bytes // (4 * _vector_bytes(plan))))
