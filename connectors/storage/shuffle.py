"""The shuffle: any stream into the blocks of the seeded partition, through a spill file if it is large.

The number of blocks is known only at the end, so items are first put in buckets by the leading bits of
their placement. Blocks are ranges of placements too, so the buckets in order give the blocks in order.
"""

from collections.abc import Iterable, Iterator
from contextlib import closing
from functools import partial
from itertools import chain, groupby

import numpy as np

from streamcore.compute.threads import ordered_map
from streamcore.connectors.storage.spill import Spill
from streamcore.engines.partition import Partition, placement
from streamcore.items.batch import Batch
from streamcore.items.columns import Array, offsets_of
from streamcore.plan import Plan

_BITS = 7
_RUN_BYTES = 2**23


class Shuffle:
    """Call `take` with the whole stream, and then `blocks` or `batches`."""

    def __init__(self, plan: Plan, keep_objects: bool = False) -> None:
        self._plan = plan
        self._keep_objects = keep_objects
        self.items = 0
        self._weight = 0
        self._held: list[Batch] = []
        self._copies: list[_Buckets] = []

    def take(self, batches: Iterable[Batch]) -> Partition:
        self.fill(batches)
        return self.partition()

    def fill(self, batches: Iterable[Batch]) -> None:
        rest = self._count_items(batches)
        for batch in rest:
            self._held.append(batch)
            if self._weight > self._plan.memory_share_bytes // 2:
                copies = range(self._plan.options.multiplicity)
                self._copies = [_Buckets(self._plan, copy, self._keep_objects) for copy in copies]
                _fill(self._copies, chain(_drain(self._held), rest), self._plan)

    def partition(self) -> Partition:
        """It raises `InputError` if the blocks would not fit in the memory."""
        return Partition.of(self._plan, self.items, self._weight)

    def batches(self) -> Iterator[Batch]:
        """Every item once, in an order that depends on the stream and the plan alone."""
        return self._copies[0].each() if self._copies else _drain(self._held)

    def blocks(self, partition: Partition) -> Iterator[tuple[int, Batch]]:
        """Every block with its number, in order, the empty ones too."""
        held = [Batch.concat(list(_drain(self._held)))] if self._held else []
        pieces = chain.from_iterable(self._pieces(partition, copy, held) for copy in range(partition.copies))
        expected = 0
        for number, group in groupby(pieces, key=lambda piece: piece[0]):
            yield from ((empty, self._plan.blank) for empty in range(expected, number))
            yield number, Batch.concat([piece for _, piece in group])
            expected = number + 1

    def close(self) -> None:
        for buckets in self._copies:
            buckets.close()

    def _count_items(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        for batch in batches:
            self._plan.blank.require_like(batch)
            self.items += len(batch)
            self._weight += int(self._plan.memory_cost(batch).sum())
            yield batch

    def _pieces(self, partition: Partition, copy: int, held: list[Batch]) -> Iterator[tuple[int, Batch]]:
        for batch in held or self._copies[copy].each():
            numbers = partition.assign(batch.keys, copy)
            first = int(numbers.min(initial=partition.count))
            order, cuts = _sort_into_buckets(numbers - first, int(numbers.max(initial=first)) - first + 1)
            for number, rows in enumerate(np.split(order, cuts[1:-1]), first):
                if len(rows):
                    yield number, batch if len(rows) == len(batch) else batch[rows]


class _Buckets:
    """Items by the `bits` bits of their placement that lie just below bit `top`."""

    def __init__(self, plan: Plan, copy: int, keep_objects: bool, top: int = 32, bits: int = _BITS) -> None:
        self._plan = plan
        self._copy = copy
        self._keep_objects = keep_objects
        self._below = top - bits
        self._count = 2**bits
        self._spill = Spill(keep_objects)
        self.runs: list[Batch] = []
        self.bytes = 0

    def store(self, batch: Batch) -> Batch:
        buckets = placement(batch.keys, self._plan, self._copy) >> np.uint64(self._below)
        order, cuts = _sort_into_buckets(buckets & np.uint64(self._count - 1), self._count)
        return self._spill.write(batch, order, cuts)

    def each(self) -> Iterator[Batch]:
        """The buckets in order. Those too large to load are split again first, into eighths of a share."""
        size = self.bytes // self._count
        share = self._plan.memory_share_bytes
        if size <= share // 2 or not self._below:
            ahead = min(self._plan.options.threads, 1 + share // (2 * size + 1))
            yield from ordered_map(partial(self._spill.read, self.runs), range(self._count), ahead)
            return
        bits = min(_BITS, self._below, (8 * size // share).bit_length())
        # As many runs are read at once as give about one of the usual size.
        groups = [self.runs[at : at + self._count] for at in range(0, len(self.runs), self._count)]
        for bucket in range(self._count):
            with closing(_Buckets(self._plan, self._copy, self._keep_objects, self._below, bits)) as finer:
                _fill([finer], (self._spill.read(runs, bucket) for runs in groups), self._plan)
                yield from finer.each()

    def close(self) -> None:
        self._spill.close()


def _fill(copies: list[_Buckets], batches: Iterable[Batch], plan: Plan) -> None:
    def store(group: tuple[list[Batch], int]) -> tuple[list[Batch], int]:
        batch = Batch.concat(group[0])
        return [buckets.store(batch) for buckets in copies], group[1]

    size = min(_RUN_BYTES, plan.memory_share_bytes // (2 * plan.options.threads))
    for runs, stored in ordered_map(store, _runs(batches, size), plan.options.threads):
        for buckets, run in zip(copies, runs, strict=True):
            buckets.runs.append(run)
            buckets.bytes += stored


def _runs(batches: Iterable[Batch], size: int) -> Iterator[tuple[list[Batch], int]]:
    """The batches, in groups of at least `size` bytes."""
    run = []
    weight = 0
    for batch in batches:
        run.append(batch)
        weight += int(batch.sizes().sum())
        if weight >= size:
            yield run, weight
            run = []
            weight = 0
    if weight:
        yield run, weight


def _sort_into_buckets(numbers: Array, count: int) -> tuple[Array, Array]:
    """The stable order of numbers below `count`, and where each number starts in it."""
    # numpy sorts narrow integers by radix, several times faster.
    narrow = numbers.astype(np.uint16 if count <= 2**16 else np.int64)
    return np.argsort(narrow, kind="stable"), offsets_of(np.bincount(narrow, minlength=count))


def _drain(batches: list[Batch]) -> Iterator[Batch]:
    batches.reverse()
    while batches:
        yield batches.pop()
