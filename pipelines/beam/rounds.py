"""The paper's rounds as Beam steps: items go to blocks, and the blocks' core-sets merge up a tree.

Many selections may run side by side, one for each group (a key, as bytes) in each window. Every step is a
function of the set of its inputs, so neither bundles, nor their order, nor a retry can change an answer.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any, NamedTuple

import apache_beam as beam
import numpy as np
from apache_beam.metrics import Metrics

from streamcore.engines.coreset.partition import Partition
from streamcore.engines.coreset.steps import CoreSet, merge, promote
from streamcore.items.batch import Batch
from streamcore.items.columns import Array
from streamcore.items.packing import pack, unpack
from streamcore.objectives.base import Objective
from streamcore.options import Options
from streamcore.pipelines.beam import coders  # noqa: F401 - registers them
from streamcore.plan import Plan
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


Prepare = Callable[[Batch, GroupPlan], tuple[Batch, int]]
"""Makes a block of what was sent to it, in any order, and says how many items it skipped."""
Conclude = Callable[[TreeNode, GroupPlan], Any]


class Rounds(beam.PTransform):  # type: ignore[misc]
    """From (group, Batch) to (group, what `conclude` makes of its pool). `group_plans` is (group, bytes)."""

    def __init__(self, options: Options, group_plans: Any, prepare: Prepare, conclude: Conclude) -> None:
        super().__init__()
        self._options, self._group_plans, self._prepare, self._conclude = (
            options,
            group_plans,
            prepare,
            conclude,
        )

    def expand(self, batches: Any) -> Any:
        options, group_plans = self._options, beam.pvalue.AsMultiMap(self._group_plans)
        nodes = (
            batches
            | "Assign" >> beam.ParDo(_Assign(options), group_plans)
            | "GroupBlocks" >> beam.GroupByKey()
            | "Compress" >> beam.ParDo(_Compress(options, self._prepare), group_plans)
        )
        tops = []
        for level in range(2, 1 + _levels_in_graph(options)):
            tops.append(nodes | f"TopBelow{level}" >> beam.FlatMap(_if_top, True))
            nodes = (
                nodes
                | f"ToLevel{level}" >> beam.FlatMap(_if_top, False)
                | f"GroupLevel{level}" >> beam.GroupByKey()
                | f"Promote{level}" >> beam.ParDo(_Promote(options), group_plans)
            )
        return (
            (*tops, nodes)
            | "Pool" >> beam.Flatten()
            | "ByGroup" >> beam.Map(_by_group)
            | "GroupPool" >> beam.GroupByKey()
            | "Finish" >> beam.ParDo(_Finish(options, self._conclude), group_plans)
        )


class _Step(beam.DoFn):  # type: ignore[misc]
    """A step that looks its group's plan up in a side input."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._latest: tuple[bytes, GroupPlan] | None = None

    def _group_plan(self, group: bytes, group_plans: Any) -> GroupPlan | None:
        data = next(iter(group_plans[group]), None)
        if data is None:
            return None
        if self._latest is None or self._latest[0] != data:
            self._latest = data, GroupPlan.from_bytes(data, self._options)
        return self._latest[1]


class _Assign(_Step):
    """Sends each item to its block."""

    def process(self, element: tuple[bytes, Batch], group_plans: Any) -> Iterator[Addressed]:
        group, batch = element
        # A group has no setting if it is to have no selection, or if all its items came late.
        if group_plan := self._group_plan(group, group_plans):
            for copy in range(group_plan.partition.copies):
                for number, piece in pieces(batch, group_plan.partition.assign(batch.keys, copy)):
                    yield (group, number), sent(pack(piece))


