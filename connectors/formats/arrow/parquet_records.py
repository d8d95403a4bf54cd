"""What is kept of a Parquet row, so that it can be written again with all its columns."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import types

from streamcore.connectors.formats.arrow import rows as arrow_rows
from streamcore.connectors.formats.arrow.categories import (
    Categories,
    categories_from_bytes,
    categories_to_bytes,
    new_orders,
)
from streamcore.connectors.formats.arrow.column_types import leaf_types, plain_type
from streamcore.connectors.formats.layout import FormatDetails
from streamcore.connectors.tables.arrow_cells import ArrowCells, missing
from streamcore.connectors.tables.choosing import unique
from streamcore.connectors.tables.columns import Columns
from streamcore.items.batch import Batch
from streamcore.items.columns import Array, Ragged, as_array, as_ragged, offsets_of

VERSION = 2
_CATEGORIES = b"categories"


@dataclass(frozen=True)
class ArrowDetails(FormatDetails):
    """What it takes to turn the stored records into rows again."""

    version: int
    """Of the records' form."""
    schema: bytes
    """The first input's, as Arrow serialises it."""
    categories: bytes | None = None
    """Those of its dictionary columns, as `categories_to_bytes` gives them."""


class ParquetRows:
    """For one input. `first` and `categories` are those of the first input, which the layout stores.

    A record starts with the columns whose types are not the first input's, which are usually none. It
    leaves out the numbers that the item's data holds exactly, since they are most of a table of embeddings.
    Where such a number is missing, the data holds a mean, so the record ends with a list of those columns.
    """

    def __init__(
        self, schema: Any, first: Any, columns: Columns, categories: Categories | None = None
    ) -> None:
        self._names = unique(first.names)
        own = dict(zip(unique(schema.names), schema, strict=True))
        self._fields = [own[name] for name in self._names]
        self._categories = categories or {}
        self._changed = [
            field.with_name(str(place))
            for place, (field, usual) in enumerate(zip(self._fields, first, strict=True))
            if field.type != usual.type or (field.nullable and not usual.nullable)
        ]
        self._ordered = [
            name
            for name, field in own.items()
            if any(getattr(kind, "ordered", False) for _, kind in leaf_types(field.type, name))
        ]
        self._held = {
            name: place
            for name, single, place in _in_data(columns)
            if name in own and _is_held_exactly(own[name].type, single)
        }
        self._kept = [place for place, name in enumerate(self._names) if name not in self._held]

    @property
    def has_ordered_categories(self) -> bool:
        return bool(self._ordered)

    def of(self, arrays: dict[str, Any], count: int, has_holes: bool) -> Ragged:
        kept = [arrays[self._names[place]] for place in self._kept]
        holes = self._holes(arrays, count) if has_holes else None
        return arrow_rows.encode_rows(self._prefix(arrays), kept, count, holes)

    def plain_arrays(self, picks: Batch) -> list[Any]:
        """The columns of picks whose records all start alike, in their plain types."""
        records = as_ragged(picks.records)
        start = records.values[:5].tobytes()
        skip = 5 + int.from_bytes(start[1:], "little") if start[0] else 1
        kept, trailer = arrow_rows.decode_rows(records, skip, [self._fields[i].type for i in self._kept])
        arrays = dict(zip(self._kept, kept, strict=True))
        holes = trailer.values.view("<u4")
        rows = np.repeat(np.arange(len(picks)), np.diff(trailer.offsets) // 4)
        for place, name in enumerate(self._names):
            if name in self._held:
                term, where = self._held[name]
                numbers = as_array(picks.data[term])[:, where]
                nulls = np.zeros(len(picks), bool)
                if len(holes) and numbers.ndim == 1:
                    numbers = numbers.copy()
                    nulls[rows[holes == 2 * place]] = True
                    numbers[nulls], numbers[rows[holes == 2 * place + 1]] = 0, np.nan
                array = arrow_rows.of_numbers(numbers, plain_type(self._fields[place].type))
                arrays[place] = arrow_rows.with_nulls(array, nulls) if nulls.any() else array
        return [arrays[place] for place in range(len(arrays))]

    def _prefix(self, arrays: dict[str, Any]) -> bytes:
        orders = new_orders({name: arrays[name] for name in self._ordered}, self._categories)
        if not self._changed and not orders:
            return b"\0"
        metadata = {_CATEGORIES: categories_to_bytes(orders)} if orders else None
        description: bytes = pa.schema(self._changed, metadata).serialize().to_pybytes()
        return b"\1" + len(description).to_bytes(4, "little") + description

    def _holes(self, arrays: dict[str, Any], count: int) -> arrow_rows.Run:
        """For each row, twice the place of every column that is null, or one more than that if it is NaN."""
        rows = [np.empty(0, np.int64)]
        codes = [np.empty(0, np.int64)]
        for place, name in enumerate(self._names):
            if name in self._held and isinstance(self._held[name][1], int):
                rows.append(np.flatnonzero(np.isnan(ArrowCells(arrays[name]).numbers())))
                codes.append(2 * place + ~missing(arrays[name])[rows[-1]])
        row = np.concatenate(rows)
        ordered = np.concatenate(codes)[np.argsort(row, kind="stable")]
        return ordered.astype("<u4"), offsets_of(np.bincount(row, minlength=count))


def rows_by_description(picks: Batch) -> dict[bytes, Array]:
    """The rows that start with each description of how their input differs from the first."""
    if not len(picks):
        return {}
    records = as_ragged(picks.records)
    if not records.values[records.offsets[:-1]].any():
        return {b"": np.arange(len(picks))}
    groups: dict[bytes, list[int]] = {}
    for row, record in enumerate(picks.record_bytes()):
        size = int.from_bytes(record[1:5], "little") if record[:1] == b"\1" else 0
        groups.setdefault(record[5 : 5 + size], []).append(row)
    return {description: np.array(rows) for description, rows in groups.items()}


def read_description(first: Any, description: bytes) -> tuple[Any, Categories]:
    """The schema of the input that some rows came from, and its ordered categories where they are new."""
    if not description:
        return first, {}
    changed = pa.ipc.read_schema(pa.py_buffer(description))
    fields = list(first)
    for field in changed:
        fields[int(field.name)] = field.with_name(fields[int(field.name)].name)
    return pa.schema(fields), categories_from_bytes((changed.metadata or {}).get(_CATEGORIES))


def _in_data(columns: Columns) -> Iterator[tuple[str, bool, tuple[int, int | slice]]]:
    """Each column of numbers, whether it is read as float32, and its place in the data."""
    for term, part in enumerate(columns.parts):
        at = 0
        for name, width in zip(part.columns, () if part.readings else part.widths, strict=False):
            yield name, part.single, (term, slice(at, at + width) if width else at)
            at += width or 1


def _is_held_exactly(kind: Any, single: bool) -> bool:
    kind = getattr(kind, "storage_type", kind)
    kind = kind.field(0).type if types.is_nested(kind) and kind.num_fields == 1 else kind
    if types.is_floating(kind):
        return bool(kind.bit_width <= (32 if single else 64))
    return bool(types.is_integer(kind) and kind.bit_width <= (16 if single else 32))
