"""An engine on a cluster: items go to blocks, and the blocks' summaries merge up a tree.

The graph of steps is fixed before the items are counted. So it also has the steps for an engine with further
rounds, and each group's plan says which way its items take.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from streamcore.engines.choose import most_rounds
from streamcore.engines.core_sets import as_core_set
from streamcore.items.batch import Batch
from streamcore.items.packing import StoredForm, pack, unpack
from streamcore.options import Options
from streamcore.pipelines.drivers.flow.operations import (
    Address,
    Addressed,
    Collection,
    Flow,
    Lookup,
    pieces,
)
from streamcore.pipelines.drivers.flow.parts import PartRounds
from streamcore.pipelines.drivers.flow.values import (
    CONCLUSION,
    Conclusion,
    GroupPlan,
    JobSteps,
    LatestPlan,
    PickShard,
)
from streamcore.results.answer import Answer

_TOP = -1


class TreeNode(NamedTuple):
    """A summary at its place in the tree."""

    number: int
    level: int
    summary: Any
    skipped: int
    peak: int
    """The most items that any one step has held on the way here."""

    def to_bytes(self, form: StoredForm) -> bytes:
        return pack(self._replace(summary=form.write(self.summary)))

    @staticmethod
    def from_bytes(data: bytes, form: StoredForm) -> "TreeNode":
        node = TreeNode(*unpack(data))
        return node._replace(summary=form.read(node.summary))


class BlockRounds:
    """The steps from a job's batches to its conclusions and picks."""

    def __init__(self, job: JobSteps) -> None:
        self._job = job
        self._plan = LatestPlan(job.options)
        self._further = PartRounds(job, most_rounds(job.options))

    def run(self, flow: Flow, batches: Collection, plans: Collection) -> list[Collection]:
        """Collections that together hold each group's `Conclusion` and `PickShard`s.

        `batches` and `plans` are at the number 0 of their groups.
        """
        blocks = flow.group("GroupBlocks", flow.flat_map("Assign", batches, self._assign, plans))
        nodes = compressed = flow.persist(flow.flat_map("Compress", blocks, self._compress, plans))
        tops = []
        for level in range(2, 1 + _levels_in_graph(self._job.options)):
            tops.append(flow.only(f"TopBelow{level}", nodes, lambda number: number == _TOP))
            rising = flow.only(f"ToLevel{level}", nodes, lambda number: number >= 0)
            siblings = flow.group(f"GroupLevel{level}", rising)
            nodes = flow.persist(flow.flat_map(f"Promote{level}", siblings, self._promote, plans))
        answers = [flow.flat_map("Finish", flow.group("GroupPool", *tops, nodes), self._finish, plans)]
        if self._further.count:
            answers += self._further.run(flow, compressed, plans)
        return answers

    def _assign(self, address: Address, batch: Batch, plans: Lookup) -> Iterator[Addressed]:
        # A group has no plan if it is to have no selection, or if all its items came late.
        if data := plans(address):
            partition = self._plan(data).partition
            for copy in range(partition.copies):
                for number, piece in pieces(batch, partition.assign(batch.keys, copy)):
                    yield (address[0], number), pack(piece)

    def _compress(self, address: Address, parts: Iterable[bytes], plans: Lookup) -> Iterator[Addressed]:
        group, number = address
        plan = self._plan(plans((group, 0)))
        sent = Batch.concat(list(map(unpack, parts)))
        arrived = len(sent)
        block, skipped = self._job.prepare(sent, plan)
        del sent
        # A sample is thinned by the number of items, which must not count those that `prepare` drops.
        partition = replace(plan.partition, items=plan.partition.items * len(block) // arrived)
        if number >= partition.per_copy:
            skipped = 0  # The first copy has counted them.
        if not plan.engine.streaming:
            self._job.count(items=len(block), skipped=skipped)
            yield from self._further.summarise(group, block, plan, partition.items, skipped)
            return
        summary = plan.engine.compress_block_of(partition, number, block)
        self._job.count(items=summary.items, blocks=min(1, len(block)), skipped=skipped)
        yield _to_parent(group, TreeNode(number, 1, summary, skipped, arrived), plan)

    def _promote(self, address: Address, parts: Iterable[bytes], plans: Lookup) -> Iterator[Addressed]:
        plan = self._plan(plans((address[0], 0)))
        yield _to_parent(address[0], _merge_siblings(parts, plan, 1), plan)

    def _finish(self, address: Address, parts: Iterable[bytes], plans: Lookup) -> Iterator[Addressed]:
        group = address[0]
        plan = self._plan(plans((group, 0)))
        # Levels for which the graph has no round left are made here, which costs memory and changes no pick.
        levels_left = max(0, plan.partition.levels - _levels_in_graph(self._job.options))
        node = _merge_siblings(parts, plan, levels_left)
        answer: Answer = plan.engine.finish(node.summary, 0 if plan.choice.one_block else node.peak)
        shards = 0
        for shard in _shards_of(answer):
            yield (group, shards), pack(shard)
            shards += 1
        conclusion = Conclusion(
            answer.result, node.skipped, plan.to_bytes(), shards, totals=answer.plan.totals
        )
        if self._job.for_writers:
            conclusion = conclusion._replace(
                evaluation=answer.evaluation, random_baseline=answer.random_baseline, pool=answer.pool
            )
        if self._job.saving:
            core_set = as_core_set(node.summary)
            if plan.choice.one_block:
                core_set = plan.engine.compress(core_set.pool()[0], 0)
            conclusion = conclusion._replace(core_set=core_set)
        yield (group, CONCLUSION), conclusion.to_bytes()


def _levels_in_graph(options: Options) -> int:
    """There are spare rounds for levels that memory adds."""
    return min(options.levels, 16) + 3


def _to_parent(group: bytes, node: TreeNode, plan: GroupPlan) -> Addressed:
    top = min(plan.partition.levels, _levels_in_graph(plan.plan.options))
    parent = _TOP if node.level == top else node.number // plan.partition.fan_in
    return (group, parent), node.to_bytes(plan.engine.form)


def _merge_siblings(parts: Iterable[bytes], plan: GroupPlan, levels: int) -> TreeNode:
    """Neighbouring nodes of one level, as one node that stands `levels` higher."""
    nodes: list[TreeNode] = []
    kept = 0

    def summaries() -> Iterator[tuple[int, Any]]:
        """They are handed on one by one, so that the engine can thin them as they come."""
        nonlocal kept
        for data in parts:
            node = TreeNode.from_bytes(data, plan.engine.form)
            nodes.append(node._replace(summary=None))
            kept += node.summary.kept
            yield node.number, node.summary

    summary = plan.engine.merge_branch(summaries(), plan.partition, levels)
    return TreeNode(
        number=nodes[0].number // plan.partition.fan_in**levels,
        level=nodes[0].level + levels,
        summary=summary,
        skipped=sum(node.skipped for node in nodes),
        peak=max(kept, *(node.peak for node in nodes)),
    )


def _shards_of(answer: Answer) -> Iterator[PickShard]:
    gains, weights = PickShard.figures(answer.result)
    first = 0
    for picks in answer.picks:
        places = np.arange(first, first + len(picks))
        yield PickShard(places, gains[places], None if weights is None else weights[places], picks)
        first += len(picks)
