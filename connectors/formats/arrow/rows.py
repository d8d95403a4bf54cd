"""The rows of an Arrow table as bytes, and back. docs/internals/stored-formats.md describes them.

Every step of a selection would pay for each column of an Arrow table, and each stored piece would repeat
its schema. But in every buffer of an array, one row's values lie together, so a row is those runs end to end.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from streamcore.compute.kernels import loop
from streamcore.connectors.formats.arrow.column_types import is_bytes, plain_type
from streamcore.connectors.tables import arrow_cells as cells
from streamcore.items.columns import Array, Ragged, frozen, gather, offsets_of

Run = tuple[Array, Array]
"""Some values, and where each row's share of them starts and ends."""


def encode_rows(prefix: bytes, columns: Sequence[Any], count: int, trailer: Run | None = None) -> Ragged:
    """`count` rows of these arrays, each between the prefix and its share of the trailer."""
    rows = np.arange(count + 1)
    runs: list[Run] = []
    if prefix:
        runs.append((np.tile(np.frombuffer(prefix, np.uint8), count), rows * len(prefix)))
    for places in _groups([column.type for column in columns]):
        array = columns[places[0]]
        if len(places) > 1:
            by_row = np.arange(len(places) * count).reshape(len(places), count).T
            array = take_rows(pa.concat_arrays([columns[place] for place in places]), by_row.ravel())
        runs += _runs(array, rows * len(places))
    if trailer:
        runs.append(trailer)
    offsets = sum(((bounds - bounds[0]) * values.itemsize for values, bounds in runs), np.zeros_like(rows))
    out = np.empty(offsets[-1], np.uint8)
    cursors = offsets[:-1].copy()
    for values, bounds in runs:
        _scatter(frozen(values).view(np.uint8), frozen(bounds * values.itemsize, np.int64), cursors, out)
    return Ragged("bytes", offsets, out)


def decode_rows(records: Ragged, skip: int, kinds: Sequence[Any]) -> tuple[list[Any], Ragged]:
    """Undo `encode_rows`, whose prefix had `skip` bytes. It gives the plain arrays and the trailer."""
    reader = _RowDecoder(records, skip)
    count = len(records)
    columns: dict[int, Any] = {}
    for places in _groups(kinds):
        array = reader.array(plain_type(kinds[places[0]]), np.full(count, len(places)))
        if len(places) > 1:
            array = take_rows(array, np.arange(len(array)).reshape(count, len(places)).T.ravel())
        columns |= {place: array.slice(i * count, count) for i, place in enumerate(places)}
    return [columns[place] for place in range(len(kinds))], reader.rest()


def of_numbers(numbers: Array, kind: Any) -> Any:
    """A column of a plain type: a number for each of a vector's, or a list for each of a matrix's rows."""
    if numbers.ndim == 1:
        return _numbers(numbers).cast(kind)
    lengths = np.full(len(numbers), numbers.shape[1])
    return lists_of(kind, None, lengths, of_numbers(numbers.ravel(), kind.value_type))


def with_nulls(array: Any, nulls: Array) -> Any:
    valid = pa.py_buffer(np.packbits(~nulls, bitorder="little"))
    return pa.Array.from_buffers(array.type, len(array), [valid, array.buffers()[1]])


def repeat_value(value: int | str | None, count: int) -> Any:
    if not isinstance(value, str):
        return pa.nulls(count) if value is None else _numbers(np.full(count, value, np.int64))
    text = value.encode(errors="replace")
    offsets = np.arange(count + 1, dtype=np.int32) * np.int32(len(text))
    return pa.Array.from_buffers(
        pa.string(), count, [None, pa.py_buffer(offsets), pa.py_buffer(text * count)]
    )


def take_rows(rows: Any, places: Array) -> Any:
    return rows.take(_numbers(places))


def _groups(kinds: Sequence[Any]) -> list[list[int]]:
    """Columns of one plain type go together, so that a wide table is a few arrays."""
    groups: dict[Any, list[int]] = {}
    for place, kind in enumerate(kinds):
        groups.setdefault(str(kind) if types.is_primitive(kind) else place, []).append(place)
    return list(groups.values())


def _runs(array: Any, bounds: Array) -> Iterator[Run]:
    """Row i has the entries from bounds[i] up to bounds[i + 1]."""
    kind = array.type
    if isinstance(kind, pa.BaseExtensionType) or types.is_dictionary(kind):
        yield from _runs(array.dictionary_decode() if types.is_dictionary(kind) else array.storage, bounds)
        return
    if types.is_run_end_encoded(kind):
        yield from _runs(pc.run_end_decode(array), bounds)
        return
    if types.is_null(kind):
        return
    # Each row says whether it has nulls here, and only then which entries they are.
    nulls = cells.missing(array) if array.null_count else None
    has_nulls = np.zeros(len(bounds) - 1, bool) if nulls is None else np.diff(offsets_of(nulls)[bounds]) > 0
    yield has_nulls, np.arange(len(bounds))
    if nulls is not None:
        counts = np.diff(bounds)
        yield nulls[bounds[0] : bounds[-1]][np.repeat(has_nulls, counts)], offsets_of(counts * has_nulls)
    if types.is_struct(kind):
        for place in range(kind.num_fields):
            yield from _runs(array.field(place), bounds)
    elif types.is_fixed_size_list(kind):
        yield from _runs(array.values, (bounds + array.offset) * kind.list_size)
    elif types.is_nested(kind) or is_bytes(kind):
        offsets, inner = _inside(array)
        yield np.diff(offsets).astype("<u4"), bounds
        if is_bytes(kind):
            yield inner, offsets[bounds]
        else:
            yield from _runs(inner, offsets[bounds])
    else:
        array = array.cast(pa.uint8()) if types.is_boolean(kind) else array
        yield cells.buffer(array, f"V{array.type.byte_width}"), bounds


