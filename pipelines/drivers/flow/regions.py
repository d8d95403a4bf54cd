"""The rounds that solve by regions, for vectors of which a large share is to be picked.

Items and picks are only ever held a region at a time. One step gathers a sample, and two gather about a
hundred bytes for each pick.
"""

from collections.abc import Iterable, Iterator
from dataclasses import fields
from typing import Any

from streamcore.algorithms.sample import EvaluationSample, Sample, stream_sample_size
from streamcore.engines.coreset.partition import Partition
from streamcore.engines.coreset.steps import CoreSet
from streamcore.engines.neighbours.ranking import Ranking
from streamcore.engines.neighbours.results import baseline_of, conclude
from streamcore.engines.neighbours.solving import RegionPicks
from streamcore.engines.neighbours.steps import (
    RegionPartitioning,
    RegionQuota,
    RegionRanking,
    RegionResult,
    Survey,
)
from streamcore.items.batch import Batch
from streamcore.items.packing import pack, unpack
from streamcore.objectives.abilities import NearestPickLoss
from streamcore.objectives.choice import kind_named
from streamcore.options import Options
from streamcore.pipelines.drivers.flow.operations import (
    Address,
    Addressed,
    Collection,
    Flow,
    Lookup,
    only,
    pieces,
    rows_by_number,
)
from streamcore.pipelines.drivers.flow.values import CONCLUSION, Conclusion, JobSteps, LatestPlan, PickShard
from streamcore.stored import CORE_SET

SURVEY, ITEMS = -2, -3
"""The numbers at which a block leaves the paper's rounds for these."""
_PARTITIONING, _GATHERED = 0, -1
_EVALUATED, _SHARD_BYTES = 2**14, 2**23


def may_have_regions(options: Options) -> bool:
    """Whether the options alone leave that open."""
    named = options.objective is None or issubclass(kind_named(options.objective), NearestPickLoss)
    return named and not options.mix and options.block_size is None


