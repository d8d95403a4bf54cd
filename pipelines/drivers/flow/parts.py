"""An engine's `Rounds` on a cluster. Items and picks are only ever held a part at a time.

One step merges the blocks' summaries. After each round, one step gathers the parts' reports.
An engine that works from the disk has all the items brought to one worker's disk instead.
"""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from streamcore.algorithms.sample import Sample, stream_sample_size
from streamcore.connectors.storage.spill import Spill
from streamcore.engines.base import Rounds
from streamcore.engines.core_sets import SAMPLE, CoreSet
from streamcore.engines.holding import SpillBuffer, positions_of, runs_by_bytes
from streamcore.items.batch import Batch
from streamcore.items.columns import Array
from streamcore.items.packing import pack, unpack
from streamcore.pipelines.drivers.flow.operations import (
    Address,
    Addressed,
    Collection,
    Flow,
    Lookup,
    pieces,
    rows_by_number,
)
from streamcore.pipelines.drivers.flow.sorting import sort_by_key
from streamcore.pipelines.drivers.flow.values import (
    CONCLUSION,
    Conclusion,
    GroupPlan,
    JobSteps,
    LatestPlan,
    PickShard,
)
from streamcore.pipelines.drivers.messages import decode, encode
from streamcore.results.answer import no_progress

SUMMARY, ITEMS, ITEMS_FOR_DISK = -2, -3, -4
"""The numbers at which a block leaves the tree of blocks for these steps."""
_ROUNDS, _GATHERED = 0, -1
_SHARD_BYTES = 2**23
_MOST_ITEM_BYTES = 2**25
"""A block's items leave it in elements of about this size at most, which every runner can carry."""


class _Places(NamedTuple):
    """Where a part's picks stand in the result, and what it says of each."""

    keys: Array
    shards: Array
    places: Array
    gains: Array
    weights: Array | None

    def take(self, rows: Array) -> "_Places":
        return _Places._make(None if column is None else column[rows] for column in self)

    def send(self, group: bytes, picks: Batch) -> Iterator[Addressed]:
        """Each pick goes to the shard that its place belongs to."""
        placed = PickShard(self.places, self.gains, self.weights, picks)
        for rows in rows_by_number(self.shards):
            yield (group, int(self.shards[rows[0]])), pack(placed.rows(rows))


