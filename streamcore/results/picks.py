"""The chosen items, which may be too many to hold at once."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from streamcore.items.batch import Batch
from streamcore.items.columns import Array

_BATCH_BYTES = 2**23


@dataclass(frozen=True, eq=False)
class Picks:
    """A known number of items, in batches that come best first. They can be gone through many times."""

    count: int
    blank: Batch
    """No items, in the form that the picks have."""
    batches: Callable[[], Iterator[Batch]]

    @staticmethod
    def of(items: Batch, rows: Array | None = None) -> "Picks":
        """All the items, or those at `rows`, which are copied only a batch at a time."""
        chosen = np.arange(len(items)) if rows is None else rows

        def batches() -> Iterator[Batch]:
            batch_numbers = np.cumsum(items.sizes()[chosen]) // _BATCH_BYTES
            cuts = np.flatnonzero(np.diff(batch_numbers)) + 1
            return (items[some] for some in np.split(chosen, cuts))

        return Picks(len(chosen), items[chosen[:0]], batches)

    def __len__(self) -> int:
        return self.count

    def __iter__(self) -> Iterator[Batch]:
        """There is always a batch, though it is empty if nothing was picked."""
        return self.batches() if self.count else iter([self.blank])

    def head(self, count: int) -> Batch:
        """The best `count` items as one batch."""
        parts = []
        for batch in self:
            parts.append(batch[:count])
            count -= len(parts[-1])
            if not count:
                break
        return Batch.concat(parts)
