"""The paper's rounds as Beam steps: items go to blocks, and the blocks' core-sets merge up a tree.

Many selections may run side by side, one for each group (a key, as bytes) in each window. Every step is a
function of the set of its inputs, so neither bundles, nor their order, nor a retry can change an answer.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Protocol

import apache_beam as beam
import numpy as np
from apache_beam.metrics import Metrics

from streamcore.engines.coreset.levels import Levels
from streamcore.engines.coreset.partition import Partition
from streamcore.engines.coreset.steps import CoreSet, merge
from streamcore.items.batch import Batch
from streamcore.items.columns import Array
from streamcore.items.packing import pack, unpack
from streamcore.objectives.base import Objective
from streamcore.options import Options
from streamcore.pipelines.beam import coders  # noqa: F401 - registers them
from streamcore.stored import CORE_SET, plan_from_dict, plan_to_dict

NAMESPACE = "streamcore"
Grouped = tuple[bytes, bytes]
Addressed = tuple[tuple[bytes, int], bytes]

_TOP = -1


@dataclass(frozen=True, eq=False)
class GroupPlan:
    """What is known of a group once its items are counted, and all that any later step needs."""

    partition: Partition
    notes: dict[str, Any]
    """Whatever the caller wants to have again in `prepare` and `conclude`."""

    def to_bytes(self) -> bytes:
        return pack([{**vars(self.partition), "plan": plan_to_dict(self.partition.plan)}, self.notes])

    @staticmethod
    def from_bytes(data: bytes, options: Options) -> "GroupPlan":
        """`options` has what is never stored: the user's own objectives, and the number of threads."""
        partition, notes = unpack(data)
        own = (term.objective for term in options.terms if isinstance(term.objective, Objective))
        plan = plan_from_dict(partition["plan"], next(own, None))
        plan = replace(plan, options=replace(plan.options, mix=options.mix, workers=options.workers))
        return GroupPlan(Partition(**partition | {"plan": plan}), notes)


class TreeNode(NamedTuple):
    """A core-set at its place in the tree."""

    number: int
    level: int
    core_set: CoreSet
    skipped: int
    peak: int
    """The most items that any one step has held on the way here."""

    def to_bytes(self) -> bytes:
        return pack([self.number, self.level, CORE_SET.write(self.core_set), self.skipped, self.peak])

    @staticmethod
    def from_bytes(data: bytes) -> "TreeNode":
        number, level, core_set, skipped, peak = unpack(data)
        return TreeNode(number, level, CORE_SET.read(core_set), skipped, peak)


class JobSteps(Protocol):
    """What the rounds leave to the job, which knows whether its items come from files or from elements."""

    @property
    def options(self) -> Options: ...

    def prepare(self, sent: Batch, plan: GroupPlan) -> tuple[Batch, int]:
        """A block of what was sent to it, in any order, and the number of items that were skipped."""

    def conclude(self, node: TreeNode, plan: GroupPlan) -> Any: ...

    def reporting_errors(self) -> AbstractContextManager[None]: ...


class Rounds(beam.PTransform):  # type: ignore[misc]
    """From (group, Batch) to (group, what the job concludes). `group_plans` is (group, bytes)."""

    def __init__(self, job: JobSteps, group_plans: Any) -> None:
        super().__init__()
        self._job, self._group_plans = job, group_plans

    def expand(self, batches: Any) -> Any:
        job, group_plans = self._job, beam.pvalue.AsMultiMap(self._group_plans)

        def each(step: Callable[..., Iterable[Any]], gives: Any = Addressed) -> Any:
            return beam.ParDo(_Step(job, step), group_plans).with_output_types(gives)

        nodes = (
            batches
            | "Assign" >> each(_assign)
            | "GroupBlocks" >> beam.GroupByKey()
            | "Compress" >> each(partial(_compress, job))
        )
        tops = []
        for level in range(2, 1 + _levels_in_graph(job.options)):
            tops.append(nodes | f"TopBelow{level}" >> beam.Filter(_is_top))
            nodes = (
                nodes
                | f"ToLevel{level}" >> beam.Filter(lambda node: not _is_top(node))
                | f"GroupLevel{level}" >> beam.GroupByKey()
                | f"Promote{level}" >> each(_promote)
            )
        pool = (*tops, nodes) | "Pool" >> beam.Flatten() | "GroupPool" >> beam.GroupByKey()
        return pool | "Finish" >> each(partial(_finish, job), tuple[bytes, Any])


