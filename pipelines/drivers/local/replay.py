"""One pass over batches, on this machine."""

import math
from collections.abc import Iterable
from contextlib import closing
from functools import partial
from itertools import chain

from streamcore.connectors.storage.shuffle import Shuffle
from streamcore.connectors.storage.spill import Spill
from streamcore.engines.choose import StreamSize, choose
from streamcore.engines.holding import NewStore, Store
from streamcore.errors import InputError
from streamcore.items.batch import Batch
from streamcore.pipelines.drivers.local.driver import LocalDriver
from streamcore.plan import Plan
from streamcore.stored import Snapshot


class Watcher:
    """What a caller may do while a replay runs. This one does nothing."""

    stream: Snapshot | None = None
    """A stream to go on from, and under `--shuffle` the blocks that it has already had."""
    blocks = 0

    def after_batch(self, stream: LocalDriver) -> None:
        """Under `--shuffle`, it is called only while the items are held."""

    def after_last_batch(self, stream: LocalDriver) -> None:
        """It is called if `after_batch` has been, for every batch."""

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
    driver = LocalDriver(plan, new_store)
    rest = iter(batches)
    if watcher.stream is not None and not watcher.blocks:
        driver.restore(watcher.stream)
    if not plan.options.shuffle:
        for batch in rest:
            driver.update(batch)
            watcher.after_batch(driver)
        watcher.after_last_batch(driver)
        return driver
    # The order of items that are all held does not matter.
    for batch in rest:
        if (released := driver.hold(batch)) is not None:
            return _shuffle(driver, chain(released, rest), watcher, new_store, in_memory)
        if driver.held and not watcher.blocks:
            watcher.after_batch(driver)
    if driver.held:
        watcher.after_last_batch(driver)
        return driver
    return _shuffle(driver, driver.release(), watcher, new_store, in_memory)


def _shuffle(
    driver: LocalDriver,
    batches: Iterable[Batch],
    watcher: Watcher,
    new_store: NewStore | None,
    in_memory: bool,
) -> LocalDriver:
    plan = driver.plan
    with closing(Shuffle(plan, keep_objects=in_memory)) as shuffle:
        shuffle.fill(batches)
        try:
            partition = shuffle.partition()
        except InputError:
            # The first items were small enough for blocks, but the whole stream needs more memory.
            if choose(plan, StreamSize(shuffle.items, least_block_bytes=math.inf)).engine.streaming:
                raise
            driver = LocalDriver(plan, new_store, StreamSize(least_block_bytes=math.inf))
            for batch in shuffle.batches():
                driver.update(batch)
            return driver
        driver.cut_by(partition)
        if watcher.stream is not None and watcher.blocks:
            driver.restore(watcher.stream)
        for number, block in shuffle.blocks(partition):
            if number >= watcher.blocks:
                driver.blocks.add_block(number, block)
                if not watcher.after_block(driver, number + 1, partition.count):
                    break
    return driver


def on_disk() -> Store:
    return Spill()
