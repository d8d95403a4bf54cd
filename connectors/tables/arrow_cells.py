"""Arrow arrays as columns: without a Python object a cell.

Arrays are read through their buffers, because `to_numpy`,
`pyarrow.array` and Arrow scalars import pandas, which takes longer than a small selection does.
"""

from collections import defaultdict
from collections.abc import Container, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from streamcore.connectors.tables import values
from streamcore.connectors.tables.arrow_values import to_values, without_views
from streamcore.connectors.tables.values import MISSING, Cells, Field
from streamcore.items.columns import Array, Ragged, offsets_of, take
from streamcore.items.hashing import elements
from streamcore.objectives.faults import Fault

_DECIMAL = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"


class ArrowCells(Cells):
    """An Arrow array."""

    def __init__(self, array: Any) -> None:
        self.array = _plain(array)

    @cached_property
    def values(self) -> Sequence[Any]:  # type: ignore[override]
        return to_values(self.array)

    def __getitem__(self, rows: slice) -> "ArrowCells":
        return ArrowCells(self.array[rows])

    def absent(self, rows: Array) -> Array:
        if not _is_number(self.array.type):
            return super().absent(rows)
        return np.isnan(self.numbers()[rows])

    def weights(self) -> tuple[Ragged, list[Fault]]:
        is_map = types.is_map(self.array.type)
        return Cells([dict(row) if is_map and row is not None else row for row in self.values]).weights()

    def numbers(self) -> Array:
        """float32 if that is what they are, otherwise float64, with NaN for what is not a number."""
        cells = self.array
        if _is_string(cells.type):
            with suppress(pa.ArrowInvalid):
                return ArrowCells(cells.cast(pa.float64())).numbers()
            cells = pc.utf8_trim_whitespace(cells)
            decimal = pc.match_substring_regex(cells, _DECIMAL)
            found = np.full(len(cells), np.nan)
            found[_flags(decimal) & ~missing(cells)] = ArrowCells(
                cells.filter(decimal).cast(pa.float64())
            ).numbers()
            return found
        if not _is_number(cells.type):
            return super().numbers()
        type_, dtype = (pa.float32(), np.float32) if _is_single(cells.type) else (pa.float64(), np.float64)
        found = buffer(cells.cast(type_, safe=False), dtype)
        return np.where(missing(cells), dtype(np.nan), found) if cells.null_count else found

    def vectors(self, width: int) -> tuple[Array, list[Fault]]:
        cells = self.array
        if not _is_list(cells.type):
            return super().vectors(width)
        sizes, flat = _lists(cells)
        return values.stack_lists(ArrowCells(flat).numbers(), sizes, width, missing(cells))

    def sets(self) -> tuple[Ragged, list[Fault]]:
        cells = self.array
        if _is_list(cells.type):
            sizes, flat = _lists(cells)
            faults = [Fault(np.flatnonzero(missing(cells)), MISSING)]
            if types.is_integer(flat.type) and not flat.null_count:
                return Ragged("sets", offsets_of(sizes), values.integer_elements(_integers(flat))), faults
            if _is_string(flat.type) and not flat.null_count:
                text = utf8(flat)
                return Ragged("sets", offsets_of(sizes), elements(text.offsets, text.values)), faults
        return super().sets()

    def texts(self) -> tuple[Ragged, Array]:
        cells = _as_strings(self.array)
        if _is_string(cells.type):
            return utf8(cells), missing(cells)
        inner = _strings_in(cells) if types.is_struct(cells.type) or _is_list(cells.type) else None
        return super().texts() if inner is None else (inner, missing(cells))

    def plain_strings(self) -> Ragged | None:
        cells = _as_strings(self.array)
        return utf8(cells) if _is_string(cells.type) and not missing(cells).any() else None

    def labels(self) -> tuple[Array | Ragged, list[Fault]]:
        cells = self.array
        faults = [Fault(np.flatnonzero(missing(cells)), MISSING)]
        if cells.type == pa.uint64() or types.is_date(cells.type):
            return replace(utf8(cells.cast(pa.large_string())), kind="bytes"), faults
        if types.is_integer(cells.type):
            return _integers(cells).astype(np.int64), faults
        if types.is_null(cells.type):
            return np.zeros(len(cells), np.int64), faults
        if types.is_floating(cells.type):
            # pandas makes floats of integers once some are missing.
            numbers = self.numbers()
            is_missing = np.isnan(numbers)
            numbers = np.where(is_missing, 0, numbers)
            if is_missing.any() and (np.abs(numbers) < 2**53).all() and not (numbers % 1).any():
                return numbers.astype(np.int64), [Fault(np.flatnonzero(is_missing), MISSING, skippable=True)]
        return (utf8(cells), faults) if _is_string(cells.type) else super().labels()


