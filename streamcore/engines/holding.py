"""Items that are kept whole until the stream ends: in memory while they fit, and then in a store."""

import copy
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import chain
from typing import Any, Protocol

import numpy as np

from streamcore.compute.threads import ordered_map
from streamcore.items.batch import Batch
from streamcore.items.columns import Array, offsets_of
from streamcore.results.answer import Progress
from streamcore.results.picks import Picks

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


class SpillBuffer:
    """A stream's items, in order. Without `new_store`, they all stay in memory."""

    def __init__(self, room: int, new_store: NewStore | None) -> None:
        self.room, self._new_store = room, new_store
        self._store: Store | None = None
        self._runs: list[tuple[int, Any]] = []  # Each with its number of items.
        self._recent: list[Batch] = []
        self._recent_bytes = 0
        self.items = self.bytes = 0

    @property
    def in_memory(self) -> bool:
        return self._store is None

    def add(self, batch: Batch) -> None:
        if not len(batch):
            return
        size = int(batch.sizes().sum())
        self._recent.append(batch)
        self.items, self.bytes, self._recent_bytes = (
            self.items + len(batch),
            self.bytes + size,
            self._recent_bytes + size,
        )
        if self._new_store and self._recent_bytes > (self.room if self.in_memory else self._run_bytes):
            self._store = self._store or self._new_store()
            for run in joined_into(self._recent, self._run_bytes):
                count = len(run)
                self._runs.append((count, self._store.write(run, np.arange(count), np.array([0, count]))))
            self._recent, self._recent_bytes = [], 0

    def batches(self, start: int = 0) -> Iterator[Batch]:
        """The items after the first `start`."""
        for count, run in self._runs:
            assert self._store is not None
            if start < count:
                batch = self._store.read([run], 0)
                yield batch[start:] if start > 0 else batch
            start -= count
        recent = []
        for batch in self._recent:
            recent += [batch[start:] if start > 0 else batch] * (start < len(batch))
            start -= len(batch)
        yield from joined_into(recent, self._run_bytes)

    def shown(self, progress: Progress, doing: str) -> Iterator[Batch]:
        done = 0
        for batch in self.batches():
            progress(doing, done, self.items)
            done += len(batch)
            yield batch

    def picks(self, positions: Array, sizes: Array, blank: Batch) -> Picks:
        """The items at these positions, of these sizes. They are put in order only when first asked for."""
        held, keys = self.copy(), np.empty(len(positions), np.int64)
        # The first picks may be much larger than the last, so buckets are cut by bytes.
        starts = np.unique(np.cumsum(sizes) // (self.room // 4 + 1), return_index=True)[1]

        def as_they_came() -> Iterator[Batch]:
            places = np.argsort(positions)
            for batch, span in taken_from(held.batches(), positions[places]):
                keys[places[span]] = batch.keys
                yield replace(batch, keys=places[span])  # For the time being, a pick's key is its place.

        @cache
        def by_place() -> Buckets:
            runs = joined_into(as_they_came(), held._run_bytes)
            return held.buckets(len(starts)).fill(
                runs, lambda run: np.searchsorted(starts, run.keys, side="right") - 1, 2
            )

        def in_order(batch: Batch) -> Iterator[Batch]:
            return (replace(some, keys=keys[some.keys]) for some in Picks.of(batch, np.argsort(batch.keys)))

        def batches() -> Iterator[Batch]:
            buckets = by_place()
            return chain.from_iterable(in_order(buckets.read(number)) for number in range(len(starts)))

        return Picks(len(positions), blank, batches)

    def another(self, room: int | None = None) -> "SpillBuffer":
        """An empty holding with the same kind of store."""
        return SpillBuffer(room or self.room, self._new_store)

    def whole(self) -> Batch:
        whole = Batch.concat(self._recent if self.in_memory else list(self.batches()))
        self._recent = [whole] if self.in_memory else self._recent
        return whole

    def buckets(self, count: int) -> Buckets:
        """Empty buckets, in memory or in a store as these items are."""
        return Buckets(self._new_store() if self._new_store and not self.in_memory else MemoryStore(), count)

    def copy(self) -> "SpillBuffer":
        twin = copy.copy(self)
        twin._runs, twin._recent = list(self._runs), list(self._recent)
        return twin

    @property
    def _run_bytes(self) -> int:
        return min(RUN_BYTES, self.room // 8)


def taken_from(batches: Iterable[Batch], positions: Array) -> Iterator[tuple[Batch, slice]]:
    """The items at these rising positions in the whole stream, and which of the positions those are."""
    done = 0
    for batch in batches:
        span = slice(*np.searchsorted(positions, [done, done + len(batch)]).tolist())
        yield batch[positions[span] - done], span
        done += len(batch)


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