class RegionRounds:
    """The engine's steps for regions, each with what it reads and sends."""

    def __init__(self, job: JobSteps) -> None:
        self._job, self._plan = job, LatestPlan(job.options)
        self._latest: tuple[tuple[bytes | None, bytes | None], RegionPartitioning] | None = None

    def run(self, flow: Flow, surveys: Collection, items: Collection, plans: Collection) -> list[Collection]:
        mapped = flow.persist(
            flow.flat_map("MapRegions", flow.group("GroupSurveys", surveys), self._map, plans)
        )
        sides = plans, only(flow, "RegionPartitioning", mapped, lambda number: number == _PARTITIONING)
        regions = flow.persist(flow.group("GroupRegions", flow.flat_map("Route", items, self._route, *sides)))
        rankings = flow.group("GroupRankings", flow.flat_map("Rank", regions, self._rank, *sides))
        shares = flow.flat_map("ShareOut", rankings, self._share_out, *sides)
        solved = flow.persist(flow.flat_map("Solve", regions, self._solve, *sides, shares))
        region_results = only(flow, "Outlines", solved, lambda number: number == _GATHERED)
        surveyed = only(flow, "Surveyed", mapped, lambda number: number == _GATHERED)
        gathered = flow.group("GroupOutlines", region_results, surveyed)
        concluded = flow.persist(flow.flat_map("Conclude", gathered, self._conclude, *sides))
        places = only(flow, "Places", concluded, lambda number: number >= 0)
        shards = flow.group("GroupPicks", flow.flat_map("Place", solved, _place, places))
        conclusions = only(flow, "Conclusions", concluded, lambda number: number == CONCLUSION)
        return [conclusions, flow.flat_map("OrderPicks", shards, _in_order)]

    def surveyed(self, group: bytes, block: Batch, partition: Partition, skipped: int) -> Iterator[Addressed]:
        plan, items, survey, saved = partition.plan, partition.items, None, None
        if len(block):
            found = Survey.of(block, plan, items)
            survey = found._replace(sample=_written(found.sample))
            if self._job.saving:
                saved = _written(
                    Sample.of(block, plan).thinned(stream_sample_size(plan), max(items, len(block)))
                )
            yield (group, ITEMS), pack(block)
        yield (group, SURVEY), pack([survey, saved, skipped])

    def _map(self, address: Address, parts: Iterable[bytes], plans: Lookup) -> Iterator[Addressed]:
        group, plan = address[0], self._plan(plans((address[0], 0))).plan
        surveys: list[Survey] = []
        saved: list[Sample] = []
        skipped = 0
        for sent, sample, more in map(unpack, parts):
            skipped += more
            if sent:
                surveys = [Survey.merge([*surveys, Survey(*sent)._replace(sample=_read(sent[2]))], plan)]
            if sample:
                saved = [Sample.merge([*saved, _read(sample)], stream_sample_size(plan))]
        (survey,), partitioning = surveys, RegionPartitioning.of(surveys[0], plan)
        yield (
            (group, _PARTITIONING),
            pack({f.name: getattr(partitioning, f.name) for f in fields(partitioning) if f.name != "plan"}),
        )
        rows = survey.sample.smallest(_EVALUATED).rows if self._job.for_writers else ()
        notes = {
            "skipped": skipped,
            "bytes": survey.bytes,
            "rows": rows,
            "saved": saved and _written(saved[0]),
        }
        yield (group, _GATHERED), pack([_GATHERED, notes])

    def _route(self, address: Address, data: bytes, *sides: Lookup) -> Iterator[Addressed]:
        batch = unpack(data)
        for region, piece in pieces(batch, self._partitioning(address, *sides).route(batch)):
            yield (address[0], region), pack(piece)

    def _rank(self, address: Address, parts: Iterable[bytes], *sides: Lookup) -> Iterator[Addressed]:
        partitioning = self._partitioning(address, *sides)
        ranked = partitioning.rank(partitioning.region(Batch.concat(list(map(unpack, parts)))))
        self._job.count(blocks=1)
        yield (address[0], _GATHERED), pack([address[1], ranked])

    def _share_out(self, address: Address, parts: Iterable[bytes], *sides: Lookup) -> Iterator[Addressed]:
        ranked = dict(sorted(map(unpack, parts), key=lambda sent: sent[0]))
        shares = self._partitioning(address, *sides).share_out(
            [Ranking(*each[0]) for each in ranked.values()]
        )
        for (region, own), share in zip(ranked.items(), shares, strict=True):
            yield (address[0], region), pack([own, share])

    def _solve(
        self, address: Address, parts: Iterable[bytes], plans: Lookup, partitionings: Lookup, shares: Lookup
    ) -> Iterator[Addressed]:
        partitioning, ((ranking, *more), share) = (
            self._partitioning(address, plans, partitionings),
            unpack(shares(address) or b""),
        )
        region = partitioning.region(Batch.concat(list(map(unpack, parts))))
        region_result = partitioning.solve(
            region, RegionRanking(Ranking(*ranking), *more), RegionQuota(*share)
        )
        yield (address[0], _GATHERED), pack([address[1], region_result])
        yield address, pack(region.items[region_result.solved.rows])

    def _conclude(self, address: Address, parts: Iterable[bytes], *sides: Lookup) -> Iterator[Addressed]:
        group, partitioning, sent = address[0], self._partitioning(address, *sides), dict(map(unpack, parts))
        notes = sent.pop(_GATHERED)
        region_results = {
            region: RegionResult(*sent[region])._replace(solved=RegionPicks(*sent[region][1]))
            for region in sorted(sent)
        }
        result, places = conclude(
            partitioning,
            region_results,
            max(region_result.items for region_result in region_results.values()),
        )
        room = min(_SHARD_BYTES, partitioning.plan.memory_share_bytes // 2)
        per_shard, (gains, weights) = (
            max(1, room * partitioning.items // notes["bytes"]),
            PickShard.figures(result),
        )
        for region, own in places.items():
            yield (
                (group, region),
                pack([per_shard, own, gains[own], None if weights is None else weights[own]]),
            )
        found = Conclusion(result, notes["skipped"], sides[0]((group, 0)) or b"", -(-len(gains) // per_shard))
        if self._job.for_writers:
            evaluation = EvaluationSample(notes["rows"], (partitioning.extent,))
            found = found._replace(
                evaluation=evaluation,
                random_baseline=baseline_of(partitioning, list(region_results.values())),
            )
        if notes["saved"]:
            found = found._replace(core_set=CoreSet(sample=_read(notes["saved"])))
        yield (group, CONCLUSION), found.to_bytes()

    def _partitioning(self, address: Address, plans: Lookup, partitionings: Lookup) -> RegionPartitioning:
        sent = plans((address[0], 0)), partitionings((address[0], _PARTITIONING))
        if (latest := self._latest) is None or latest[0] != sent:
            latest = self._latest = (
                sent,
                RegionPartitioning(self._plan(sent[0]).plan, **unpack(sent[1] or b"")),
            )
        return latest[1]


def _place(address: Address, picks: bytes, places: Lookup) -> Iterator[Addressed]:
    """A region's picks, each sent to the shard that its place in the result belongs to."""
    if address[1] != _GATHERED:
        per_shard, *figures = unpack(places(address) or b"")
        placed = PickShard._make([*figures, unpack(picks)])
        for some in rows_by_number(placed.places // per_shard):
            yield (address[0], int(placed.places[some[0]] // per_shard)), pack(placed.rows(some))


def _in_order(address: Address, parts: Iterable[bytes]) -> Iterator[Addressed]:
    yield address, pack(PickShard.in_order(list(map(PickShard.from_bytes, parts))))


def _written(sample: Sample) -> Any:
    return CORE_SET.write(CoreSet(sample=sample))


def _read(stored: Any) -> Sample:
    sample: Sample = CORE_SET.read(stored).sample
    return sample
