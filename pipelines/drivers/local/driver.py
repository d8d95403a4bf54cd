"""One stream on this machine, by whichever engine suits it."""

import copy
import logging
from collections.abc import Iterator
from itertools import chain

from streamcore.connectors.storage.envelope import well_formed
from streamcore.connectors.storage.solved import SolvedParts
from streamcore.connectors.storage.spill import Spill
from streamcore.connectors.storage.states import KIND, State
from streamcore.engines.choose import StreamSize, streaming_engine
from streamcore.engines.core_sets import CoreSet
from streamcore.engines.holding import NewStore, SpillBuffer
from streamcore.engines.partition import Partition
from streamcore.engines.soundness import check_items
from streamcore.items.batch import Batch
from streamcore.pipelines.drivers.local.blocks import BlockStream
from streamcore.pipelines.drivers.local.held import HeldStream
from streamcore.plan import Plan
from streamcore.results.answer import Answer, Progress, no_progress
from streamcore.stored import Snapshot

log = logging.getLogger("streamcore.engines")


class LocalDriver:
    """A stream is held whole and solved at the end, or else it is cut into blocks as it comes.

    The engine depends on the stream's size, which may not be known at the start. So items are held until the
    choice is final, and only then cut.
    """

    def __init__(self, plan: Plan, new_store: NewStore | None = None, size: StreamSize | None = None) -> None:
        """Held items go to a `new_store` once they outgrow the memory. `size` is what is known in advance."""
        self.plan = plan
        self.blocks = BlockStream(streaming_engine(plan))
        held = HeldStream(plan, new_store, size or StreamSize())
        self._held: HeldStream | None = held
        self._reason = held.choice.reason
        if held.choice.final and not held.choice.needs_all_items:
            self._held = None

    @staticmethod
    def from_state(state: State) -> "LocalDriver":
        assert state.plan is not None and state.stream is not None
        driver = LocalDriver(state.plan, Spill)
        with well_formed(KIND):
            driver.restore(state.stream)
        return driver

    @property
    def held(self) -> SpillBuffer | None:
        """The items, if they are held and would be solved whole, were the stream to end now."""
        whole = self._whole
        return whole.buffer if whole else None

    def hold(self, batch: Batch) -> Iterator[Batch] | None:
        """Hold the batch too, unless the stream is to be cut. Then give it back, after any that were held."""
        if self._held is None:
            return iter([batch])
        self._held.add(batch)
        choice = self._held.choice
        self._reason = choice.reason
        return self.release() if choice.final and not choice.needs_all_items else None

    def release(self) -> Iterator[Batch]:
        """The items that were held. From now on, none is."""
        held = self._held
        self._held = None
        return held.buffer.batches() if held else iter(())

    def cut_by(self, partition: Partition) -> None:
        """From now on, `blocks` is given the partition's blocks. Any held items have been released."""
        self.blocks = BlockStream(streaming_engine(self.plan), partition)

    def update(self, batch: Batch) -> None:
        for rest in self.hold(batch) or ():
            self.blocks.update(rest)

    def answer(self, progress: Progress = no_progress, solved: SolvedParts | None = None) -> Answer:
        """The answer so far. Asking changes no later answer. An engine's rounds are saved in `solved`."""
        whole = self._whole
        engine = whole.choice.engine if whole else streaming_engine(self.plan)
        log.debug("%s runs, because %s.", type(engine).__name__, self._reason)
        return whole.answer(progress, solved) if whole else self._as_blocks().answer()

    def core_set(self) -> CoreSet:
        return (self._whole or self._as_blocks()).core_set()

    def absorb(self, core_set: CoreSet) -> None:
        """Take in another stream's core-set, whose keys differ from this one's."""
        if whole := self._whole:
            self.blocks.absorb(whole.core_set())
        else:
            self.blocks = self._as_blocks()
        self._held = None
        self.blocks.absorb(core_set)

    def wait(self) -> None:
        self.blocks.wait()

    def copy(self) -> "LocalDriver":
        twin = copy.copy(self)
        twin.blocks = self.blocks.copy()
        twin._held = self._held and self._held.copy()
        return twin

    def snapshot(self) -> Snapshot:
        """Items that are held count as the first block, which is still open. They all come into memory."""
        saved = self.blocks.snapshot()
        if self._held and self._held.buffer.items:
            return saved._replace(open=self._held.buffer.whole())
        return saved

    def restore(self, saved: Snapshot) -> None:
        if not self._held or saved.closed or saved.rest.items:
            self._held = None
            self.blocks.restore(saved)
            return
        for batch in chain(saved.earlier(), [saved.open]):
            check_items(batch, self.plan)
            self.update(batch)

    @property
    def _whole(self) -> HeldStream | None:
        held = self._held
        return held if held and held.buffer.items and held.choice.needs_all_items else None

    def _as_blocks(self) -> BlockStream:
        """With any items that are held only until the choice is final."""
        if not self._held:
            return self.blocks
        blocks = self.blocks.copy()
        for batch in self._held.buffer.batches():
            blocks.update(batch)
        return blocks