class _Compress(_Step):
    """Turns one block into its core-set."""

    def __init__(self, options: Options, prepare: Prepare) -> None:
        super().__init__(options)
        self._prepare = prepare

    def process(
        self, element: tuple[tuple[bytes, int], Iterable[bytes]], group_plans: Any
    ) -> Iterator[Addressed]:
        (group, number), parts = element
        group_plan = self._group_plan(group, group_plans)
        assert group_plan is not None
        arrived = Batch.concat(list(map(unpack, gathered(parts))))
        (block, skipped), partition = self._prepare(arrived, group_plan), group_plan.partition
        # The sample is thinned by the number of items, which must not count those that `prepare` drops.
        partition = replace(partition, items=partition.items * len(block) // len(arrived))
        skipped, held = skipped * (number < partition.per_copy), len(arrived)
        del arrived
        core_set = partition.compress(number, block)
        count(items=core_set.provenance.items, blocks=core_set.provenance.blocks, skipped=skipped)
        yield _addressed(group, TreeNode(number, 1, core_set, skipped, held), partition)


class _Promote(_Step):
    """Turns sibling core-sets into one of the next level."""

    def process(
        self, element: tuple[tuple[bytes, int], Iterable[bytes]], group_plans: Any
    ) -> Iterator[Addressed]:
        (group, _), parts = element
        group_plan = self._group_plan(group, group_plans)
        assert group_plan is not None
        node = _promoted(map(TreeNode.from_bytes, gathered(parts)), group_plan.partition)
        yield _addressed(group, node, group_plan.partition)


class _Finish(_Step):
    """Solves on the core-sets of the top level."""

    def __init__(self, options: Options, conclude: Conclude) -> None:
        super().__init__(options)
        self._conclude = conclude

    def process(
        self, element: tuple[bytes, Iterable[bytes]], group_plans: Any
    ) -> Iterator[tuple[bytes, Any]]:
        group, parts = element
        group_plan = self._group_plan(group, group_plans)
        assert group_plan is not None
        partition = group_plan.partition
        nodes: Iterable[TreeNode] = map(TreeNode.from_bytes, gathered(parts))
        # Levels for which the graph has no round left are made here, which costs memory and changes no pick.
        for _ in range(_levels_in_graph(self._options), partition.levels):
            nodes = _next_level(nodes, partition)
        yield group, self._conclude(_merged(nodes, partition.plan), group_plan)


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
    parent = _TOP if node.level == partition.levels else node.number // partition.fan_in
    return (group, parent), sent(node.to_bytes())


def _if_top(element: Addressed, wanted: bool) -> Iterator[Addressed]:
    """`beam.Partition` would lose the type, and with it the coder."""
    if (element[0][1] == _TOP) == wanted:
        yield element


def _by_group(element: Addressed) -> Grouped:
    return element[0][0], element[1]


def _merged(nodes: Iterable[TreeNode], plan: Plan) -> TreeNode:
    """Samples are merged as they come, which thins them. Parts go in order, so that sums round alike."""
    rest, seen = CoreSet(), []
    for node in nodes:
        rest = merge([rest, replace(node.core_set, parts=())], plan)
        seen.append(node._replace(core_set=CoreSet(node.core_set.parts)))
    seen.sort(key=lambda node: node.number)
    pool = merge([*(node.core_set for node in seen), rest], plan)
    peak = max(len(pool), *(node.peak for node in seen))
    return TreeNode(seen[0].number, seen[0].level, pool, sum(node.skipped for node in seen), peak)


def _promoted(nodes: Iterable[TreeNode], partition: Partition) -> TreeNode:
    node = _merged(nodes, partition.plan)
    core_set = promote(node.core_set, partition.plan, node.level + 1)
    return TreeNode(node.number // partition.fan_in, node.level + 1, core_set, node.skipped, node.peak)


def _next_level(nodes: Iterable[TreeNode], partition: Partition) -> list[TreeNode]:
    in_order = sorted(nodes, key=lambda node: node.number)
    siblings = groupby(in_order, key=lambda node: node.number // partition.fan_in)
    return [_promoted(group, partition) for _, group in siblings]
