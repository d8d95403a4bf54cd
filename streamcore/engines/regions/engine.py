"""Solving on a whole stream, while holding only a region of it.

1. Each block is surveyed. From the merged surveys, `RegionPartitioning.of` cuts up the space.
2. In the first round, each region ranks its items. The best of all the rankings are the first picks, and
   `move_picks` trades them between the regions.
3. In the second, each region improves its share of those picks, and measures them.

Each step depends on the set of its items alone, never on how they were batched or ordered.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from streamcore.algorithms.neighbours.clusters import Clusters
from streamcore.algorithms.neighbours.ranking import Ranking
from streamcore.algorithms.neighbours.region import Guests
from streamcore.algorithms.neighbours.solving import RegionPicks
from streamcore.algorithms.sample import Sample
from streamcore.engines.base import Engine, Rounds, Verdict
from streamcore.engines.core_sets import SAMPLE
from streamcore.engines.holding import SpillBuffer
from streamcore.engines.regions.borders import Borders
from streamcore.engines.regions.moving import Surroundings
from streamcore.engines.regions.results import conclude
from streamcore.engines.regions.sizes import survey_sample_size
from streamcore.engines.regions.steps import (
    LoadedRegion,
    RegionPartitioning,
    RegionQuota,
    RegionRanking,
    RegionResult,
    Survey,
)
from streamcore.items.batch import Batch
from streamcore.items.columns import Array
from streamcore.items.packing import StoredForm
from streamcore.items.totals import TOTALS, Totals
from streamcore.results.answer import Progress

_RANKING = 0


@dataclass(frozen=True, eq=False)
class RegionRounds(Rounds):
    """Each region is a part."""

    partitioning: RegionPartitioning

    @property
    def parts(self) -> int:
        return self.partitioning.regions

    def route(self, batch: Batch) -> Array:
        return self.partitioning.route(batch)

    def load(self, items: SpillBuffer) -> LoadedRegion:
        return LoadedRegion(items.whole().in_tie_order(), self.partitioning.geometry)

    def work(
        self, round: int, part: LoadedRegion, message: RegionQuota | None, progress: Progress
    ) -> RegionRanking | RegionResult:
        if round == _RANKING:
            return self.partitioning.rank(part)
        assert message is not None
        return self.partitioning.solve(part, message)

    def decide(self, round: int, reports: Mapping[int, RegionRanking]) -> dict[int, RegionQuota]:
        quotas = self.partitioning.share_out(list(reports.values()))
        return dict(zip(reports, quotas, strict=True))

    def picked_keys(self, report: RegionResult) -> Array:
        return report.named.keys

    def conclude(self, summary: Survey, reports: Mapping[int, RegionResult], parts_at_once: int) -> Verdict:
        return conclude(self.partitioning, summary, reports, parts_at_once)


class RegionEngine(Engine[Survey, Rounds]):
    """For vectors of which a large share is to be picked."""

    form = StoredForm(Survey, "items bytes sample groups totals?", sample=SAMPLE, totals=TOTALS)
    rounds = ("ranking regions", "improving regions")
    round_types = (
        RegionRounds,
        RegionPartitioning,
        Borders,
        Clusters,
        Guests,
        Surroundings,
        Ranking,
        RegionRanking,
        RegionQuota,
        RegionPicks,
        RegionResult,
        Totals,
    )

    def compress(self, block: Batch, seen: int) -> Survey:
        # The sample says how many items lie where, so that each region fits in memory.
        sample = Sample.uniform(block, self.plan).thin(survey_sample_size(self.plan), max(seen, len(block)))
        groups = np.empty(0, np.uint64)
        if block.group is not None and not self.plan.options.k:
            groups = np.unique(block.group)
        return Survey(len(block), int(block.sizes().sum()), sample, groups, Totals.of(block))

    def merge(self, summaries: Sequence[Survey]) -> Survey:
        return Survey(
            sum(survey.items for survey in summaries),
            sum(survey.bytes for survey in summaries),
            Sample.merge([survey.sample for survey in summaries], survey_sample_size(self.plan)),
            np.unique(np.concatenate([survey.groups for survey in summaries])),
            Totals.merge(survey.totals for survey in summaries),
        )

    def finish(self, summary: Survey, peak_items: int) -> Rounds:
        return RegionRounds(RegionPartitioning.of(summary, self.plan))
