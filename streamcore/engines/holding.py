"""Items that are kept whole until the stream ends: in memory while they fit, and then in a store."""

import copy
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Protocol

import numpy as np

from streamcore.compute.threads import ordered_map
from streamcore.items.batch import Batch
from streamcore.items.columns import Array, offsets_of

RUN_BYTES = 2**23


class Store(Protocol):
    """Room for batches that threads may share. The engine opens no file, so it is handed its disk."""

    def write(self, batch: Batch, order: Array, cuts: Array) -> Any:
        """Keep a batch whose bucket b is the rows order[cuts[b]:cuts[b + 1]], and return a run for `read`."""

    def read(self, runs: Sequence[Any], bucket: int) -> Batch:
        """One bucket of each run, joined."""


class MemoryStore:
    """A store that only points into the batches, for those that are in memory anyway."""

    def write(self, batch: Batch, order: Array, cuts: Array) -> Any:
        return batch, order, cuts

    def read(self, runs: Sequence[Any], bucket: int) -> Batch:
        return Batch.concat([batch[order[cuts[bucket] : cuts[bucket + 1]]] for batch, order, cuts in runs])


NewStore = Callable[[], Store]


class Buckets:
    """Batches whose items are shared out among numbered buckets, to be read back a bucket at a time."""

    def __init__(self, store: Store, count: int) -> None:
        self._store, self._count = store, count
        self._runs: list[Any] = []

    def fill(self, batches: Iterable[Batch], numbers: Callable[[Batch], Array], threads: int) -> "Buckets":
        def write(batch: Batch) -> Any:
            buckets = numbers(batch)
            cuts = offsets_of(np.bincount(buckets, minlength=self._count))
            return self._store.write(batch, np.argsort(buckets, kind="stable"), cuts)

        self._runs += ordered_map(write, batches, threads)
        return self

    def read(self, bucket: int) -> Batch:
        """The items are in the order in which they came."""
        return self._store.read(self._runs, bucket)


class Holding:
    """A stream's items, in order. Without `new_store`, they all stay in memory."""

    def __init__(self, room: int, new_store: NewStore | None) -> None:
        self._room, self._new_store = room, new_store
        self._store: Store | None = None
        self._runs: list[Any] = []
        self._recent: list[Batch] = []
        self._recent_bytes = 0
        self.items = self.bytes = 0

    @property
    def in_memory(self) -> bool:
        return self._store is None

    def add(self, batch: Batch) -> None:
        size = int(batch.sizes().sum())
        self._recent.append(batch)
        self.items, self.bytes, self._recent_bytes = (
            self.items + len(batch),
            self.bytes + size,
            self._recent_bytes + size,
        )
        if self._new_store and self._recent_bytes > (self._room if self.in_memory else self._run_bytes):
            self._store = self._store or self._new_store()
            for run in joined_into(self._recent, self._run_bytes):
                self._runs.append(self._store.write(run, np.arange(len(run)), np.array([0, len(run)])))
            self._recent, self._recent_bytes = [], 0

    def batches(self) -> Iterator[Batch]:
        for run in self._runs:
            assert self._store is not None
            yield self._store.read([run], 0)
        yield from joined_into(self._recent, self._run_bytes)

    def whole(self) -> Batch:
        whole = Batch.concat(self._recent if self.in_memory else list(self.batches()))
        self._recent = [whole] if self.in_memory else self._recent
        return whole

    def buckets(self, count: int) -> Buckets:
        """Empty buckets, in memory or in a store as these items are."""
        return Buckets(self._new_store() if self._new_store and not self.in_memory else MemoryStore(), count)

    def copy(self) -> "Holding":
        twin = copy.copy(self)
        twin._runs, twin._recent = list(self._runs), list(self._recent)
        return twin

    @property
    def _run_bytes(self) -> int:
        return min(RUN_BYTES, self._room // 8)


def joined_into(batches: Iterable[Batch], size: int) -> Iterator[Batch]:
    """The same items, with small batches joined until they hold about `size` bytes."""
    run: list[Batch] = []
    held = 0
    for batch in batches:
        weight = int(batch.sizes().sum())
        if run and held + weight > size:
            yield Batch.concat(run)
            run, held = [], 0
        run.append(batch)
        held += weight
    if run:
        yield Batch.concat(run)
