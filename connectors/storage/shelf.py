"""Batches that are put aside, to be read again in any order."""

from collections.abc import Callable
from functools import partial

import numpy as np

from streamcore.connectors.storage.spill import Spill
from streamcore.items.batch import Batch


class Shelf:
    """The first `room` bytes stay in memory, and the rest go to a temporary file."""

    def __init__(self, room: int) -> None:
        self._room = room
        self._spill: Spill | None = None

    def keep(self, batch: Batch) -> Callable[[], Batch]:
        """Return a function that gives the batch back. Threads may call it at once."""
        self._room -= int(batch.sizes().sum())
        if self._room >= 0:
            return lambda: batch
        self._spill = self._spill or Spill()
        run = self._spill.write(batch, np.arange(len(batch)), np.array([0, len(batch)]))
        return partial(self._spill.read, [run], 0)

    def close(self) -> None:
        if self._spill:
            self._spill.close()
