"""Batches in a temporary file, stored so that any one bucket of them can be read back alone."""

import os
import tempfile
import threading
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from streamcore import columns
from streamcore.columns import Array, Column, Ragged
from streamcore.errors import InputError
from streamcore.items import Batch
from streamcore.packing import pack, unpack

Reader = Callable[[int], Column]


class Spill:
    """The file has no name, so it is gone however the process ends. Threads may write and read at once."""

    def __init__(self, keep_objects: bool) -> None:
        """With `keep_objects`, Python objects stay in memory: the caller holds them all anyway."""
        self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 - `close` closes it
        self._keep_objects = keep_objects
        self._lock, self._end = threading.Lock(), 0

    def write(self, batch: Batch, order: Array, cuts: Array) -> Callable[[int], Batch]:
        """Store a batch whose bucket b is the rows order[cuts[b]:cuts[b + 1]]. The result reads bucket b."""
        readers = batch.map(lambda column: self._column(column, order, cuts))
        return lambda bucket: readers.map(lambda read: read(bucket))

    def close(self) -> None:
        self._file.close()

    def _column(self, column: Column, order: Array, cuts: Array) -> Reader:
        if isinstance(column, Ragged):
            return self._ragged(column, order, cuts)
        column = columns.take(column, order)
        if isinstance(column, np.ndarray) and column.dtype != object:
            dtype, read = column.dtype, self._array(columns.narrowed(column), cuts)
            return lambda b: read(b).astype(dtype, copy=False)
        parts = [columns.take(column, slice(start, stop)) for start, stop in pairwise(cuts.tolist())]
        if self._keep_objects and isinstance(column, np.ndarray):
            return parts.__getitem__
        try:
            packed = Ragged.of_bytes(map(pack, parts))
        except InputError:
            return parts.__getitem__  # A user's own objects cannot be stored without pickle.
        read = self._array(packed.values, packed.offsets)
        return lambda b: unpack(read(b).tobytes())

    def _ragged(self, column: Ragged, order: Array, cuts: Array) -> Reader:
        kind, starts, sizes = (
            column.kind,
            column.offsets[order],
            columns.narrowed(np.diff(column.offsets))[order],
        )
        offsets = columns.offsets_of(sizes)

        def stored(entries: Array) -> Reader:
            return self._array(columns.gather(columns.narrowed(entries), starts, offsets), offsets[cuts])

        lengths, values = self._array(sizes, cuts), stored(column.values)
        weights = None if column.weights is None else stored(column.weights)
        return lambda b: Ragged(kind, columns.offsets_of(lengths(b)), values(b), weights and weights(b))

    def _array(self, array: Array, cuts: Array) -> Reader:
        shape, dtype = array.shape[1:], array.dtype
        with self._lock:
            start = self._end
            self._end += array.nbytes
        self._transfer(os.pwritev, np.ascontiguousarray(array), start)
        row_bytes = array.nbytes // max(1, len(array))

        def read(bucket: int) -> Array:
            out = np.empty((cuts[bucket + 1] - cuts[bucket], *shape), dtype)
            self._transfer(os.preadv, out, start + int(cuts[bucket]) * row_bytes)
            return out

        return read

    def _transfer(self, move: Callable[[int, list[memoryview], int], int], array: Array, at: int) -> None:
        rest = array.reshape(-1).view(np.uint8).data
        try:
            while len(rest):
                moved = move(self._file.fileno(), [rest], at)
                rest, at = rest[moved:], at + moved
        except OSError as error:
            cure = "Set TMPDIR to a folder with more room"
            raise OSError(
                error.errno, f"{error.strerror}, while shuffling. {cure}", tempfile.gettempdir()
            ) from error
