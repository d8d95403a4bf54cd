"""The paper's algorithm (§1.2): compress each block to a core-set, merge them, and finish on the pool."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from streamcore.engines.base import Engine
from streamcore.engines.core_sets import CORE_SET, CoreSet
from streamcore.engines.coreset.finish import finish
from streamcore.engines.coreset.levels import Levels, merge_branch
from streamcore.engines.coreset.saving import shrink
from streamcore.engines.coreset.steps import compress, keep_whole, merge
from streamcore.engines.partition import Partition
from streamcore.engines.soundness import check_core_set
from streamcore.items.batch import Batch
from streamcore.results.answer import Answer


class CoreSetEngine(Engine[CoreSet, Answer]):
    """A stream in random order is cut into √(n/k) blocks of √(nk) items, and k of each are kept."""

    form = CORE_SET

    def compress(self, block: Batch, seen: int) -> CoreSet:
        """Greedy's picks among the block's items are its core-set."""
        return compress(block, self.plan, seen)

    def merge(self, summaries: Sequence[CoreSet]) -> CoreSet:
        """The pool is the union of the core-sets."""
        return merge(summaries, self.plan)

    def finish(self, summary: CoreSet, peak_items: int) -> Answer:
        """Solve on the pool, and take the best of that solution and each block's own."""
        return finish(summary, self.plan, peak_items)

    def new_pool(self, partition: Partition | None = None) -> Levels:
        """With more levels, a group of core-sets is compressed again, as a block would be."""
        return Levels(self.plan, partition)

    def merge_branch(
        self, numbered: Iterable[tuple[int, CoreSet]], partition: Partition, levels: int
    ) -> CoreSet:
        return merge_branch(numbered, partition, levels)

    def compress_only_block(self, block: Batch) -> CoreSet:
        return keep_whole(block, self.plan)

    def compress_repeat(self, block: Batch, seen: int) -> CoreSet:
        """Its picks join the pool (Theorem 4.1), but its items are counted and sampled already."""
        core_set = self.compress(block, seen)
        provenance = core_set.provenance._replace(items=0)
        return replace(core_set, provenance=provenance, sample=None, random_baseline=None)

    @property
    def assumes_random_order(self) -> bool:
        return True

    def prepare_to_save(self, summary: CoreSet, answer: Answer, runs: int) -> CoreSet:
        """A state that is merged again every day must not grow every day."""
        return (shrink(summary, self.plan) if runs > 1 else summary).with_answer(answer)

    def check(self, summary: CoreSet) -> None:
        check_core_set(summary, self.plan)
