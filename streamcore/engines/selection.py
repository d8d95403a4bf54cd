"""One stream's selection, by whichever method suits it. Everything on one machine goes through here."""

import copy
from collections.abc import Iterator
from itertools import chain

from streamcore.engines.coreset.soundness import check_items
from streamcore.engines.coreset.steps import CoreSet
from streamcore.engines.coreset.stream import CoreSetStream, Snapshot
from streamcore.engines.holding import NewStore
from streamcore.engines.neighbours.local import HeldStream
from streamcore.engines.neighbours.steps import most_held
from streamcore.items.batch import Batch
from streamcore.plan import Plan
from streamcore.results.answer import Answer, Progress, no_progress


class Selection:
    """A stream that is short for its k is held whole, and solved at the end. Any other is cut into blocks.

    The length of a stream may be unknown, so items are held until there are too many, and only then cut.
    """

    def __init__(
        self, plan: Plan, new_store: NewStore | None = None, blocks: CoreSetStream | None = None
    ) -> None:
        """Held items go to a `new_store` once they outgrow the memory. Given `blocks`, none is held."""
        self.plan, self._most_held = plan, 0 if blocks else most_held(plan)
        self.blocks = blocks or CoreSetStream(plan)
        self.held = HeldStream(plan, new_store) if self._most_held else None

    def hold(self, batches: Iterator[Batch]) -> Iterator[Batch] | None:
        """Take the whole stream, unless it is too long to hold. Then give all of it back."""
        for batch in batches if self.held else ():
            assert self.held is not None
            self.held.add(batch)
            if self.held.items > self._most_held:
                return chain(self._released(), batches)
        return None if self.held else batches

    def update(self, batch: Batch) -> None:
        for rest in self.hold(iter([batch])) or ():
            self.blocks.update(rest)

    def answer(self, progress: Progress = no_progress) -> Answer:
        """The answer so far. Asking changes no later answer."""
        return self.held.answer(progress) if self.held and self.held.items else self.blocks.answer()

    def core_set(self) -> CoreSet:
        return self.held.core_set() if self.held and self.held.items else self.blocks.core_set()

    def absorb(self, core_set: CoreSet) -> None:
        """Take in another stream's core-set, whose keys differ from this one's."""
        if self.held and self.held.items:
            self.blocks.absorb(self.held.core_set())
        self.held = None
        self.blocks.absorb(core_set)

    def settle(self) -> None:
        self.blocks.settle()

    def copy(self) -> "Selection":
        twin = copy.copy(self)
        twin.blocks, twin.held = self.blocks.copy(), self.held and self.held.copy()
        return twin

    def snapshot(self) -> Snapshot:
        """Items that are held count as the first block, which is still open."""
        saved = self.blocks.snapshot()
        return saved._replace(open=self.held.whole()) if self.held and self.held.items else saved

    def restore(self, saved: Snapshot) -> None:
        if self.held and not saved.closed and not saved.rest.provenance.items:
            check_items(saved.open, self.plan)
            self.update(saved.open)
        else:
            self.held = None
            self.blocks.restore(saved)

    def _released(self) -> Iterator[Batch]:
        assert self.held is not None
        held, self.held = self.held, None
        return held.batches()
