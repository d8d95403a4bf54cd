"""One pass over batches, on this machine."""

from collections.abc import Iterable
from contextlib import closing

from streamcore.connectors.storage.shuffle import Shuffle
from streamcore.engines.coreset.stream import CoreSetStream, Snapshot
from streamcore.items.batch import Batch
from streamcore.plan import Plan


class Watcher:
    """What a caller may do while a replay runs. This one does nothing."""

    stream: Snapshot | None = None
    """A stream to go on from, and under `--shuffle` the blocks that it has already had."""
    blocks = 0

    def after_batch(self, stream: CoreSetStream) -> None:
        pass

    def after_block(self, stream: CoreSetStream, done: int, of: int) -> bool:
        """Under `--shuffle`. Returns whether to go on."""
        return True


def replay(
    batches: Iterable[Batch], plan: Plan, watcher: Watcher | None = None, *, in_memory: bool = False
) -> CoreSetStream:
    """`in_memory` says that the caller holds all the items in any case."""
    watcher = watcher or Watcher()
    if not plan.options.shuffle:
        stream = _resumed(CoreSetStream(plan), watcher)
        for batch in batches:
            stream.update(batch)
            watcher.after_batch(stream)
        return stream
    with closing(Shuffle(plan, keep_objects=in_memory)) as shuffle:
        partition = shuffle.take(batches)
        stream = _resumed(CoreSetStream(plan, partition), watcher)
        for number, block in shuffle.blocks(partition):
            if number >= watcher.blocks:
                stream.add_block(number, block)
                if not watcher.after_block(stream, number + 1, partition.count):
                    break
    return stream


def _resumed(stream: CoreSetStream, watcher: Watcher) -> CoreSetStream:
    if watcher.stream is not None:
        stream.restore(watcher.stream)
    return stream
