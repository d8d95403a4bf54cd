"""How a stream is cut into regions, and what each region does in its two rounds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamcore.algorithms.neighbours.ranking import Ranking, rank, share_out
from streamcore.algorithms.neighbours.region import Region, SharedGeometry
from streamcore.algorithms.neighbours.solving import RegionPicks, choose_rows, measure_picks
from streamcore.algorithms.sample import Sample, baseline_hashes
from streamcore.compute import cells
from streamcore.compute.search import Lists, nearest_by_trying_all
from streamcore.compute.threads import one_blas_thread
from streamcore.engines.regions.sizes import most_in_region, survey_sample_size, vector_bytes
from streamcore.items import hashing
from streamcore.items.batch import Batch
from streamcore.items.columns import Array
from streamcore.plan import Plan

_THOROUGH = 2**16
_TRIAL = 2**11


class Survey(NamedTuple):
    """What must be known of all the items before any can be routed."""

    items: int
    bytes: int
    sample: Sample
    groups: Array

    @property
    def kept(self) -> int:
        return 0  # Its sample has vectors, but no item that could be picked.


class RegionRanking(NamedTuple):
    """A region's report of the first round."""

    ranking: Ranking
    centres: Array
    """The centres of its cells."""


class RegionQuota(NamedTuple):
    """A region's first picks, as places in its ranking, and what it may spend beyond them."""

    ranked: RegionRanking
    places: Array
    money: float


class RegionResult(NamedTuple):
    """A region's report of the second round: all that the result needs of it, without the picks' contents."""

    items: int
    picks: RegionPicks
    named: Batch
    """The picks' keys, ids, costs and scores."""
    trial: Array
    """The distance from each of the partitioning's trial rows to this region's nearest pick."""
    baseline: Batch | None


@dataclass(frozen=True, eq=False)
class RegionPartitioning:
    """The regions of one stream."""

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
        hashes, (vectors,) = survey.sample.smallest(survey_sample_size(plan))
        options = plan.options
        picks = plan.picks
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
        most = most_in_region(plan, survey.items, survey.bytes)
        if survey.items <= 2 * most:
            return partitioning
        points = partitioning.geometry.space.place(vectors).points
        every = np.arange(len(vectors))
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

    def share_out(self, ranked: Sequence[RegionRanking]) -> list[RegionQuota]:
        """`ranked` are in the order of their regions."""
        options = self.plan.options
        shares = list(zip(ranked, share_out([each.ranking for each in ranked], options), strict=True))
        spent = sum(
            each.ranking.costs[places].sum() for each, places in shares if each.ranking.costs is not None
        )
        money = (options.spendable - spent) / len(shares)
        return [RegionQuota(each, places, money) for each, places in shares]

    def solve(self, region: Region, quota: RegionQuota) -> RegionResult:
        items = region.items
        geometry = self.geometry
        ranking, region.centres = quota.ranked
        with one_blas_thread():
            picks = measure_picks(
                region, choose_rows(region, ranking, ranking.rows[quota.places], quota.money)
            )
            trial = Lists.within(np.ones(len(self.trial) if self.regions > 1 else 0), 1)
            points = geometry.space.place(self.trial[: len(trial.targets)]).points
            if geometry.initial and len(points):
                trial.distances[:, 0] = np.minimum(1, geometry.initial.nearest(points)[1])
            nearest_by_trying_all(
                points, np.arange(len(points)), region.points[region.point_of[picks.rows]], trial
            )
        named = replace(items, data=(), records=None)[picks.rows]
        return RegionResult(len(items), picks, named, trial.distances[:, 0], self._baseline(items))

    @property
    def baseline_size(self) -> int:
        return min(
            max(self.picks, 512), max(512, self.plan.memory_share_bytes // (4 * vector_bytes(self.plan)))
        )

    def _baseline(self, items: Batch) -> Batch | None:
        """Those of the items that may be among the stream's random baseline."""
        if not self.plan.keeps_baseline:
            return None
        share = (self.baseline_size + 8 * math.sqrt(self.baseline_size)) / self.items
        return replace(items.bare(), score=items.score)[baseline_hashes(items, self.plan) / 2.0**64 <= share]
