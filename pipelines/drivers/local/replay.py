"""One pass over batches, on this machine."""

from collections.abc import Iterable
from contextlib import closing
from functools import partial
from itertools import chain

from streamcore.connectors.storage.shuffle import Shuffle
from streamcore.connectors.storage.spill import Spill
from streamcore.engines.coreset.stream import CoreSetStream, Snapshot
from streamcore.engines.elements.local import DiskGreedyEngine, can_hold
from streamcore.engines.holding import NewStore, Store
from streamcore.engines.selection import LocalDriver
from streamcore.errors import InputError
from streamcore.items.batch import Batch
from streamcore.plan import Plan


class Watcher:
    """What a caller may do while a replay runs. This one does nothing."""

    stream: Snapshot | None = None
    """A stream to go on from, and under `--shuffle` the blocks that it has already had."""
    blocks = 0

    def after_batch(self, stream: LocalDriver) -> None:
        """Under `--shuffle`, it is called only while the items are held."""

    def after_block(self, stream: LocalDriver, done: int, of: int) -> bool:
        """Under `--shuffle`. Returns whether to go on."""
        return True


def replay(
    batches: Iterable[Batch], plan: Plan, watcher: Watcher | None = None, *, in_memory: bool = False
) -> LocalDriver:
    """`in_memory` says that the caller holds all the items in any case."""
    watcher = watcher or Watcher()
    # Vectors that the caller holds cost nothing to hold here too.
    new_store = None if in_memory and plan.by_neighbours else partial(Spill, keep_objects=in_memory)
    selection, rest = LocalDriver(plan, new_store), iter(batches)
    if watcher.stream is not None and not watcher.blocks:
        selection.restore(watcher.stream)
    if not plan.options.shuffle:
        for batch in rest:
            selection.update(batch)
            watcher.after_batch(selection)
        return selection
    # The order of items that are all held does not matter.
    for batch in rest:
        if (released := selection.hold(batch)) is not None:
            return _shuffled(chain(released, rest), plan, watcher, new_store, in_memory)
        if selection.held and not watcher.blocks:
            watcher.after_batch(selection)
    return (
        selection if selection.held else _shuffled(selection.released(), plan, watcher, new_store, in_memory)
    )


def _shuffled(
    batches: Iterable[Batch], plan: Plan, watcher: Watcher, new_store: NewStore | None, in_memory: bool
) -> LocalDriver:
    with closing(Shuffle(plan, keep_objects=in_memory)) as shuffle:
        shuffle.fill(batches)
        try:
            partition = shuffle.partition()
        except InputError:
            if not can_hold(plan):
                raise
            # The first items were small enough for blocks, but the whole stream needs more memory.
            selection = LocalDriver(plan, start=DiskGreedyEngine(plan, new_store, needed=True))
            for batch in shuffle.batches():
                selection.update(batch)
            return selection
        selection = LocalDriver(plan, start=CoreSetStream(plan, partition))
        if watcher.stream is not None and watcher.blocks:
            selection.restore(watcher.stream)
        for number, block in shuffle.blocks(partition):
            if number >= watcher.blocks:
                selection.blocks.add_block(number, block)
                if not watcher.after_block(selection, number + 1, partition.count):
                    break
    return selection


def on_disk() -> Store:
    return Spill()