def field(name: str, cells: Any, classes: Container[str] = ()) -> Field:
    """`classes` name the columns that the table's notes call categories."""
    type_ = cells.type
    is_unordered = types.is_dictionary(type_) and not type_.ordered
    is_category = (
        types.is_integer(type_.value_type) if is_unordered else name in classes and types.is_integer(type_)
    )
    found = Field(name, "category") if is_category else _judge_kind(name, cells)
    return found._replace(head=cache(partial(to_values, cells)))


def holds_nested_lists(type_: Any) -> bool:
    """Whether these are lists of records or of lists."""
    return _is_list(type_) and bool(types.is_nested(type_.value_type))


def longest(lists: Any) -> int:
    return int(lengths(_plain(lists)).max(initial=0))


def element(lists: Any, place: int) -> Any:
    """What each list holds at a place, or null."""
    sizes, flat = _lists(_plain(lists))
    if without_views(flat.type) != flat.type:
        flat = flat.cast(without_views(flat.type))
    held = sizes > place
    buffers = np.packbits(held, bitorder="little"), (offsets_of(sizes)[:-1] + place) * held
    return flat.take(pa.Array.from_buffers(pa.int64(), len(sizes), list(map(pa.py_buffer, buffers))))


def _judge_kind(name: str, cells: Any) -> Field:
    is_encoded = types.is_dictionary(cells.type) or types.is_run_end_encoded(cells.type)
    type_ = cells.type.value_type if is_encoded else cells.type
    type_ = getattr(type_, "storage_type", type_)
    if _is_number(type_):
        return Field(name, "flag" if types.is_boolean(type_) else "number", single=_is_single(type_))
    if _is_string(type_) or (is_binary(type_) and cells.null_count < len(cells) and holds_text(cells)):
        return Field(name, "text")
    if types.is_struct(type_) or types.is_map(type_):
        return Field(name, "weights" if types.is_map(type_) and _is_number(type_.item_type) else "record")
    if not _is_list(type_):
        return Field(name, "other")
    inner = type_.value_type.value_type if types.is_dictionary(type_.value_type) else type_.value_type
    width = getattr(type_, "list_size", None) or values.usual(_lists(_plain(cells))[0].tolist())
    if types.is_integer(inner) or types.is_null(inner):
        return Field(name, "integers", width)
    if _is_number(inner):
        return Field(name, "floats", width, _is_single(inner))
    return Field(name, "strings", width) if _is_string(inner) else values.field(name, to_values(cells))


def matrix(columns: Sequence[Any], single: bool) -> Array:
    """Columns of one number a row, side by side. Those of one type are converted together."""
    found = np.empty((len(columns[0]), len(columns)), np.float32 if single else np.float64)
    groups = defaultdict(list)
    for place, column in enumerate(columns):
        groups[column.type].append(place)
    for places in groups.values():
        # A few at a time, so that turning them round stays in the processor's cache.
        for some in (places[at : at + 256] for at in range(0, len(places), 256)):
            where = slice(some[0], some[-1] + 1) if some[-1] - some[0] == len(some) - 1 else some
            joined = ArrowCells(pa.chunked_array([columns[place] for place in some])).numbers()
            with np.errstate(over="ignore", invalid="ignore"):
                found[:, where] = joined.reshape(len(some), -1).T
    return found


def _plain(cells: Any) -> Any:
    """One array, without chunks, a dictionary or an extension."""
    if isinstance(cells, pa.ChunkedArray):
        chunks = cells.chunks or [pa.nulls(0, cells.type)]
        chunks = chunks if types.is_primitive(cells.type) else list(map(_plain, chunks))
        return chunks[0] if len(chunks) == 1 else pa.concat_arrays(chunks)
    if types.is_dictionary(cells.type):
        return _plain(cells.dictionary_decode())
    if types.is_run_end_encoded(cells.type):
        return _plain(pc.run_end_decode(cells))
    return cells.storage if isinstance(cells, pa.ExtensionArray) and _is_list(cells.storage.type) else cells


