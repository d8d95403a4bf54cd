"""The steps on one machine, for a stream that is held whole: in memory, or in a store."""

import copy
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from typing import TypeVar

import numpy as np

from streamcore.algorithms.sample import EvaluationSample, Sample, stream_sample_size
from streamcore.compute.threads import ordered_map
from streamcore.engines.coreset.finish import finish
from streamcore.engines.coreset.steps import CoreSet, CoreSetPart, compress, uncompressed
from streamcore.engines.holding import RUN_BYTES, Buckets, NewStore, SpillBuffer
from streamcore.engines.neighbours.region import Region
from streamcore.engines.neighbours.results import baseline_of, conclude
from streamcore.engines.neighbours.steps import RegionPartitioning, Survey, is_small
from streamcore.items.batch import Batch
from streamcore.items.columns import Array
from streamcore.plan import Plan
from streamcore.results.answer import Answer, Progress, no_progress
from streamcore.results.guarantee import Provenance
from streamcore.results.picks import Picks
from streamcore.results.until import shortened

Out = TypeVar("Out")


class RegionEngine:
    """Every item so far. The answer is worked out when it is asked for, and kept until more items come."""

    def __init__(self, plan: Plan, new_store: NewStore | None) -> None:
        self._plan, self._holding = plan, SpillBuffer(2 * plan.memory_share_bytes, new_store)
        self._survey: Survey | None = None
        self._answer: Answer | None = None
        self.batches, self.whole = self._holding.batches, self._holding.whole

    @property
    def items(self) -> int:
        return self._holding.items

    @property
    def in_memory(self) -> bool:
        return self._holding.in_memory

    def add(self, batch: Batch) -> None:
        self._plan.blank.require_like(batch)
        if len(batch):
            self._holding.add(batch)
            survey = Survey.of(batch, self._plan, self.items)
            self._survey = Survey.merge([self._survey, survey], self._plan) if self._survey else survey
            self._answer = None

    def copy(self) -> "RegionEngine":
        twin = copy.copy(self)
        twin._holding = self._holding.copy()
        twin.batches, twin.whole = twin._holding.batches, twin._holding.whole
        return twin

    def answer(self, progress: Progress = no_progress) -> Answer:
        if is_small(self._plan, self.items, self._holding.bytes):
            return finish(uncompressed(self.whole(), self._plan), self._plan)
        self._answer = self._answer or self._solved(progress)
        return self._answer

    def core_set(self) -> CoreSet:
        """The picks with a sample of the stream, all in memory."""
        plan, size = self._plan, stream_sample_size(self._plan)
        if is_small(self._plan, self.items, self._holding.bytes):
            return compress(self.whole(), plan)
        answer = self.answer()
        picks, weights = answer.picks.head(len(answer.picks)), np.array(answer.result.weights, float)
        sample = Sample.merge(
            [Sample.of(batch, plan).thinned(size, self.items) for batch in self.batches()], size
        )
        provenance = Provenance(self.items, answer.result.blocks, self.items, len(picks))
        return CoreSet(
            (CoreSetPart(picks, (np.arange(len(picks)),), weights),),
            provenance,
            sample,
            answer.random_baseline,
        )

    def _solved(self, progress: Progress) -> Answer:
        assert self._survey is not None
        partitioning = RegionPartitioning.of(self._survey, self._plan)
        regions = _Regions(partitioning, self._holding, progress)
        ranked = regions.each("ranking", lambda _, region: partitioning.rank(region))
        shares = dict(
            zip(ranked, partitioning.share_out([each.ranking for each in ranked.values()]), strict=True)
        )
        region_results = regions.each(
            "improving", lambda at, region: partitioning.solve(region, ranked.pop(at), shares.pop(at))
        )
        largest = sorted(region_result.items for region_result in region_results.values())[-2:]
        result, places = conclude(
            partitioning, region_results, self.items if self.in_memory else sum(largest)
        )
        evaluation = EvaluationSample(self._survey.sample.smallest(2**14).rows, (partitioning.extent,))
        picks = regions.picks(
            {at: region_result.solved.rows for at, region_result in region_results.items()}, places
        )
        return shortened(
            Answer(
                result,
                self._plan,
                picks,
                evaluation,
                baseline_of(partitioning, list(region_results.values())),
            )
        )


class _Regions:
    """The held items by region. If there is only one, it stays ready between the steps."""

    def __init__(self, partitioning: RegionPartitioning, holding: SpillBuffer, progress: Progress) -> None:
        self._partitioning, self._holding, self._progress = partitioning, holding, progress
        self._threads = partitioning.plan.options.threads
        self._only = partitioning.region(holding.whole()) if partitioning.regions == 1 else None
        self._buckets = holding.buckets(partitioning.regions)
        if not self._only:
            self._buckets.fill(self._counted(), partitioning.route, min(4, self._threads))

    def each(self, doing: str, work: Callable[[int, Region], Out]) -> dict[int, Out]:
        def run(number: int) -> dict[int, Out]:
            if self._only:
                return {number: work(number, self._only)}
            items = self._buckets.read(number)
            return {number: work(number, self._partitioning.region(items))} if len(items) else {}

        count, found = self._partitioning.regions, dict[int, Out]()
        self._progress(f"{doing} regions", 0, count)
        for number, out in enumerate(
            ordered_map(run, range(count), min(2, count, self._threads), self._threads // 2)
        ):
            found |= out
            self._progress(f"{doing} regions", number + 1, count)
        return found

    def picks(self, rows: dict[int, Array], places: dict[int, Array]) -> Picks:
        """Picks are put in order only when they are first asked for, since many callers want just the ids."""
        if self._only:
            return Picks.of(self._only.items, rows[0])
        holding, plan, count = self._holding, self._partitioning.plan, sum(map(len, rows.values()))
        size = max(1, min(4 * RUN_BYTES, plan.memory_share_bytes // 2) * holding.items // holding.bytes)
        keys = np.empty(count, np.int64)

        def by_region() -> Iterator[Batch]:
            for number in rows:
                picks = self._buckets.read(number).in_tie_order()[rows[number]]
                keys[places[number]] = picks.keys
                # For the time being, a pick's key is its place.
                yield replace(picks, keys=places[number])

        @cache
        def by_place() -> Buckets:
            return holding.buckets(math.ceil(count / size)).fill(
                by_region(), lambda picks: picks.keys // size, 1
            )

        def batches() -> Iterator[Batch]:
            for number in range(math.ceil(count / size)):
                picks = by_place().read(number)
                picks = picks[np.argsort(picks.keys)]
                yield replace(picks, keys=keys[picks.keys])

        return Picks(count, plan.blank, batches)

    def _counted(self) -> Iterator[Batch]:
        done = 0
        for batch in self._holding.batches():
            self._progress("sorting into regions", done, self._holding.items)
            done += len(batch)
            yield batch
