"""A stream that is held whole on this machine, in memory or in a store, and an engine's rounds over it."""

import copy
from collections.abc import Iterable, Mapping
from typing import Any

from streamcore.algorithms.sample import Sample, stream_sample_size
from streamcore.compute.threads import ordered_map
from streamcore.engines.base import AnyEngine, Rounds, Summary
from streamcore.engines.choose import StreamSize, choose
from streamcore.engines.core_sets import CoreSet, as_core_set
from streamcore.engines.holding import NewStore, SpillBuffer
from streamcore.items.batch import Batch
from streamcore.plan import Plan
from streamcore.results.answer import Answer, Progress, no_progress
from streamcore.results.until import cut_short

_PARTS_AT_ONCE = 2
_MOST_SORTING_THREADS = 4


class HeldStream:
    """Every item so far, with the `choice` of engine that they would get if the stream ended now."""

    def __init__(self, plan: Plan, new_store: NewStore | None, size: StreamSize) -> None:
        self._plan = plan
        self._size = size
        self.buffer = SpillBuffer(2 * plan.memory_share_bytes, new_store)
        self.choice = choose(plan, size)
        self._summary: Summary | None = None
        self._answer: Answer | None = None

    def add(self, batch: Batch) -> None:
        self._plan.blank.require_like(batch)
        if not len(batch):
            return
        earlier = self.choice.engine
        self.buffer.add(batch)
        self._size = self._size.after(batch, self._plan)
        self.choice = choose(self._plan, self._size)
        self._answer = None
        if self.choice.engine.streaming:
            self._summary = None
        elif self._summary is not None and type(self.choice.engine) is type(earlier):
            self._summary = self._summarise([batch], self._summary)
        else:
            self._summary = self._summarise(self.buffer.batches(), None)

    def answer(self, progress: Progress = no_progress) -> Answer:
        """It is worked out when it is asked for, and kept until more items come."""
        engine = self.choice.engine
        if engine.streaming:
            answer: Answer = engine.finish(engine.compress_only_block(self.buffer.whole()), 0)
            return answer
        if self._answer is None:
            self._answer = _run_rounds(engine, self._summary, self.buffer, progress)
        return self._answer

    def core_set(self) -> CoreSet:
        """What is saved of the stream. It all comes into memory."""
        engine = self.choice.engine
        if engine.streaming:
            return as_core_set(engine.compress(self.buffer.whole(), 0))
        return CoreSet.of_picks(self.answer(), self._sample() if self._plan.sampled else None)

    def copy(self) -> "HeldStream":
        twin = copy.copy(self)
        twin.buffer = self.buffer.copy()
        return twin

    def _summarise(self, batches: Iterable[Batch], summary: Summary | None) -> Summary | None:
        engine = self.choice.engine
        for batch in batches:
            more = engine.compress(batch, self.buffer.items)
            summary = more if summary is None else engine.merge([summary, more])
        return summary

    def _sample(self) -> Sample:
        size = stream_sample_size(self._plan)
        samples = [
            Sample.of(batch, self._plan).thin(size, self.buffer.items) for batch in self.buffer.batches()
        ]
        return Sample.merge(samples, size)


def _run_rounds(engine: AnyEngine, summary: Summary | None, items: SpillBuffer, progress: Progress) -> Answer:
    plan = engine.plan
    rounds: Rounds = engine.finish(summary, 0)
    parts = _HeldParts(rounds, items, plan.options.threads, progress)
    reports: dict[int, Any] = {}
    for round, doing in enumerate(engine.rounds):
        messages = rounds.decide(round - 1, reports) if round else {}
        reports = parts.work(round, messages, doing)
    verdict = rounds.conclude(summary, reports, rounds.parts if items.in_memory else _PARTS_AT_ONCE)
    picks = items.picks(verdict.keys, verdict.sizes, plan.blank)
    return cut_short(Answer(verdict.result, plan, picks, verdict.evaluation, verdict.random_baseline))


class _HeldParts:
    """The held items, part by part. If there is only one part, it stays loaded between the rounds."""

    def __init__(self, rounds: Rounds, items: SpillBuffer, threads: int, progress: Progress) -> None:
        self._rounds = rounds
        self._room = items.room
        self._threads = threads
        self._progress = progress
        if rounds.parts == 1:
            self._only = rounds.load(items)
        else:
            self._buckets = items.buckets(rounds.parts)
            batches = items.with_progress(progress, "sharing out the items")
            self._buckets.fill(batches, rounds.route, min(_MOST_SORTING_THREADS, threads))

    def work(self, round: int, messages: Mapping[int, Any], doing: str) -> dict[int, Any]:
        """The report of each part that has items."""
        count = self._rounds.parts
        self._progress(doing, 0, count)
        if count == 1:
            return {0: self._rounds.work(round, self._only, messages.get(0), self._progress)}

        def work_on(number: int) -> dict[int, Any]:
            items = SpillBuffer.of(self._buckets.read(number), self._room)
            if not items.items:
                return {}
            part = self._rounds.load(items)
            return {number: self._rounds.work(round, part, messages.get(number), no_progress)}

        workers = min(_PARTS_AT_ONCE, self._threads)
        reports: dict[int, Any] = {}
        for done, report in enumerate(ordered_map(work_on, range(count), workers, self._threads // 2), 1):
            reports |= report
            self._progress(doing, done, count)
        return reports