def _as_strings(cells: Any) -> Any:
    """Bytes as strings, if all are UTF-8. Impala and older writers do not mark a column as text."""
    if is_binary(cells.type):
        with suppress(pa.ArrowInvalid):
            return cells.cast(pa.large_string())
    return cells


def holds_text(cells: Any) -> bool:
    """Whether these bytes are UTF-8 without the control characters that packed numbers are full of."""
    cells = _plain(cells)
    if not _is_string(_as_strings(cells).type):
        return False
    content = utf8(cells).values
    return not (content < ord("\t")).any()


def _lists(cells: Any) -> tuple[Array, Any]:
    """Each list's length, and their values end to end."""
    return lengths(cells), _plain(cells.flatten())


def _strings_in(cells: Any) -> Ragged | None:
    """The strings within each value, each followed by a space. None where a map may hide some."""
    cells = _plain(cells)
    if _is_string(cells.type):
        text = utf8(cells)
        return Ragged(
            "strings", text.offsets + np.arange(len(text) + 1), np.insert(text.values, text.offsets[1:], 32)
        )
    if _is_list(cells.type):
        sizes, flat = _lists(cells)
        inner = _strings_in(flat)
        return None if inner is None else replace(inner, offsets=inner.offsets[offsets_of(sizes)])
    if types.is_struct(cells.type) and cells.type.num_fields:
        parts = [part for part in map(_strings_in, cells.flatten()) if part is not None]
        return values.side_by_side(parts) if len(parts) == cells.type.num_fields else None
    return None if types.is_map(cells.type) else Ragged("strings", np.zeros(len(cells) + 1), np.empty(0))


def lengths(lists: Any) -> Array:
    """A null's is 0."""
    return np.where(missing(lists), 0, _integers(pc.list_value_length(lists)))


def utf8(cells: Any) -> Ragged:
    cells = cells.cast(pa.large_binary())
    if not len(cells):
        return Ragged.of_bytes([], "strings")
    offsets = np.frombuffer(cells.buffers()[1], np.int64, len(cells) + 1, 8 * cells.offset)
    data = np.frombuffer(cells.buffers()[2] or b"", np.uint8)[offsets[0] : offsets[-1]]
    text = Ragged("strings", offsets - offsets[0], data)
    if cells.null_count and np.diff(offsets)[nulls := missing(cells)].any():
        # Arrow lets a null keep the bytes that it once held.
        kept: Ragged = take(text, np.flatnonzero(~nulls))
        return Ragged("strings", offsets_of(np.diff(offsets) * ~nulls), kept.values)
    return text


def buffer(cells: Any, dtype: Any) -> Array:
    return np.frombuffer(cells.buffers()[1] or b"", dtype, cells.offset + len(cells))[cells.offset :]


def _integers(cells: Any) -> Array:
    return buffer(cells, np.dtype(str(cells.type)))


def _flags(cells: Any) -> Array:
    return buffer(cells.cast(pa.uint8()), np.uint8).view(bool)


def missing(cells: Any) -> Array:
    return _flags(cells.is_null()) if cells.null_count else np.zeros(len(cells), bool)


def _is_number(type_: Any) -> bool:
    return any(
        is_(type_) for is_ in (types.is_floating, types.is_integer, types.is_decimal, types.is_boolean)
    )


def _is_single(type_: Any) -> bool:
    return bool(types.is_float32(type_) or types.is_float16(type_))


def _is_string(type_: Any) -> bool:
    return bool(types.is_string(type_) or types.is_large_string(type_) or types.is_string_view(type_))


def is_binary(type_: Any) -> bool:
    return bool(types.is_binary(type_) or types.is_large_binary(type_) or types.is_binary_view(type_))


def _is_list(type_: Any) -> bool:
    kinds = (types.is_list, types.is_large_list, types.is_fixed_size_list, types.is_list_view)
    return any(is_(type_) for is_ in (*kinds, types.is_large_list_view))
