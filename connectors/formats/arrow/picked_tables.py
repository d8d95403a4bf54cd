"""Picks as Arrow tables again, with the types and the categories that their inputs had."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial, reduce
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from streamcore.connectors.formats.arrow import column_types
from streamcore.connectors.formats.arrow.categories import (
    Categories,
    categories_from_bytes,
    merge_orders,
    type_with_room,
    unknown_values,
)
from streamcore.connectors.formats.arrow.column_types import child_path, children, plain_type
from streamcore.connectors.formats.arrow.parquet_records import (
    VERSION,
    ArrowDetails,
    ParquetRows,
    read_description,
    rows_by_description,
)
from streamcore.connectors.formats.arrow.rows import lists_of, take_rows
from streamcore.connectors.formats.layout import Layout
from streamcore.connectors.tables.arrow_cells import buffer, missing
from streamcore.connectors.tables.choosing import quoted, unique
from streamcore.connectors.tables.columns import Columns
from streamcore.errors import InputError
from streamcore.items.batch import Batch
from streamcore.results.picks import Picks

_MOST_CATEGORY_BYTES = 2**24
"""Every table carries all the categories, so a column with more is written as its values."""


class _NoCommonType(InputError):
    """Some picks do not fit the type that was chosen for their column."""


def picked_tables(picks: Picks, layout: Layout) -> Iterator[Any]:
    """A table for each batch of picks. All have one schema, and one dictionary for each column."""
    details = ArrowDetails.of(layout)
    if details.version not in (1, VERSION):
        raise InputError("these rows were stored by another version of streamcore", "Use that version.")
    with _reporting_damage():
        try:
            tables = _PickedTables(picks, layout, coarse_times=False)
        except _NoCommonType:
            tables = _PickedTables(picks, layout, coarse_times=True)
    for batch in picks:
        with _reporting_damage():
            table = tables.table(batch)
        yield table


class _PickedTables:
    """It goes through the picks first, to find types and categories that hold them all."""

    def __init__(self, picks: Picks, layout: Layout, coarse_times: bool) -> None:
        details = ArrowDetails.of(layout)
        first = pa.ipc.read_schema(pa.py_buffer(details.schema))
        columns = Columns.from_dict(layout.choice or {})
        self._names = unique(first.names)
        descriptions = sorted({each for batch in picks for each in rows_by_description(batch)} or {b""})
        inputs = {each: read_description(first, each) for each in descriptions}
        self._readers = {each: ParquetRows(schema, first, columns) for each, (schema, _) in inputs.items()}

        common = partial(column_types.common_field, coarse_times=coarse_times)
        self._fields = [
            reduce(common, same) for same in zip(*(each[0] for each in inputs.values()), strict=True)
        ]
        self._plain_types = [plain_type(field.type) for field in self._fields]
        self._dictionary_types = {
            path: kind
            for name, field in zip(self._names, self._fields, strict=True)
            for path, kind in column_types.leaf_types(field.type, name)
            if types.is_dictionary(kind)
        }
        self._categories = {
            path: pa.nulls(0, plain_type(kind)) for path, kind in self._dictionary_types.items()
        }
        self._add_orders(categories_from_bytes(details.categories))
        for _, orders in inputs.values():
            self._add_orders(orders, are_later=True)
        if self._categories or len(inputs) > 1:
            for number, batch in enumerate(picks):
                self._add_values(self._plain_columns(batch), is_first=number == 0)
        self._schema = pa.schema(self._final_fields(), first.metadata)

    def table(self, batch: Batch) -> Any:
        columns = zip(self._plain_columns(batch), self._schema.types, self._names, strict=True)
        table = pa.Table.from_arrays([self._restore(*column) for column in columns], schema=self._schema)
        table.validate(full=True)
        return table

    def _plain_columns(self, batch: Batch) -> list[Any]:
        groups = rows_by_description(batch)
        if not groups:
            return [pa.nulls(0, kind) for kind in self._plain_types]
        parts = []
        for description, rows in groups.items():
            arrays = self._readers[description].plain_arrays(batch if len(groups) == 1 else batch[rows])
            parts.append(list(map(_widen, arrays, self._plain_types, self._names)))
        if len(parts) == 1:
            return parts[0]
        order = np.argsort(np.concatenate(list(groups.values())))
        return [take_rows(pa.concat_arrays(same), order) for same in zip(*parts, strict=True)]

    def _add_orders(self, orders: Categories, are_later: bool = False) -> None:
        for path in orders.keys() & self._categories.keys():
            known = self._categories[path]
            self._categories[path] = merge_orders(known, orders[path].cast(known.type))
            if are_later and not len(orders[path]):
                # They were too many to keep, and no order is better than a wrong one.
                kind = self._dictionary_types[path]
                self._dictionary_types[path] = pa.dictionary(kind.index_type, kind.value_type)

    def _add_values(self, columns: list[Any], is_first: bool) -> None:
        for name, column in zip(self._names, columns, strict=True):
            for path, values in column_types.leaf_arrays(column, name):
                if path not in self._categories:
                    continue
                known = self._categories[path]
                new = unknown_values(values, known)
                self._categories[path] = pa.concat_arrays([known, new])
                if len(new) and not is_first and known.nbytes > _MOST_CATEGORY_BYTES:
                    del self._categories[path]

    def _final_fields(self) -> list[Any]:
        changes = {
            path: type_with_room(kind, len(self._categories[path]))
            if path in self._categories
            else kind.value_type
            for path, kind in self._dictionary_types.items()
        }
        return [
            field.with_type(column_types.with_leaf_types(field.type, name, changes))
            for name, field in zip(self._names, self._fields, strict=True)
        ]

    def _restore(self, array: Any, kind: Any, path: str) -> Any:
        """An array of a plain type, in a type of which that is the plain form."""
        if isinstance(kind, pa.BaseExtensionType):
            return pa.ExtensionArray.from_storage(kind, self._restore(array, kind.storage_type, path))
        if types.is_dictionary(kind):
            values = self._categories[path]
            indices = pc.index_in(array, value_set=values).cast(kind.index_type)
            return pa.DictionaryArray.from_arrays(indices, values.cast(kind.value_type), ordered=kind.ordered)
        if types.is_run_end_encoded(kind):
            return pc.run_end_encode(array.cast(kind.value_type), run_end_type=kind.run_end_type)
        if not children(kind):
            return array if array.type == kind else array.cast(kind)
        valid = pa.py_buffer(np.packbits(~missing(array), bitorder="little")) if array.null_count else None
        inner = [
            self._restore(
                array.field(place) if types.is_struct(kind) else array.values,
                field.type,
                child_path(path, kind, field),
            )
            for place, field in enumerate(children(kind))
        ]
        if types.is_struct(kind) or types.is_fixed_size_list(kind):
            return pa.Array.from_buffers(kind, len(array), [valid], children=inner)
        offsets = buffer(array.offsets.cast(pa.int64()), np.int64) if len(array) else np.zeros(1, np.int64)
        return lists_of(kind, valid, np.diff(offsets), inner[0])


def _widen(array: Any, kind: Any, name: str) -> Any:
    if array.type == kind:
        return array
    if types.is_null(array.type):
        return pa.nulls(len(array), kind)
    try:
        return array.cast(kind)
    except pa.ArrowException as error:
        problem = f"column {quoted(name)} has different types in the inputs, and not all fit {kind}"
        raise _NoCommonType(problem, "Give it one type in all of them.") from error


@contextmanager
def _reporting_damage() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (pa.ArrowException, OSError, LookupError, ValueError, StopIteration) as error:
        raise InputError("the stored Parquet rows are damaged", "Select from the files again.") from error
