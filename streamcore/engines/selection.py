"""One stream's selection, by whichever method suits it. Everything on one machine goes through here."""

import copy
from collections.abc import Iterator
from itertools import chain

from streamcore.engines.coreset.soundness import check_items
from streamcore.engines.coreset.steps import CoreSet
from streamcore.engines.coreset.stream import CoreSetStream, Snapshot
from streamcore.engines.elements.local import DiskGreedyEngine, can_hold
from streamcore.engines.holding import NewStore
from streamcore.engines.neighbours.local import RegionEngine
from streamcore.engines.neighbours.steps import most_held
from streamcore.items.batch import Batch
from streamcore.plan import Plan
from streamcore.results.answer import Answer, Progress, no_progress

Held = RegionEngine | DiskGreedyEngine


class LocalDriver:
    """A stream is held whole and solved at the end, or else it is cut into blocks.

    It is held if it is short for its k, or if blocks would not fit in the memory, and the objective has a
    method for that. Neither may be known at the start, so items are held until it is, and only then cut.
    """

    def __init__(
        self, plan: Plan, new_store: NewStore | None = None, start: CoreSetStream | Held | None = None
    ) -> None:
        """Held items go to a `new_store` once they outgrow the memory. `start` settles the method."""
        self.plan, self._most_held = plan, most_held(plan)
        if start is None and self._most_held:
            start = RegionEngine(plan, new_store)
        elif start is None and can_hold(plan):
            start = DiskGreedyEngine(plan, new_store)
        self.blocks = start if isinstance(start, CoreSetStream) else CoreSetStream(plan)
        self._held = None if isinstance(start, CoreSetStream) else start

    @property
    def held(self) -> Held | None:
        """The items, if they are held and would be solved whole, were the stream to end now."""
        held = self._held
        return held if held and held.items and (isinstance(held, RegionEngine) or held.needed) else None

    def hold(self, batch: Batch) -> Iterator[Batch] | None:
        """Hold the batch too, unless the stream is to be cut. Then give it back, after any that were held."""
        held = self._held
        if held is None:
            return iter([batch])
        held.add(batch)
        too_many = held.items > self._most_held if isinstance(held, RegionEngine) else held.too_many
        return self.released() if too_many else None

    def released(self) -> Iterator[Batch]:
        """The items that were held. From now on, none is."""
        held, self._held = self._held, None
        return held.batches() if held else iter(())

    def update(self, batch: Batch) -> None:
        for rest in self.hold(batch) or ():
            self.blocks.update(rest)

    def answer(self, progress: Progress = no_progress) -> Answer:
        """The answer so far. Asking changes no later answer."""
        return self.held.answer(progress) if self.held else self._as_blocks().answer()

    def core_set(self) -> CoreSet:
        return self.held.core_set() if self.held else self._as_blocks().core_set()

    def absorb(self, core_set: CoreSet) -> None:
        """Take in another stream's core-set, whose keys differ from this one's."""
        if self.held:
            self.blocks.absorb(self.held.core_set())
        else:
            self.blocks = self._as_blocks()
        self._held = None
        self.blocks.absorb(core_set)

    def wait(self) -> None:
        self.blocks.wait()

    def copy(self) -> "LocalDriver":
        twin = copy.copy(self)
        twin.blocks, twin._held = self.blocks.copy(), self._held and self._held.copy()
        return twin

    def snapshot(self) -> Snapshot:
        """Items that are held count as the first block, which is still open. They all come into memory."""
        saved = self.blocks.snapshot()
        return saved._replace(open=self._held.whole()) if self._held and self._held.items else saved

    def restore(self, saved: Snapshot) -> None:
        if not self._held or saved.closed or saved.rest.provenance.items:
            self._held = None
            self.blocks.restore(saved)
            return
        for batch in chain(saved.earlier(), [saved.open]):
            check_items(batch, self.plan)
            self.update(batch)

    def _as_blocks(self) -> CoreSetStream:
        """With any items that are held only until the method is known."""
        if not self._held:
            return self.blocks
        blocks = self.blocks.copy()
        for batch in self._held.batches():
            blocks.update(batch)
        return blocks