def _inside(array: Any) -> tuple[Array, Any]:
    """The offsets and the values of strings, lists or maps."""
    if is_bytes(array.type):
        text = cells.utf8(array)
        return text.offsets, text.values
    if types.is_map(array.type):
        return cells.buffer(array.offsets, np.int32).astype(np.int64), array.values
    lengths = cells.lengths(array)
    inner = array.flatten()
    return offsets_of(lengths), inner


class _RowDecoder:
    """It takes stored rows apart, an array at a time."""

    def __init__(self, records: Ragged, skip: int) -> None:
        self._records = records
        self._cursors = records.offsets[:-1] + skip

    def array(self, kind: Any, counts: Array) -> Any:
        """The next counts[i] entries of each row i, in a plain type."""
        total = int(counts.sum())
        if types.is_null(kind):
            return pa.nulls(total)
        has_nulls = self._bytes(np.ones_like(counts)) != 0
        valid = None
        if has_nulls.any():
            held = np.ones(total, bool)
            held[np.repeat(has_nulls, counts)] = self._bytes(counts * has_nulls) == 0
            valid = pa.py_buffer(np.packbits(held, bitorder="little"))
        if types.is_struct(kind):
            children = [self.array(field.type, counts) for field in kind]
            return pa.Array.from_buffers(kind, total, [valid], children=children)
        if types.is_fixed_size_list(kind):
            inner = self.array(kind.value_type, counts * kind.list_size)
            return pa.Array.from_buffers(kind, total, [valid], children=[inner])
        if types.is_nested(kind) or is_bytes(kind):
            lengths = self._bytes(4 * counts).view("<u4")
            offsets = offsets_of(lengths)
            within = np.diff(offsets[offsets_of(counts)])
            if not is_bytes(kind):
                return lists_of(kind, valid, lengths, self.array(kind.field(0).type, within))
            buffers = [valid, pa.py_buffer(offsets), pa.py_buffer(self._bytes(within))]
            return pa.Array.from_buffers(pa.large_binary(), total, buffers).cast(kind)
        stored = pa.uint8() if types.is_boolean(kind) else kind
        values = pa.py_buffer(self._bytes(counts * stored.byte_width))
        return pa.Array.from_buffers(stored, total, [valid, values]).cast(kind)

    def rest(self) -> Ragged:
        sizes = np.maximum(0, self._records.offsets[1:] - self._cursors)
        return Ragged("bytes", offsets_of(sizes), self._bytes(sizes))

    def _bytes(self, sizes: Array) -> Array:
        starts = self._cursors
        self._cursors = self._cursors + sizes
        # Records may come from a state or a topic, and kernels do not check their indices.
        if (self._cursors > self._records.offsets[1:]).any():
            raise pa.ArrowInvalid("a row is shorter than its columns")
        return gather(self._records.values, starts, offsets_of(sizes))


def lists_of(kind: Any, valid: Any, lengths: Array, inner: Any) -> Any:
    # Arrow ends the process on a map whose keys have nulls, or whose nulls have not been counted yet.
    if types.is_map(kind) and (inner.null_count or inner.field(0).null_count):
        raise pa.ArrowInvalid("a map lacks a key")
    wide = types.is_large_list(kind) or types.is_large_list_view(kind)
    buffers = [offsets_of(lengths), lengths][: kind.num_buffers - 1]
    buffers = [pa.py_buffer(buffer.astype(np.int64 if wide else np.int32)) for buffer in buffers]
    return pa.Array.from_buffers(kind, len(lengths), [valid, *buffers], children=[inner])


def _numbers(numbers: Array) -> Any:
    """Unlike `pyarrow.array`, this does not import pandas."""
    buffers = [None, pa.py_buffer(np.ascontiguousarray(numbers))]
    return pa.Array.from_buffers(pa.type_for_alias(numbers.dtype.name), len(numbers), buffers)


@loop
def _scatter(source: Array, bounds: Array, cursors: Array, out: Array) -> None:
    for row in range(len(cursors)):
        run = source[bounds[row] : bounds[row + 1]]
        target = out[cursors[row] :]
        for i in range(len(run)):
            target[i] = run[i]
        cursors[row] += len(run)