class _Step(beam.DoFn):  # type: ignore[misc]
    """Calls a step with its group's plan, its address and what was sent there."""

    def __init__(self, job: JobSteps, step: Callable[..., Iterable[Any]]) -> None:
        self._job, self._step = job, step
        self._latest: tuple[bytes, GroupPlan] | None = None

    def process(self, element: tuple[Any, Any], group_plans: Any) -> Iterator[Any]:
        group, number = element[0] if isinstance(element[0], tuple) else (element[0], _TOP)
        # A group has no plan if it is to have no selection, or if all its items came late.
        for data in group_plans[group]:
            if self._latest is None or self._latest[0] != data:
                self._latest = data, GroupPlan.from_bytes(data, self._job.options)
            with self._job.reporting_errors():
                yield from self._step(self._latest[1], group, number, element[1])


def _assign(plan: GroupPlan, group: bytes, _: int, batch: Batch) -> Iterator[Addressed]:
    for copy in range(plan.partition.copies):
        for number, piece in pieces(batch, plan.partition.assign(batch.keys, copy)):
            yield (group, number), sent(pack(piece))


def _compress(job: JobSteps, plan: GroupPlan, group: bytes, number: int, parts: Any) -> Iterator[Addressed]:
    arrived = Batch.concat(list(map(unpack, gathered(parts))))
    (block, skipped), partition = job.prepare(arrived, plan), plan.partition
    # The sample is thinned by the number of items, which must not count those that `prepare` drops.
    partition = replace(partition, items=partition.items * len(block) // len(arrived))
    skipped, held = skipped * (number < partition.per_copy), len(arrived)
    del arrived
    core_set = partition.compress(number, block)
    count(items=core_set.provenance.items, blocks=core_set.provenance.blocks, skipped=skipped)
    yield _addressed(group, TreeNode(number, 1, core_set, skipped, held), partition)


def _promote(plan: GroupPlan, group: bytes, _: int, parts: Any) -> Iterator[Addressed]:
    yield _addressed(group, _climbed(parts, plan.partition, 1), plan.partition)


def _finish(job: JobSteps, plan: GroupPlan, group: bytes, _: int, parts: Any) -> Iterator[tuple[bytes, Any]]:
    # Levels for which the graph has no round left are made here, which costs memory and changes no pick.
    left = max(0, plan.partition.levels - _levels_in_graph(job.options))
    yield group, job.conclude(_climbed(parts, plan.partition, left), plan)


def pieces(batch: Batch, numbers: Array) -> Iterator[tuple[int, Batch]]:
    """The items that share each number."""
    order = np.argsort(numbers, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1) if len(order) else ():
        yield int(numbers[rows[0]]), batch[rows]


def count(**amounts: int) -> None:
    for name, amount in amounts.items():
        Metrics.counter(NAMESPACE, name).inc(amount)


def sent(data: bytes) -> bytes:
    count(shuffled_bytes=len(data))
    return data


def gathered(parts: Iterable[bytes]) -> Iterator[bytes]:
    size = 0
    for part in parts:
        size += len(part)
        yield part
    Metrics.distribution(NAMESPACE, "step_bytes").update(size)


def _levels_in_graph(options: Options) -> int:
    """The graph is fixed before the items are counted, so it has spare rounds for levels that memory adds."""
    return min(options.levels, 16) + 3


def _addressed(group: bytes, node: TreeNode, partition: Partition) -> Addressed:
    top = min(partition.levels, _levels_in_graph(partition.plan.options))
    parent = _TOP if node.level == top else node.number // partition.fan_in
    return (group, parent), sent(node.to_bytes())


def _is_top(element: Addressed) -> bool:
    return element[0][1] == _TOP


def _climbed(parts: Iterable[bytes], partition: Partition, rounds: int) -> TreeNode:
    """Neighbouring nodes of one level, taken that many levels up the engine's tree."""
    plan, rest, nodes = partition.plan, CoreSet(), {}
    for node in map(TreeNode.from_bytes, gathered(parts)):
        # Samples are merged as they come, which thins them. Parts go in order, so that sums round alike.
        rest = merge([rest, replace(node.core_set, parts=())], plan)
        nodes[node.number] = node._replace(core_set=CoreSet(node.core_set.parts))
    tree, width = Levels(plan, replace(partition, levels=rounds + 1)), partition.fan_in**rounds
    for number in range(min(nodes) // width * width, max(nodes) + 1):
        tree.add(nodes[number].core_set if number in nodes else CoreSet())
    level = node.level + rounds
    rest = replace(rest, provenance=rest.provenance._replace(levels=level))
    skipped, peak = sum(n.skipped for n in nodes.values()), max(n.peak for n in nodes.values())
    peak = max(peak, sum(len(n.core_set) for n in nodes.values()))
    return TreeNode(node.number // width, level, merge([tree.pool(), rest], plan), skipped, peak)