class PartRounds:
    """The steps of `count` rounds. An engine that has fewer takes the last of them."""

    def __init__(self, job: JobSteps, count: int) -> None:
        self._job = job
        self.count = count
        self._plan = LatestPlan(job.options)
        self._latest: tuple[tuple[bytes | None, bytes | None], Rounds] | None = None

    def run(self, flow: Flow, blocks: Collection, plans: Collection) -> list[Collection]:
        """`blocks` holds what `summarise` gave."""
        summaries = flow.group("GroupSummaries", flow.only("Summaries", blocks, lambda n: n == SUMMARY))
        started = flow.persist(flow.flat_map("StartRounds", summaries, self._start, plans))
        sides = plans, flow.only("Rounds", started, lambda number: number == _ROUNDS)
        items = flow.only("Items", blocks, lambda number: number == ITEMS)
        parts = flow.persist(flow.group("GroupParts", flow.flat_map("Route", items, self._route, *sides)))

        worked = flow.flat_map("Round1", parts, partial(self._work, 0), *sides)
        for step in range(1, self.count):
            reports = flow.group(f"GroupReports{step}", worked)
            messages = flow.flat_map(f"Decide{step}", reports, partial(self._decide, step - 1), *sides)
            worked = flow.flat_map(f"Round{step + 1}", parts, partial(self._work, step), *sides, messages)
        worked = flow.persist(worked)

        for_disk = flow.only("ItemsForDisk", blocks, lambda number: number == ITEMS_FOR_DISK)
        from_disk = flow.gather("SolveFromDisk", for_disk, self._solve_from_disk, *sides)

        reports = flow.only("LastReports", worked, lambda number: number == _GATHERED)
        summary = flow.only("WholeSummary", started, lambda number: number == _GATHERED)
        gathered = flow.group("GroupLastReports", reports, from_disk, summary)
        concluded = flow.persist(flow.flat_map("Conclude", gathered, self._conclude, *sides))
        places = flow.only("Places", concluded, lambda number: number >= 0)
        placed = flow.flat_map("Place", worked, _place, places)
        found = flow.flat_map("FindPicks", for_disk, _find_picks, places)
        shards = flow.group("GroupPicks", placed, found)
        conclusions = flow.only("Conclusions", concluded, lambda number: number == CONCLUSION)
        return [conclusions, flow.flat_map("OrderPicks", shards, _put_in_order)]

    def summarise(
        self, group: bytes, block: Batch, plan: GroupPlan, seen: int, skipped: int
    ) -> Iterator[Addressed]:
        """The block's summary, and its items, which wait until the parts are known."""
        summary = sample = None
        if len(block):
            summary = plan.engine.compress(block, seen)
            if self._job.saving and plan.plan.sampled:
                size = stream_sample_size(plan.plan)
                sample = Sample.of(block, plan.plan).thin(size, max(seen, len(block)))
            number = ITEMS_FOR_DISK if plan.choice.from_disk else ITEMS
            count = min(len(block), 1 + int(block.sizes().sum()) // _MOST_ITEM_BYTES)
            for first in range(count):
                # Each is a random sample of the stream, as the block is.
                yield (group, number), pack(block[np.arange(first, len(block), count)])
        yield (group, SUMMARY), pack([plan.engine.form.write(summary), SAMPLE.write(sample), skipped])

    def _start(self, address: Address, blocks: Iterable[bytes], plans: Lookup) -> Iterator[Addressed]:
        group = address[0]
        engine = self._plan(plans((group, 0))).engine
        # Each of these holds at most one value: merging as they come keeps the samples small.
        summaries: list[Any] = []
        samples: list[Sample] = []
        skipped = 0
        for summary, sample, skipped_here in map(unpack, blocks):
            skipped += skipped_here
            if summary:
                summaries = [engine.merge([*summaries, engine.form.read(summary)])]
            if sample:
                samples = [Sample.merge([*samples, SAMPLE.read(sample)], stream_sample_size(engine.plan))]
        yield (group, _ROUNDS), encode(engine.finish(summaries[0], 0), engine)
        whole = [engine.form.write(summaries[0]), SAMPLE.write(samples[0] if samples else None), skipped]
        yield (group, _GATHERED), pack([_GATHERED, pack(whole)])

    def _route(self, address: Address, data: bytes, *sides: Lookup) -> Iterator[Addressed]:
        _, rounds = self._look_up(address, *sides)
        batch = unpack(data)
        for part, piece in pieces(batch, rounds.route(batch)):
            yield (address[0], part), pack(piece)

    def _work(
        self,
        step: int,
        address: Address,
        sent: Iterable[bytes],
        plans: Lookup,
        started: Lookup,
        messages: Lookup | None = None,
    ) -> Iterator[Addressed]:
        plan, rounds = self._look_up(address, plans, started)
        round = self._round_at(step, plan)
        if round < 0:
            return
        message = None
        if round == 0:
            self._job.count(blocks=1)
        elif messages and (data := messages(address)):
            message = decode(data, plan.engine)
        batch = Batch.concat(list(map(unpack, sent))).in_tie_order()
        part = rounds.load(SpillBuffer.of(batch, 2 * plan.plan.memory_share_bytes))
        report = rounds.work(round, part, message, no_progress)
        yield (address[0], _GATHERED), pack([address[1], encode(report, plan.engine)])
        if step == self.count - 1:
            yield address, pack(batch[positions_of(rounds.picked_keys(report), batch.keys)])

    def _solve_from_disk(
        self, address: Address, sent: Iterable[bytes], *sides: Lookup
    ) -> Iterator[Addressed]:
        plan, rounds = self._look_up(address, *sides)
        share = plan.plan.memory_share_bytes
        items = SpillBuffer(2 * share, Spill)
        for batch in sort_by_key(map(unpack, sent), plan.size.bytes, share // 2):
            items.add(batch)
        self._job.count(blocks=1)
        part = rounds.load(items)
        report = rounds.work(0, part, None, no_progress)
        for round in range(1, len(plan.engine.rounds)):
            report = rounds.work(round, part, rounds.decide(round - 1, {0: report})[0], no_progress)
        yield (address[0], _GATHERED), pack([0, encode(report, plan.engine)])

    def _decide(
        self, step: int, address: Address, sent: Iterable[bytes], *sides: Lookup
    ) -> Iterator[Addressed]:
        plan, rounds = self._look_up(address, *sides)
        reports = {part: decode(data, plan.engine) for part, data in sorted(map(unpack, sent))}
        for part, message in rounds.decide(self._round_at(step, plan), reports).items():
            yield (address[0], part), encode(message, plan.engine)

    def _conclude(self, address: Address, sent: Iterable[bytes], *sides: Lookup) -> Iterator[Addressed]:
        group = address[0]
        plan, rounds = self._look_up(address, *sides)
        by_part = dict(sorted(map(unpack, sent)))
        summary, sample, skipped = unpack(by_part.pop(_GATHERED))
        reports = {part: decode(data, plan.engine) for part, data in by_part.items()}
        verdict = rounds.conclude(plan.engine.form.read(summary), reports, 1)

        shards = runs_by_bytes(verdict.sizes, min(_SHARD_BYTES, plan.plan.memory_share_bytes // 2))
        gains, weights = PickShard.figures(verdict.result)
        keys = [rounds.picked_keys(report) for report in reports.values()]
        places = positions_of(np.concatenate(keys), verdict.keys)
        ends = np.cumsum([len(own) for own in keys])
        for part, own in zip(reports, np.split(places, ends[:-1]), strict=True):
            own_weights = None if weights is None else weights[own]
            yield (group, part), pack(_Places(verdict.keys[own], shards[own], own, gains[own], own_weights))

        conclusion = Conclusion(verdict.result, skipped, plan.to_bytes(), int(shards.max(initial=-1)) + 1)
        conclusion = conclusion._replace(core_set=CoreSet(sample=SAMPLE.read(sample)), totals=verdict.totals)
        if self._job.for_writers:
            conclusion = conclusion._replace(
                evaluation=verdict.evaluation, random_baseline=verdict.random_baseline
            )
        yield (group, CONCLUSION), conclusion.to_bytes()

    def _round_at(self, step: int, plan: GroupPlan) -> int:
        """The engine's own number for a step of the graph. It is negative before the engine's first."""
        return step - (self.count - len(plan.engine.rounds))

    def _look_up(self, address: Address, plans: Lookup, started: Lookup) -> tuple[GroupPlan, Rounds]:
        """The rounds are kept for the next element, which is most often of the same group."""
        sent = plans((address[0], 0)), started((address[0], _ROUNDS))
        plan = self._plan(sent[0])
        latest = self._latest
        if latest is None or latest[0] != sent:
            latest = self._latest = sent, decode(sent[1] or b"", plan.engine)
        return plan, latest[1]


def _place(address: Address, picks: bytes, places: Lookup) -> Iterator[Addressed]:
    if address[1] != _GATHERED:
        yield from _Places(*unpack(places(address) or b"")).send(address[0], unpack(picks))


def _find_picks(address: Address, data: bytes, places: Lookup) -> Iterator[Addressed]:
    """The picks among some items. They stayed behind when the whole stream was solved as part 0."""
    items = unpack(data)
    every = _Places(*unpack(places((address[0], 0)) or b""))
    own = every.take(np.flatnonzero(np.isin(every.keys, items.keys)))
    return own.send(address[0], items[positions_of(own.keys, items.keys)])


def _put_in_order(address: Address, parts: Iterable[bytes]) -> Iterator[Addressed]:
    yield address, pack(PickShard.in_order(list(map(PickShard.from_bytes, parts))))
