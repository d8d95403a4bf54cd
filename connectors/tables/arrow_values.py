"""Arrow's arrays in forms that other code can take: without views, or as Python's values."""

from collections.abc import Callable
from typing import Any

import pyarrow as pa
from pyarrow import types


def plain_schema(schema: Any) -> Any:
    """Without the views that polars uses, which Arrow cannot pick rows from."""
    return pa.schema([field.with_type(without_views(field.type)) for field in schema], schema.metadata)


def without_views(type_: Any) -> Any:
    plain = {pa.string_view().id: pa.large_string(), pa.binary_view().id: pa.large_binary()}
    return _change_leaves(type_, lambda leaf: plain.get(leaf.id, leaf))


def cast_columns(rows: Any, schema: Any) -> Any:
    """A table or a batch in this schema. Arrow's own cast fails on some types that need no change."""
    pairs = zip(rows.columns, schema.types, strict=True)
    columns = [column if column.type == type_ else column.cast(type_) for column, type_ in pairs]
    return type(rows).from_arrays(columns, schema=schema)


def to_values(cells: Any) -> list[Any]:
    """Python's values. Times that its types cannot hold, such as a database's "infinity", come as text."""
    try:
        if cells.type == pa.time64("ns"):
            cells = cells.cast(pa.time64("us"))  # It refuses to cut nanoseconds off, which Python would do.
        return list(cells.to_pylist())
    except (OverflowError, ValueError):
        as_text = _change_leaves(cells.type, lambda leaf: pa.string() if types.is_temporal(leaf) else leaf)
        return list(cells.cast(as_text).to_pylist())


def to_rows(table: Any, names: list[str]) -> list[dict[str, Any]]:
    columns = map(to_values, table.columns)
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]


def _change_leaves(type_: Any, change: Callable[[Any], Any]) -> Any:
    """The type with `change` applied to every type within it that has no children."""
    if isinstance(type_, pa.BaseExtensionType):
        storage = _change_leaves(type_.storage_type, change)
        return type_ if storage == type_.storage_type else storage
    if types.is_dictionary(type_):
        return pa.dictionary(type_.index_type, _change_leaves(type_.value_type, change), type_.ordered)
    fields = [type_.field(place) for place in range(type_.num_fields)]
    inner = [field.with_type(_change_leaves(field.type, change)) for field in fields]
    if types.is_struct(type_):
        return pa.struct(inner)
    if types.is_map(type_):
        return pa.map_(*inner[0].type, type_.keys_sorted)
    if types.is_list(type_) or types.is_fixed_size_list(type_):
        return pa.list_(inner[0], getattr(type_, "list_size", -1))
    return pa.large_list(inner[0]) if types.is_large_list(type_) else change(type_)
