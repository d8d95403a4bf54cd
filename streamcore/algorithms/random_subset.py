"""A random subset of a stream, the same however the stream was cut."""

import numpy as np

from streamcore.items import hashing
from streamcore.items.batch import Batch
from streamcore.items.columns import Array

_PURPOSE = 2**32  # Far from the purposes of a selection's own hashes.


class RandomSubset:
    """Of the items seen, those with the smallest hashes. Each `number` gives an independent subset."""

    def __init__(self, size: int, seed: int, number: int) -> None:
        self._size = size
        self._seed = seed
        self._purpose = _PURPOSE + number
        self._held = list[Batch]()
        self._limit = np.uint64(2**64 - 1)

    def update(self, batch: Batch) -> None:
        if chosen := batch[self._hashes(batch) <= self._limit]:
            self._held.append(chosen)
        if sum(map(len, self._held)) > 2 * self._size:
            self._held = [self.items()]
            self._limit = self._hashes(self._held[0]).max()

    def items(self) -> Batch:
        held = Batch.concat(self._held)
        return held[np.argsort(self._hashes(held))[: self._size]]

    def _hashes(self, batch: Batch) -> Array:
        return hashing.seeded(batch.keys, self._seed, self._purpose)
