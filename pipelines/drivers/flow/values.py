"""What the steps send to each other, which lives only as long as one job.

`Conclusion` and `PickShard` also leave a Beam job in files. Changing them needs a new `VERSION` there.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from streamcore.algorithms.sample import EvaluationSample
from streamcore.engines.base import AnyEngine
from streamcore.engines.choose import Choice, StreamSize, choose
from streamcore.engines.core_sets import CORE_SET, CoreSet
from streamcore.engines.partition import Partition
from streamcore.items.batch import Batch
from streamcore.items.columns import Array
from streamcore.items.packing import pack, unpack
from streamcore.items.totals import Totals
from streamcore.objectives.base import Objective
from streamcore.options import Options
from streamcore.plan import Plan
from streamcore.results.answer import Answer
from streamcore.results.picks import Picks
from streamcore.results.result import Result
from streamcore.results.until import cut_short
from streamcore.stored import plan_from_dict, plan_to_dict

CONCLUSION = -1
"""The number at which a group's `Conclusion` leaves the rounds. Its `PickShard`s have the numbers from 0."""
CERTIFIED, TALLY, INDEX = -2, -3, -4
"""The numbers of what a job on files may leave besides. The pieces that `INDEX` lists have those below it."""


@dataclass(frozen=True, eq=False)
class GroupPlan:
    """What is known of a group once its items are counted, and all that any later step needs."""

    partition: Partition
    size: StreamSize
    in_rounds: bool
    """Whether the engine has further rounds, so that the blocks only carry the items to their parts."""
    notes: dict[str, Any]
    """Whatever the job wants to have again in `prepare`, and with the conclusion."""

    @staticmethod
    def of(plan: Plan, items: int, size: int, weight: int, notes: dict[str, Any]) -> "GroupPlan":
        """`size` is the sum of the items' `Batch.sizes`, and `weight` that of `Plan.memory_cost`."""
        stream_size = StreamSize.by_mean(items, size, plan)
        choice = choose(plan, stream_size)
        if choice.one_block:
            partition = Partition.flat(plan, items, 1)
        elif choice.engine.streaming:
            partition = Partition.of(plan, items, weight)
        else:
            partition = Partition.flat(plan, items, 1 + 4 * size // plan.memory_share_bytes)
        return GroupPlan(partition, stream_size, not choice.engine.streaming, notes)

    @cached_property
    def choice(self) -> Choice:
        """Every worker comes to the same one."""
        return choose(self.plan, self.size)

    @property
    def engine(self) -> AnyEngine:
        return self.choice.engine

    @property
    def plan(self) -> Plan:
        return self.partition.plan

    def to_bytes(self) -> bytes:
        partition = vars(self.partition) | {"plan": plan_to_dict(self.plan)}
        return pack(
            {"partition": partition, "size": self.size, "by_regions": self.in_rounds, "notes": self.notes}
        )

    @staticmethod
    def from_bytes(data: bytes, options: Options) -> "GroupPlan":
        """`options` has what is never stored: the user's own objectives, and the number of threads."""
        fields = unpack(data)
        own = (term.objective for term in options.terms if isinstance(term.objective, Objective))
        plan = plan_from_dict(fields["partition"]["plan"], next(own, None))
        plan = replace(plan, options=replace(plan.options, mix=options.mix, workers=options.workers))
        partition = Partition(**fields["partition"] | {"plan": plan})
        # Only workers need the size, and an answer in files may lack it.
        size = StreamSize(*fields.get("size", ()))
        return GroupPlan(partition, size, fields["by_regions"], fields["notes"])


class JobSteps(Protocol):
    """What the rounds leave to the job, which knows whether its items come from files or from elements."""

    @property
    def options(self) -> Options: ...

    @property
    def for_writers(self) -> bool:
        """Whether a conclusion is to hold what a report, a certificate or `until` needs."""

    @property
    def saving(self) -> bool:
        """Whether it is to hold a core-set."""

    def prepare(self, sent: Batch, plan: GroupPlan) -> tuple[Batch, int]:
        """A block of what was sent to it, in any order, and the number of items that were skipped."""

    def count(self, **amounts: int) -> None: ...


class Conclusion(NamedTuple):
    """A group's answer, without the contents of its picks."""

    result: Result
    skipped: int
    group_plan: bytes
    shards: int
    evaluation: EvaluationSample = EvaluationSample()
    random_baseline: Batch | None = None
    pool: Batch | None = None
    core_set: CoreSet = CoreSet()
    """After an engine's rounds it lacks its one part, which is the picks."""
    totals: Totals | None = None

    def answer(self, plan: GroupPlan, fetch: Callable[[int], bytes]) -> Answer:
        """`fetch` gives a shard by its number, as often as it is asked."""

        def batches() -> Iterator[Batch]:
            return (PickShard.from_bytes(fetch(shard)).items for shard in range(self.shards))

        picks = Picks(len(self.result.ids), plan.plan.blank, batches)
        whole = plan.plan.with_totals(self.totals)
        answer = Answer(self.result, whole, picks, self.evaluation, self.random_baseline, self.pool)
        return cut_short(answer) if plan.in_rounds else answer

    def whole_core_set(self, plan: GroupPlan, answer: Answer) -> CoreSet:
        """What to save, in a job that is `saving`."""
        return CoreSet.of_picks(answer, self.core_set.sample) if plan.in_rounds else self.core_set

    def to_bytes(self) -> bytes:
        return pack(tuple(self._replace(result=vars(self.result), core_set=CORE_SET.write(self.core_set))))  # type: ignore[arg-type]

    @staticmethod
    def from_bytes(data: bytes) -> "Conclusion":
        sent: Any = Conclusion(*unpack(data))
        result = Result(**sent.result)
        evaluation = EvaluationSample(*sent.evaluation)
        found: Conclusion = sent._replace(
            result=result,
            evaluation=evaluation,
            core_set=CORE_SET.read(sent.core_set),
            totals=sent.totals and Totals(*sent.totals),
        )
        return found


class PickShard(NamedTuple):
    """Some picks, with their places in the result and what it says of each."""

    places: Array
    gains: Array
    weights: Array | None
    items: Batch

    @staticmethod
    def figures(result: Result) -> tuple[Array, Array | None]:
        return np.array(result.gains), None if result.weights is None else np.array(result.weights)

    def rows(self, rows: Array) -> "PickShard":
        weights = None if self.weights is None else self.weights[rows]
        return PickShard(self.places[rows], self.gains[rows], weights, self.items[rows])

    @staticmethod
    def in_order(shards: list["PickShard"]) -> "PickShard":
        places, gains, weights, items = zip(*shards, strict=True)
        all_weights = None if weights[0] is None else np.concatenate(weights)
        joined = PickShard(np.concatenate(places), np.concatenate(gains), all_weights, Batch.concat(items))
        return joined.rows(np.argsort(joined.places))

    @staticmethod
    def from_bytes(data: bytes) -> "PickShard":
        return PickShard(*unpack(data))


class LatestPlan:
    """Decodes a group's plan, and keeps it for the next element, which is most often of the same group."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._latest: tuple[bytes, GroupPlan] | None = None

    def __call__(self, data: bytes | None) -> GroupPlan:
        assert data is not None
        if (latest := self._latest) is None or latest[0] != data:
            latest = self._latest = data, GroupPlan.from_bytes(data, self._options)
        return latest[1]
