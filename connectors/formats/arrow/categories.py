"""The categories of dictionary columns. A stored row holds its value, and says nothing of the others.

So the first input's categories are kept in the layout. A later input's travel with its rows only where they
have an order that the first's do not tell.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from streamcore.connectors.formats.arrow.column_types import leaf_arrays, plain_type
from streamcore.connectors.formats.arrow.rows import lists_of, take_rows
from streamcore.connectors.tables.arrow_cells import buffer, missing

Categories = dict[str, Any]
"""An array of values in their plain type, by the path of their column."""

_LAYOUT_BYTES = 2**18
"""Categories without an order are kept up to this size, since a layout must fit in a Kafka message."""
_ROW_BYTES = 2**14


def first_categories(columns: Mapping[str, Any]) -> Categories:
    """Those to keep in the layout, from the first rows."""
    kept = {}
    room = _LAYOUT_BYTES
    for path, array in _dictionary_arrays(columns):
        values = _values_of(array)
        if array.type.ordered or values.nbytes <= room:
            kept[path] = values
            room -= values.nbytes
    return kept


def new_orders(columns: Mapping[str, Any], known: Categories) -> Categories:
    """The ordered categories that have values beyond the known ones. Too many of them are given as none."""
    found = {}
    for path, array in _dictionary_arrays(columns):
        if not array.type.ordered:
            continue
        values = _values_of(array)
        if path in known and known[path].type == values.type and not len(unknown_values(values, known[path])):
            continue
        if len(values):
            found[path] = values if values.nbytes <= _ROW_BYTES else values[:0]
    return found


def unknown_values(values: Any, known: Any) -> Any:
    """The values that are not among the known ones, each once, in the order in which they come."""
    distinct = pc.unique(values).drop_null()
    return distinct.filter(pc.invert(pc.is_in(distinct, value_set=known)))


def merge_orders(known: Any, later: Any) -> Any:
    """A new value goes before the known one that follows it in `later`, and at the end if none does."""
    found = pc.index_in(later, value_set=known)
    is_new = missing(found)
    places = np.where(is_new, len(known), buffer(found, np.int32))
    next_known = np.minimum.accumulate(places[::-1])[::-1]
    ranks = np.concatenate([np.arange(len(known)), next_known[is_new] - 0.5])
    joined = pa.concat_arrays([known, take_rows(later, np.flatnonzero(is_new))])
    return take_rows(joined, np.argsort(ranks, kind="stable"))


def type_with_room(kind: Any, count: int) -> Any:
    """The dictionary type, with a wider index if its own cannot number this many categories."""
    for index in (kind.index_type, pa.int16(), pa.int32()):
        if count - 1 <= np.iinfo(str(index)).max:
            return pa.dictionary(index, kind.value_type, kind.ordered)
    return pa.dictionary(pa.int64(), kind.value_type, kind.ordered)


def categories_to_bytes(categories: Categories) -> bytes:
    """An Arrow stream of one row, with a list for each path."""
    lists = [
        lists_of(pa.large_list(each.type), None, np.array([len(each)]), each) for each in categories.values()
    ]
    row = pa.RecordBatch.from_arrays(lists, list(categories))
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, row.schema) as writer:
        writer.write_batch(row)
    return bytes(sink.getvalue())


def categories_from_bytes(stored: bytes | None) -> Categories:
    if not stored:
        return {}
    row = pa.ipc.open_stream(stored).read_next_batch()
    row.validate(full=True)
    return {path: lists.flatten() for path, lists in zip(row.schema.names, row.columns, strict=True)}


def _dictionary_arrays(columns: Mapping[str, Any]) -> Iterable[tuple[str, Any]]:
    leaves = (leaf for name, column in columns.items() for leaf in leaf_arrays(column, name))
    return ((path, array) for path, array in leaves if types.is_dictionary(array.type))


def _values_of(array: Any) -> Any:
    return pc.unique(array.dictionary.cast(plain_type(array.type))).drop_null()
