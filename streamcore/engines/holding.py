"""Items that are kept whole until the stream ends: in memory while they fit, and then in a store."""

import copy
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import Any, Protocol

import numpy as np

from streamcore.compute.threads import ordered_map
from streamcore.items.batch import Batch
from streamcore.items.columns import Array, kind_of, offsets_of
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
        pieces = [(batch, order[cuts[bucket] : cuts[bucket + 1]]) for batch, order, cuts in runs]
        first = pieces[0][0]
        if len(first.data) != 1 or kind_of(first.data[0]) != "dense":
            return Batch.concat([batch[rows] for batch, rows in pieces])
        # Vectors go straight to their places, since copying them twice would take a tenth of the run.
        rest = Batch.concat([replace(batch, data=())[rows] for batch, rows in pieces])
        dtype = np.result_type(*{batch.vectors.dtype for batch, _ in pieces})
        vectors = np.empty((len(rest), first.vectors.shape[1]), dtype)
        start = 0
        for batch, rows in pieces:
            place = vectors[start : start + len(rows)]
            batch.vectors.astype(dtype, copy=False).take(rows, axis=0, out=place, mode="clip")
            start += len(rows)
        return replace(rest, data=(vectors,))


NewStore = Callable[[], Store]


class Buckets:
    """Batches whose items are shared out among numbered buckets, to be read back a bucket at a time."""

    def __init__(self, store: Store, count: int) -> None:
        self._store = store
        self._count = count
        self._runs: list[Any] = []
        self.items = np.zeros(count, np.int64)
        """How many items each bucket has."""

    def fill(self, batches: Iterable[Batch], numbers: Callable[[Batch], Array], threads: int) -> "Buckets":
        def write(batch: Batch) -> tuple[Array, Any]:
            buckets = numbers(batch)
            counts = np.bincount(buckets, minlength=self._count)
            return counts, self._store.write(batch, np.argsort(buckets, kind="stable"), offsets_of(counts))

        for counts, run in ordered_map(write, batches, threads):
            self.items += counts
            self._runs.append(run)
        return self

    def read(self, bucket: int) -> Batch:
        """The items are in the order in which they came."""
        return self._store.read(self._runs, bucket)


class SpillBuffer:
    """A stream's items, in order. Without `new_store`, they all stay in memory."""

    def __init__(self, room: int, new_store: NewStore | None) -> None:
        self.room = room
        self._new_store = new_store
        self._store: Store | None = None
        self._runs: list[tuple[int, Any]] = []  # Each with its number of items.
        self._recent: list[Batch] = []
        self._recent_bytes = 0
        self.items = self.bytes = 0

    @staticmethod
    def of(batch: Batch, room: int) -> "SpillBuffer":
        """Items that are in memory, and stay there."""
        buffer = SpillBuffer(room, None)
        buffer.add(batch)
        return buffer

    @property
    def in_memory(self) -> bool:
        return self._store is None

    def add(self, batch: Batch) -> None:
        if not len(batch):
            return
        size = int(batch.sizes().sum())
        self._recent.append(batch)
        self.items += len(batch)
        self.bytes += size
        self._recent_bytes += size
        if self._new_store and self._recent_bytes > (self.room if self.in_memory else self._run_bytes):
            self._store = self._store or self._new_store()
            for run in join_batches(self._recent, self._run_bytes):
                count = len(run)
                self._runs.append((count, self._store.write(run, np.arange(count), np.array([0, count]))))
            self._recent = []
            self._recent_bytes = 0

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
            if start < len(batch):
                recent.append(batch[start:] if start > 0 else batch)
            start -= len(batch)
        yield from join_batches(recent, self._run_bytes)

    def with_progress(self, progress: Progress, doing: str) -> Iterator[Batch]:
        done = 0
        for batch in self.batches():
            progress(doing, done, self.items)
            done += len(batch)
            yield batch

    def take(self, positions: Array) -> Batch:
        """The items at these positions in the stream, in that order."""
        order = np.argsort(positions)
        rising = positions[order]
        found = []
        done = 0
        for batch in self.batches():
            start, stop = np.searchsorted(rising, [done, done + len(batch)]).tolist()
            found.append(batch[rising[start:stop] - done])
            done += len(batch)
        return Batch.concat(found)[np.argsort(order)]

    def picks(self, keys: Array, sizes: Array, blank: Batch) -> Picks:
        """The items with these keys, which have about these sizes.

        They are fetched and put in order only when first asked for, since many callers want just the ids.
        """
        held = self.copy()
        # The first picks may be much larger than the last, so buckets are cut by bytes.
        bucket_of = runs_by_bytes(sizes, min(4 * RUN_BYTES, self.room // 4))
        count = int(bucket_of.max(initial=-1)) + 1

        def in_stream_order() -> Iterator[Batch]:
            by_key = np.argsort(keys)
            sorted_keys = keys[by_key]
            for batch in held.batches():
                nearest = np.minimum(np.searchsorted(sorted_keys, batch.keys), len(keys) - 1)
                rows = np.flatnonzero(sorted_keys[nearest] == batch.keys)
                # For the time being, a pick's key is its place among the picks.
                yield replace(batch[rows], keys=by_key[nearest[rows]])

        @cache
        def by_place() -> Buckets:
            runs = join_batches(in_stream_order(), held._run_bytes)
            return held.buckets(count).fill(runs, lambda run: bucket_of[run.keys], 2)

        def batches() -> Iterator[Batch]:
            for number in range(count):
                bucket = by_place().read(number)
                for some in Picks.of(bucket, np.unique(bucket.keys, return_index=True)[1]):
                    yield replace(some, keys=keys[some.keys])

        return Picks(len(keys), blank, batches)

    def another(self, room: int | None = None) -> "SpillBuffer":
        """An empty buffer with the same kind of store."""
        return SpillBuffer(room or self.room, self._new_store)

    def whole(self) -> Batch:
        whole = Batch.concat(self._recent if self.in_memory else list(self.batches()))
        if self.in_memory:
            self._recent = [whole]
        return whole

    def buckets(self, count: int) -> Buckets:
        """Empty buckets, in memory or in a store as these items are."""
        return Buckets(self._new_store() if self._new_store and not self.in_memory else MemoryStore(), count)

    def copy(self) -> "SpillBuffer":
        twin = copy.copy(self)
        twin._runs = list(self._runs)
        twin._recent = list(self._recent)
        return twin

    @property
    def _run_bytes(self) -> int:
        return min(RUN_BYTES, self.room // 8)


def positions_of(keys: Array, among: Array) -> Array:
    """Where each of the keys stands in `among`, which has them all."""
    order = np.argsort(among)
    return order[np.searchsorted(among[order], keys)]


def runs_by_bytes(sizes: Array, room: int) -> Array:
    """For items of these sizes, the numbers from 0 of consecutive runs that hold about `room` bytes each."""
    return np.unique(np.cumsum(sizes) // (room + 1), return_inverse=True)[1]


def join_batches(batches: Iterable[Batch], size: int) -> Iterator[Batch]:
    """The same items, with small batches joined until they hold about `size` bytes."""
    run: list[Batch] = []
    held = 0
    for batch in batches:
        weight = int(batch.sizes().sum())
        if run and held + weight > size:
            yield Batch.concat(run)
            run = []
            held = 0
        run.append(batch)
        held += weight
    if run:
        yield Batch.concat(run)
