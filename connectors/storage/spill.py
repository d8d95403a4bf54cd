"""Batches in a temporary file, stored so that any one bucket of them all can be read back alone."""

from collections.abc import Callable, Sequence
from itertools import groupby, pairwise
from typing import Any, NamedTuple

import numpy as np

from streamcore.connectors.files.scratch import ScratchFile
from streamcore.errors import InputError
from streamcore.items import columns
from streamcore.items.batch import Batch, combine
from streamcore.items.columns import Array, Ragged, Records
from streamcore.items.packing import pack, unpack


class _StoredArray(NamedTuple):
    """An array in the file. Bucket b is its rows from cuts[b] up to cuts[b + 1]."""

    start: int
    cuts: Array
    row: tuple[int, ...]
    stored: np.dtype[Any]
    """The type in the file, which may be narrower than `dtype`."""
    dtype: np.dtype[Any]


class _StoredRagged(NamedTuple):
    """A ragged column in the file."""

    kind: str
    lengths: _StoredArray
    values: _StoredArray
    weights: _StoredArray | None


_Stored = _StoredArray | _StoredRagged | Callable[[int], Records]


class Spill:
    """Runs of batches in one scratch file. Threads may write and read at once."""

    def __init__(self, keep_objects: bool = False) -> None:
        """With `keep_objects`, Python objects stay in memory: the caller holds them all anyway."""
        self._file, self._keep_objects = ScratchFile(), keep_objects

    def write(self, batch: Batch, order: Array, cuts: Array) -> Batch:
        """Store a batch whose bucket b is the rows order[cuts[b]:cuts[b + 1]].

        The result is a run, for `read`: a batch whose columns only say where they are.
        """
        return batch.map(lambda column: self._write_column(column, order, cuts))

    def read(self, runs: Sequence[Batch], bucket: int) -> Batch:
        """One bucket of each run, joined."""
        # Only ids can change their kind along a stream, and `concat` knows how to join those.
        alike = groupby(runs, lambda run: getattr(run.ids, "kind", type(run.ids)))
        return Batch.concat(
            [combine(list(some), lambda parts: self._read_column(parts, bucket)) for _, some in alike]
        )

    def close(self) -> None:
        self._file.close()

    def _write_column(self, column: Records, order: Array, cuts: Array) -> _Stored:
        if isinstance(column, Ragged):
            return self._write_ragged(column, order, cuts)
        column = columns.take(column, order)
        if isinstance(column, np.ndarray) and column.dtype != object:
            return self._write(columns.narrowed(column), cuts, column.dtype)
        parts = [columns.take(column, slice(start, stop)) for start, stop in pairwise(cuts.tolist())]
        if self._keep_objects and isinstance(column, np.ndarray):
            return parts.__getitem__
        try:
            packed = Ragged.of_bytes(map(pack, parts))
        except InputError:
            return parts.__getitem__  # A user's own objects cannot be stored without pickle.
        stored = self._write(packed.values, packed.offsets, packed.values.dtype)
        return lambda bucket: unpack(self._read([stored], bucket).tobytes())

    def _write_ragged(self, column: Ragged, order: Array, cuts: Array) -> _StoredRagged:
        starts, lengths = column.offsets[order], columns.narrowed(np.diff(column.offsets))[order]
        offsets = columns.offsets_of(lengths)

        def write(entries: Array) -> _StoredArray:
            gathered = columns.gather(columns.narrowed(entries), starts, offsets)
            return self._write(gathered, offsets[cuts], entries.dtype)

        weights = None if column.weights is None else write(column.weights)
        return _StoredRagged(
            column.kind, self._write(lengths, cuts, offsets.dtype), write(column.values), weights
        )

    def _read_column(self, parts: list[Any], bucket: int) -> Records:
        first = parts[0]
        if isinstance(first, _StoredArray):
            return self._read(parts, bucket)
        if not isinstance(first, _StoredRagged):
            pieces: list[Records] = [read(bucket) for read in parts]
            return columns.concat(pieces)
        _, lengths, values, weights = zip(*parts, strict=True)
        if any(weights) and not all(weights):
            return columns.concat([self._read_column([part], bucket) for part in parts])
        offsets = columns.offsets_of(self._read(lengths, bucket))
        return Ragged(
            first.kind, offsets, self._read(values, bucket), first.weights and self._read(weights, bucket)
        )

    def _write(self, array: Array, cuts: Array, dtype: np.dtype[Any]) -> _StoredArray:
        start = self._file.append(np.ascontiguousarray(array))
        return _StoredArray(start, cuts, array.shape[1:], array.dtype, dtype)

    def _read(self, parts: Sequence[_StoredArray], bucket: int) -> Array:
        """The pieces go straight into one array, since many small ones cost more than the reading."""
        spans = [part.cuts[bucket : bucket + 2].tolist() for part in parts]
        shape = (sum(last - first for first, last in spans), *parts[0].row)
        out, at = np.empty(shape, np.result_type(*{part.stored for part in parts})), 0
        for part, (first, last) in zip(parts, spans, strict=True):
            place = out[at : at + last - first]
            piece = place if part.stored == out.dtype else np.empty(place.shape, part.stored)
            self._file.read_into(piece, part.start + first * piece.strides[0])
            if piece is not place:
                place[:] = piece
            at += last - first
        return out.astype(np.result_type(*{part.dtype for part in parts}), copy=False)
