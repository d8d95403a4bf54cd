"""Which engine a job gets, and why. No other module decides that."""

import math
from typing import NamedTuple

from streamcore.algorithms.neighbours.solving import FEW
from streamcore.engines.base import AnyEngine, StreamingEngine
from streamcore.engines.blocks import least_size
from streamcore.engines.coreset.engine import CoreSetEngine
from streamcore.engines.elements.engine import DiskGreedyEngine
from streamcore.engines.patterns import PatternEngine
from streamcore.engines.regions.engine import RegionEngine
from streamcore.engines.regions.sizes import most_in_region, region_capacity, vector_bytes
from streamcore.items.batch import Batch
from streamcore.objectives.abilities import NearestPickLoss, SumOverElements
from streamcore.objectives.choice import kind_named
from streamcore.options import ALGORITHM, Options, in_group
from streamcore.plan import Plan

_MOST_VECTORS_PER_PICK = 1024
_LEAST_REGION_ITEMS = 512
_MOST_SETS_PER_PICK = 128
"""With more sets a pick, the default budget gives way to the blocks, so that an endless stream needs no
endless disk."""


class StreamSize(NamedTuple):
    """How large a stream is, or has been so far."""

    items: int = 0
    bytes: int = 0
    least_block_bytes: float = 0
    """The bytes of its first items, as many as the smallest useful block has."""

    @staticmethod
    def by_mean(items: int, size: int, plan: Plan) -> "StreamSize":
        """For items that have no order, and so no first ones."""
        return StreamSize(items, size, min(items, least_size(plan)) * size / items)

    def after(self, batch: Batch, plan: Plan) -> "StreamSize":
        sizes = batch.sizes()
        in_least_block = sizes[: max(0, least_size(plan) - self.items)]
        return StreamSize(
            self.items + len(batch),
            self.bytes + int(sizes.sum()),
            self.least_block_bytes + int(in_least_block.sum()),
        )


class Choice(NamedTuple):
    """An engine, and what a driver needs to know to run it."""

    engine: AnyEngine
    reason: str
    final: bool = True
    """Whether any longer stream would get the same choice. Until it is final, a driver holds the items."""
    one_block: bool = False
    """Whether the whole stream is to be a single block."""
    from_disk: bool = False
    """Whether the engine has one part, which is the whole stream and need not fit in memory."""

    @property
    def needs_all_items(self) -> bool:
        return self.one_block or not self.engine.streaming


def choose(plan: Plan, size: StreamSize | None) -> Choice:
    """The engine for a stream of that size. A stream that may never end has None."""
    if plan.options.objective == "events":
        return Choice(PatternEngine(plan), "a log's kinds of event can be counted exactly")
    if size is None:
        return Choice(CoreSetEngine(plan), "the stream may never end")
    if most_vectors := _most_for_regions(plan):
        return _choose_for_vectors(plan, size, most_vectors)
    if most_sets := _most_for_disk_greedy(plan):
        return _choose_for_sets(plan, size, most_sets)
    return Choice(CoreSetEngine(plan), "no other engine serves this objective with these options")


def streaming_engine(plan: Plan) -> StreamingEngine:
    """The engine for a topic, and the one whose summaries a stored state holds."""
    return choose(plan, None).engine


def most_rounds(options: Options) -> int:
    """The most rounds of any engine that a cluster may get. Beam needs its graph before it has a plan."""
    if options.mix or options.block_size is not None:
        return 0
    if options.objective is None or issubclass(kind_named(options.objective), NearestPickLoss):
        return len(RegionEngine.rounds)
    if issubclass(kind_named(options.objective), SumOverElements):
        return len(DiskGreedyEngine.rounds)
    return 0


def _choose_for_vectors(plan: Plan, size: StreamSize, most: float) -> Choice:
    if size.items > most:
        return Choice(CoreSetEngine(plan), "there are too many items a pick for holding them all to pay")
    if size.items <= FEW and _fits_at_once(plan, size):
        reason = "there are so few items that every distance is affordable"
        return Choice(CoreSetEngine(plan), reason, final=False, one_block=True)
    reason = "with so many picks, an item need be compared only with those near it"
    return Choice(RegionEngine(plan), reason, final=False)


def _choose_for_sets(plan: Plan, size: StreamSize, most: float) -> Choice:
    if size.least_block_bytes <= plan.memory_share_bytes:
        return Choice(CoreSetEngine(plan), "a block fits in memory", final=size.items >= least_size(plan))
    if size.items > most:
        return Choice(CoreSetEngine(plan), "there are too many items a pick to keep them all on disk")
    reason = "the smallest block would not fit in memory"
    return Choice(DiskGreedyEngine(plan), reason, final=False, from_disk=True)


def _most_for_regions(plan: Plan) -> int:
    """The most items of a stream that is solved by regions, or 0 if none is."""
    if not plan.by_neighbours:
        return 0
    capacity = region_capacity(plan, 2 * vector_bytes(plan))
    if capacity < _LEAST_REGION_ITEMS:
        return 0
    most = max(min(FEW, capacity), plan.picks * _MOST_VECTORS_PER_PICK)
    return most if (plan.options.n or 0) <= most else 0


def _most_for_disk_greedy(plan: Plan) -> float:
    """The most items of a stream that is solved from the disk, or 0 if none is."""
    options = plan.options
    # The paper's dials ask for the paper's method.
    dials = options.given().keys() & {"mix", "block_size", "levels", *in_group(ALGORITHM)}
    if options.finish == "greedy":
        dials.discard("finish")
    if dials or plan.covers or not isinstance(plan.objectives[0], SumOverElements):
        return 0
    most = _MOST_SETS_PER_PICK * plan.picks if options.memory is None else math.inf
    return most if (options.n or 0) <= most else 0


def _fits_at_once(plan: Plan, size: StreamSize) -> bool:
    if size.bytes <= 2 * plan.memory_share_bytes:
        return True
    return size.items <= 2 * most_in_region(plan, size.items, size.bytes)
