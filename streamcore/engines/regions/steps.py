"""How a stream is cut into regions, and what each region does in its two rounds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamcore.algorithms.neighbours.clusters import Clusters
from streamcore.algorithms.neighbours.ranking import Ranking, rank, share_out
from streamcore.algorithms.neighbours.region import Guests, Region, SharedGeometry
from streamcore.algorithms.neighbours.solving import RegionPicks, choose_rows, measure_picks
from streamcore.algorithms.sample import Sample, baseline_hashes
from streamcore.compute.search import nearest_by_trying_all
from streamcore.engines.regions.borders import Borders
from streamcore.engines.regions.moving import Surroundings, move_picks
from streamcore.engines.regions.sizes import (
    clusters_for_moving,
    most_in_region,
    survey_sample_size,
    vector_bytes,
)
from streamcore.items import hashing
from streamcore.items.batch import Batch
from streamcore.items.columns import Array
from streamcore.items.totals import Totals, relative_weights
from streamcore.plan import Plan

_THOROUGH = 2**16
_TRIAL = 2**11


class Survey(NamedTuple):
    """What must be known of all the items before any can be routed."""

    items: int
    bytes: int
    sample: Sample
    groups: Array
    totals: Totals | None

    @property
    def kept(self) -> int:
        return 0  # Its sample has vectors, but no item that could be picked.


class RegionRanking(NamedTuple):
    """A region's report of the first round."""

    ranking: Ranking
    centres: Array
    """The centres of its cells."""
    clusters: Clusters | None
    """Around the first items of its ranking, if picks are to move between regions."""


class RegionQuota(NamedTuple):
    """A region's first picks, as places in its ranking, and what it may spend beyond them."""

    ranking: Ranking
    centres: Array
    places: Array
    money: float
    surroundings: Surroundings | None


class RegionResult(NamedTuple):
    """A region's report of the second round: all that the result needs of it, without the picks' contents."""

    items: int
    picks: RegionPicks
    named: Batch
    """The picks' keys, ids, costs and scores."""
    trial: Array
    """The distance from each of the partitioning's trial rows to this region's nearest pick."""
    own_trial: float
    """The loss of the trial rows that lie in this region, by the picks that the region knew of."""
    baseline: Batch | None


@dataclass(frozen=True, eq=False)
class LoadedRegion:
    """A region's items, in tie order. They are placed only when it is known whether guests join them."""

    items: Batch
    geometry: SharedGeometry

    @cached_property
    def region(self) -> Region:
        return self.with_guests(None)

    def with_guests(self, guests: Guests | None) -> Region:
        weights = None
        if self.items.weight is not None:
            count = self.geometry.items
            weights = relative_weights(self.items.weight, self.geometry.plan.total_weight(count) / count)
        return Region(self.items, self.geometry, weights, guests)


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
    borders: Borders
    trial_weights: Array
    totals: Totals | None

    @staticmethod
    def of(survey: Survey, plan: Plan) -> "RegionPartitioning":
        hashes, (vectors,), weights = survey.sample.smallest(survey_sample_size(plan))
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
            Borders.none(),
            np.ones(len(trial)) if weights is None else relative_weights(weights[:_TRIAL]),
            survey.totals,
        )
        most = most_in_region(plan, survey.items, survey.bytes)
        if survey.items <= 2 * most:
            return partitioning
        points = partitioning.geometry.space.place(vectors).points
        sampled_in_region = most * len(vectors) / survey.items
        borders = Borders.draw(points, hashes, sampled_in_region, np.random.default_rng(options.seed))
        return replace(partitioning, borders=borders, trial_regions=borders.route(points[:_TRIAL], hashes))

    @cached_property
    def regions(self) -> int:
        return self.borders.region_count

    @cached_property
    def geometry(self) -> SharedGeometry:
        return SharedGeometry.of(
            self.plan.with_totals(self.totals),
            self.trial,
            self.extent,
            self.items,
            self.picks,
            self.items <= _THOROUGH,
        )

    def route(self, batch: Batch) -> Array:
        hashes = hashing.seeded(batch.keys, self.plan.options.seed, hashing.SAMPLE)
        return self.borders.route(self.geometry.space.place(batch.vectors).points, hashes)

    def rank(self, part: LoadedRegion) -> RegionRanking:
        region = part.region
        ranking = rank(region)
        clusters = None
        if self.regions > 1 and region.loss_alone and (total := clusters_for_moving(self.plan, self.items)):
            count = min(
                np.count_nonzero(ranking.gains > 0), math.ceil(total * len(region.items) / self.items)
            )
            clusters = Clusters.around(region, ranking.rows[:count])
            clusters = clusters._replace(items=clusters.items.bare())
        return RegionRanking(ranking, region.centres, clusters)

    def share_out(self, ranked: Sequence[RegionRanking]) -> list[RegionQuota]:
        """`ranked` are in the order of their regions."""
        options = self.plan.options
        shares = share_out([each.ranking for each in ranked], self.plan)
        surroundings: list[Surroundings | None] = [None] * len(ranked)
        if clusters := [each.clusters for each in ranked if each.clusters]:
            shares, surroundings = move_picks(clusters, shares, self.geometry)
        spent = 0.0
        for each, places in zip(ranked, shares, strict=True):
            if each.ranking.costs is not None:
                spent += each.ranking.costs[places].sum()
        money = (options.spendable - spent) / len(shares)
        return [
            RegionQuota(each.ranking, each.centres, places, money, around)
            for each, places, around in zip(ranked, shares, surroundings, strict=True)
        ]

    def solve(self, part: LoadedRegion, quota: RegionQuota) -> RegionResult:
        items = part.items
        ranking, centres, places, money, surroundings = quota
        region = part.with_guests(surroundings.guests) if surroundings else part.region
        region.centres = centres
        foreign = surroundings.picks if surroundings else centres[:0]
        if len(foreign):
            region.rely_on(foreign)
        rows = choose_rows(region, ranking, ranking.rows[places], money)
        picks = measure_picks(region, rows, region.item_weights)

        trial = self._distances_of_trial(region.points[region.point_of[rows]])
        own = np.flatnonzero(self.trial_regions[: len(trial)] == self.route(items[:1])[0])
        believed = trial[own]
        if len(foreign):
            to_foreign = region.ceilings[region.points_of(self.trial[own])]
            believed = np.minimum(believed, to_foreign * self.trial_weights[own])
        own_trial = float(believed.sum(dtype=float))
        named = replace(items, data=(), records=None)[picks.rows]
        return RegionResult(len(items), picks, named, trial, own_trial, self._baseline(items))

    def _distances_of_trial(self, picks: Array) -> Array:
        """Each is multiplied by its row's weight."""
        points, unserved = self._trial_points
        found = nearest_by_trying_all(points, np.arange(len(points)), picks, 1)
        return np.asarray(np.minimum(unserved, found.distances[:, 0]) * self.trial_weights[: len(points)])

    @cached_property
    def _trial_points(self) -> tuple[Array, Array]:
        """With their distances while there is no pick. A region that is alone needs no trial."""
        points = self.geometry.space.place(self.trial if self.regions > 1 else self.trial[:0]).points
        unserved = np.ones(len(points), np.float32)
        if self.geometry.initial and len(points):
            unserved = np.minimum(unserved, self.geometry.initial.nearest(points)[1])
        return points, unserved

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
