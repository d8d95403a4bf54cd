"""One pass over batches, on this machine."""

from collections.abc import Iterable
from contextlib import closing

from streamcore.connectors.storage.shuffle import Shuffle
from streamcore.connectors.storage.spill import Spill
from streamcore.engines.coreset.stream import CoreSetStream, Snapshot
from streamcore.engines.holding import Store
from streamcore.engines.selection import Selection
from streamcore.items.batch import Batch
from streamcore.plan import Plan


class Watcher:
    """What a caller may do while a replay runs. This one does nothing."""

    stream: Snapshot | None = None
    """A stream to go on from, and under `--shuffle` the blocks that it has already had."""
    blocks = 0

    def after_batch(self, stream: Selection) -> None:
        pass

    def after_block(self, stream: Selection, done: int, of: int) -> bool:
        """Under `--shuffle`. Returns whether to go on."""
        return True


def replay(
    batches: Iterable[Batch], plan: Plan, watcher: Watcher | None = None, *, in_memory: bool = False
) -> Selection:
    """`in_memory` says that the caller holds all the items in any case."""
    watcher = watcher or Watcher()
    # What the caller holds costs nothing to hold here too.
    selection, rest = Selection(plan, None if in_memory else on_disk), iter(batches)
    if not plan.options.shuffle:
        _resume(selection, watcher)
        for batch in rest:
            selection.update(batch)
            watcher.after_batch(selection)
        return selection
    # The order of items that are all held does not matter.
    if (too_many := selection.hold(rest)) is None:
        return selection
    with closing(Shuffle(plan, keep_objects=in_memory)) as shuffle:
        partition = shuffle.take(too_many)
        selection = Selection(plan, blocks=CoreSetStream(plan, partition))
        _resume(selection, watcher)
        for number, block in shuffle.blocks(partition):
            if number >= watcher.blocks:
                selection.blocks.add_block(number, block)
                if not watcher.after_block(selection, number + 1, partition.count):
                    break
    return selection


def on_disk() -> Store:
    return Spill(keep_objects=False)


def _resume(selection: Selection, watcher: Watcher) -> None:
    if watcher.stream is not None:
        selection.restore(watcher.stream)
