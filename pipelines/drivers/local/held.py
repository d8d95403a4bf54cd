"""A stream that is held whole on this machine, in memory or in a store, and an engine's rounds over it."""

import copy
import hashlib
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property, reduce
from importlib.metadata import version
from typing import Any

from streamcore.algorithms.sample import Sample, stream_sample_size
from streamcore.compute.threads import ordered_map
from streamcore.connectors.storage.solved import SolvedParts
from streamcore.engines.base import AnyEngine, Rounds, Summary
from streamcore.engines.choose import StreamSize, choose
from streamcore.engines.core_sets import CoreSet, as_core_set
from streamcore.engines.holding import Buckets, NewStore, SpillBuffer
from streamcore.items.batch import Batch
from streamcore.options import Options
from streamcore.pipelines.drivers.messages import decode, describe_types, encode
from streamcore.plan import Plan
from streamcore.results.answer import Answer, Progress, no_progress
from streamcore.results.until import cut_short

_PARTS_AT_ONCE = 2
_COPIES_IN_WORK = 5
"""About how many times its bytes a part takes while it is worked on."""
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

    def answer(self, progress: Progress = no_progress, solved: SolvedParts | None = None) -> Answer:
        """It is worked out when it is asked for, and kept until more items come."""
        engine = self.choice.engine
        if engine.streaming:
            answer: Answer = engine.finish(engine.compress_only_block(self.buffer.whole()), 0)
            return answer
        if self._answer is None:
            self._answer = _run_rounds(engine, self._summary, self.buffer, progress, solved)
        return self._answer

    def core_set(self) -> CoreSet:
        """What is saved of the stream. It all comes into memory."""
        engine = self.choice.engine
        if engine.streaming:
            return as_core_set(
                engine.prepare_to_save(engine.compress(self.buffer.whole(), 0), self.answer(), 1)
            )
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
        samples = (
            Sample.of(batch, self._plan).thin(size, self.buffer.items) for batch in self.buffer.batches()
        )
        return reduce(lambda sample, more: Sample.merge([sample, more], size), samples)


def _run_rounds(
    engine: AnyEngine,
    summary: Summary | None,
    items: SpillBuffer,
    progress: Progress,
    solved: SolvedParts | None,
) -> Answer:
    plan = engine.plan
    rounds: Rounds = engine.finish(summary, 0)
    parts = _HeldParts(rounds, items, plan.options, progress)
    saved = _SavedReports(solved, engine, rounds, items.items)
    reports: dict[int, Any] = {}
    for round, doing in enumerate(engine.rounds):
        messages = rounds.decide(round - 1, reports) if round else {}
        reports = saved.take(round, messages)
        unsolved = [number for number in range(rounds.parts) if number not in reports]
        for number, report in parts.work(round, unsolved, messages, doing):
            saved.save(round, number, messages.get(number), report)
            reports[number] = report
        reports = dict(sorted(reports.items()))
    verdict = rounds.conclude(summary, reports, rounds.parts if items.in_memory else _PARTS_AT_ONCE)
    picks = items.picks(verdict.keys, verdict.sizes, plan.blank)
    plan = plan.with_totals(verdict.totals)
    return cut_short(Answer(verdict.result, plan, picks, verdict.evaluation, verdict.random_baseline))


class _SavedReports:
    """The reports that a checkpoint keeps. Without one, nothing is saved and nothing is found."""

    def __init__(self, solved: SolvedParts | None, engine: AnyEngine, rounds: Rounds, items: int) -> None:
        self._solved = solved
        self._engine = engine
        self._parts = rounds.parts
        self._job = b""
        if solved:
            # Another release may work in another way, so it finds none of these.
            release = version("streamcore-select")
            self._job = self._digest([release, describe_types(engine), rounds, items])

    def take(self, round: int, messages: Mapping[int, Any]) -> dict[int, Any]:
        if not self._solved:
            return {}
        reports = {}
        for number in range(self._parts):
            stored = self._solved.take(self._key(round, number, messages.get(number)))
            if stored is not None:
                reports[number] = decode(stored, self._engine)
        return reports

    def save(self, round: int, number: int, message: Any, report: Any) -> None:
        if self._solved:
            self._solved.save(self._key(round, number, message), encode(report, self._engine))

    def _key(self, round: int, number: int, message: Any) -> bytes:
        return self._digest([self._job, round, number, message])

    def _digest(self, value: Any) -> bytes:
        return hashlib.sha256(encode(value, self._engine)).digest()


class _HeldParts:
    """The held items, part by part. If there is only one part, it stays loaded between the rounds."""

    def __init__(self, rounds: Rounds, items: SpillBuffer, options: Options, progress: Progress) -> None:
        self._rounds = rounds
        self._items = items
        self._threads = options.threads
        self._memory = options.memory
        self._progress = progress

    def work(
        self, round: int, numbers: list[int], messages: Mapping[int, Any], doing: str
    ) -> Iterator[tuple[int, Any]]:
        """The number and the report of each of these parts that has items."""
        if not numbers:
            return
        count = self._rounds.parts
        if count == 1:
            self._progress(doing, 0, count)
            yield 0, self._rounds.work(round, self._only, messages.get(0), self._progress)
            return
        buckets = self._buckets

        def work_on(number: int) -> dict[int, Any]:
            items = SpillBuffer.of(buckets.read(number), self._items.room)
            if not items.items:
                return {}
            part = self._rounds.load(items)
            return {number: self._rounds.work(round, part, messages.get(number), no_progress)}

        done = count - len(numbers)
        self._progress(doing, done, count)
        for report in ordered_map(work_on, numbers, self._count_at_once(), self._threads // 2):
            yield from report.items()
            done += 1
            self._progress(doing, done, count)

    def _count_at_once(self) -> int:
        """A sample set the parts' sizes, so they may be too large to share the memory that the user gave."""
        largest = sum(sorted(self._buckets.items.tolist())[-_PARTS_AT_ONCE:])
        needed = _COPIES_IN_WORK * largest * self._items.bytes / self._items.items
        if self._memory is not None and needed > self._memory:
            return 1
        return min(_PARTS_AT_ONCE, self._threads)

    @cached_property
    def _only(self) -> Any:
        return self._rounds.load(self._items)

    @cached_property
    def _buckets(self) -> Buckets:
        batches = self._items.with_progress(self._progress, "sharing out the items")
        threads = min(_MOST_SORTING_THREADS, self._threads)
        return self._items.buckets(self._rounds.parts).fill(batches, self._rounds.route, threads)
