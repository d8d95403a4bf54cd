"""The paper's rounds: items go to blocks, and the blocks' core-sets merge up a tree.

The graph of steps is fixed before the items are counted. So it also has the rounds that solve by regions,
and each group's plan says which of the two its items take.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamcore.engines.coreset.finish import finish
from streamcore.engines.coreset.levels import Levels
from streamcore.engines.coreset.partition import Partition
from streamcore.engines.coreset.steps import CoreSet, compress, merge
from streamcore.items.batch import Batch
from streamcore.items.packing import pack, unpack
from streamcore.options import Options
from streamcore.pipelines.drivers.flow.operations import (
    Address,
    Addressed,
    Collection,
    Flow,
    Lookup,
    only,
    pieces,
)
from streamcore.pipelines.drivers.flow.regions import ITEMS, SURVEY, RegionRounds, may_have_regions
from streamcore.pipelines.drivers.flow.values import CONCLUSION, Conclusion, JobSteps, LatestPlan, PickShard
from streamcore.stored import CORE_SET

_TOP = -1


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


class BlockRounds:
    """The steps from a job's batches to its conclusions and picks."""

    def __init__(self, job: JobSteps) -> None:
        self._job, self._plan, self._regions = job, LatestPlan(job.options), RegionRounds(job)

    def run(self, flow: Flow, batches: Collection, plans: Collection) -> list[Collection]:
        """Collections that together hold each group's `Conclusion` and `PickShard`s.

        `batches` and `plans` are at the number 0 of their groups.
        """
        blocks = flow.group("GroupBlocks", flow.flat_map("Assign", batches, self._assign, plans))
        nodes = compressed = flow.persist(flow.flat_map("Compress", blocks, self._compress, plans))
        tops = []
        for level in range(2, 1 + _levels_in_graph(self._job.options)):
            tops.append(only(flow, f"TopBelow{level}", nodes, lambda number: number == _TOP))
            rising = only(flow, f"ToLevel{level}", nodes, lambda number: number >= 0)
            siblings = flow.group(f"GroupLevel{level}", rising)
            nodes = flow.persist(flow.flat_map(f"Promote{level}", siblings, self._promote, plans))
        finished = [flow.flat_map("Finish", flow.group("GroupPool", *tops, nodes), self._finish, plans)]
        if not may_have_regions(self._job.options):
            return finished
        surveys = only(flow, "Surveys", compressed, lambda number: number == SURVEY)
        items = only(flow, "Items", compressed, lambda number: number == ITEMS)
        return finished + self._regions.run(flow, surveys, items, plans)

    def _assign(self, address: Address, batch: Batch, plans: Lookup) -> Iterator[Addressed]:
        # A group has no plan if it is to have no selection, or if all its items came late.
        if data := plans(address):
            partition = self._plan(data).partition
            for copy in range(partition.copies):
                for number, piece in pieces(batch, partition.assign(batch.keys, copy)):
                    yield (address[0], number), pack(piece)

    def _compress(self, address: Address, parts: Iterable[bytes], plans: Lookup) -> Iterator[Addressed]:
        (group, number), arrived = address, Batch.concat(list(map(unpack, parts)))
        plan = self._plan(plans((group, 0)))
        (block, skipped), partition = self._job.prepare(arrived, plan), plan.partition
        # The sample is thinned by the number of items, which must not count those that `prepare` drops.
        partition = replace(partition, items=partition.items * len(block) // len(arrived))
        skipped, held = skipped * (number < partition.per_copy), len(arrived)
        del arrived
        if plan.by_regions:
            self._job.count(items=len(block), skipped=skipped)
            yield from self._regions.surveyed(group, block, partition, skipped)
            return
        core_set = partition.compress(number, block)
        self._job.count(items=core_set.provenance.items, blocks=core_set.provenance.blocks, skipped=skipped)
        yield _addressed(group, TreeNode(number, 1, core_set, skipped, held), partition)

    def _promote(self, address: Address, parts: Iterable[bytes], plans: Lookup) -> Iterator[Addressed]:
        partition = self._plan(plans((address[0], 0))).partition
        yield _addressed(address[0], _climbed(parts, partition, 1), partition)

    def _finish(self, address: Address, parts: Iterable[bytes], plans: Lookup) -> Iterator[Addressed]:
        group, job, plan = address[0], self._job, self._plan(plans((address[0], 0)))
        # Levels for which the graph has no round left are made here, which costs memory and changes no pick.
        node = _climbed(parts, plan.partition, max(0, plan.partition.levels - _levels_in_graph(job.options)))
        answer = finish(node.core_set, plan.plan, 0 if plan.held else node.peak)
        (gains, weights), first, shards = PickShard.figures(answer.result), 0, 0
        for picks in answer.picks:
            places = np.arange(first, first := first + len(picks))
            shard = PickShard(places, gains[places], None if weights is None else weights[places], picks)
            yield (group, shards), pack(shard)
            shards += 1
        found = Conclusion(answer.result, node.skipped, plan.to_bytes(), shards)
        if job.for_writers:
            found = found._replace(
                evaluation=answer.evaluation, random_baseline=answer.random_baseline, pool=answer.pool
            )
        if job.saving:
            found = found._replace(
                core_set=compress(node.core_set.pool()[0], plan.plan) if plan.held else node.core_set
            )
        yield (group, CONCLUSION), found.to_bytes()


def _levels_in_graph(options: Options) -> int:
    """There are spare rounds for levels that memory adds."""
    return min(options.levels, 16) + 3


def _addressed(group: bytes, node: TreeNode, partition: Partition) -> Addressed:
    top = min(partition.levels, _levels_in_graph(partition.plan.options))
    parent = _TOP if node.level == top else node.number // partition.fan_in
    return (group, parent), node.to_bytes()


def _climbed(parts: Iterable[bytes], partition: Partition, rounds: int) -> TreeNode:
    """Neighbouring nodes of one level, taken that many levels up the engine's tree."""
    plan, rest, nodes = partition.plan, CoreSet(), {}
    for node in map(TreeNode.from_bytes, parts):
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
