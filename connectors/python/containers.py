"""Other libraries' containers, each reduced to one of four forms."""

import os
import re
import sys
from collections.abc import Iterable, Iterator, Mapping, Set, Sized
from contextlib import suppress
from typing import Any

import numpy as np

from streamcore.connectors.tables.choosing import ITEM, unique
from streamcore.errors import InputError

_ROWS_AT_ONCE = 1024
_FETCHED_ROWS = 2**14
_MOST_COLUMNS = 100


def unwrap(data: Any, untouched: bool) -> tuple[str, Any]:
    """A numeric "matrix", a CSR "sparse" one, an iterable of Arrow "tables", or one of "items".

    `untouched` says that the items go to a user's function, so that any value is an item.
    """
    if isinstance(data, Mapping) and column_length(data) is not None:
        return _columns(data)
    _require_collection(data)
    if hasattr(data, "tocsr"):
        _require_matrix(data.shape, data.dtype)
        matrix = data.tocsr()
        return ("items", (matrix[[i]] for i in range(data.shape[0]))) if untouched else ("sparse", matrix)
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(data, pandas.DataFrame):
        return _frame(data)
    if pandas and isinstance(data, pandas.Series | pandas.Index):
        return "items", data
    if _has_wide_integers(data):
        return _polars_rows(data)
    if (tables := _tables_of(data)) is not None:
        return "tables", map(_without_views, tables)
    if hasattr(data, "__array__"):
        return _array(_numpy(data), untouched)
    try:
        if not isinstance(data, Iterable):
            iter(data)  # An object with only __getitem__ can be iterated too.
    except TypeError:
        raise InputError(
            f"the data is a {type(data).__name__}, not a collection of items", "Pass a list or an array."
        ) from None
    return "items", data


def _require_collection(data: Any) -> None:
    if isinstance(data, Mapping) and type(data).__name__.endswith("DatasetDict"):
        example = "train" if "train" in data else next(iter(data), "train")
        problem = f"this data set has the splits {', '.join(map(str, data))}"
        raise InputError(problem, f'Name one, as in data["{example}"].')
    if isinstance(data, str | bytes | Mapping) or hasattr(data, "__fspath__"):
        raise InputError(
            f"the data is a single {type(data).__name__}, not a collection of items",
            "Pass a list of items, an array or a table. Only select reads a path.",
        )


def paths_in(data: Any) -> list[str]:
    """The paths, if that is what the data is. A list of strings is texts, so a list must hold `Path`s."""
    if isinstance(data, str | os.PathLike):
        return [os.fsdecode(data)]
    is_paths = isinstance(data, list | tuple) and all(isinstance(item, os.PathLike) for item in data)
    return list(map(os.fsdecode, data)) if is_paths else []


def is_held(data: Any) -> bool:
    """Whether it is all in memory, so that a second reading is cheap and gives the same."""
    elsewhere = isinstance(data, Iterator) or re.match("_?duckdb|datasets", type(data).__module__)
    return not elsewhere and (isinstance(data, Sized) or hasattr(data, "shape"))


def kernel_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """The nearest type that the kernels can read."""
    if dtype.kind == "f":
        return np.dtype(np.float32 if dtype.itemsize <= 4 else np.float64)
    return np.dtype(np.uint8) if dtype.kind == "b" else dtype.newbyteorder("=")


def plain_item(item: Any) -> Any:
    """A copy in a built-in type, where the item is another kind of list, set, mapping or array."""
    if isinstance(item, str | bytes | frozenset | np.generic) or type(item) is tuple:
        return item
    if hasattr(item, "__array__"):
        return np.array(_numpy(item))
    if isinstance(item, Mapping) or hasattr(item, "_asdict"):
        return dict(item if isinstance(item, Mapping) else item._asdict())
    if isinstance(item, Set):
        return set(item)
    return list(item) if isinstance(item, Iterable) and hasattr(item, "__len__") else item


def with_full_head(tables: Iterable[Any], rows: int) -> Iterator[Any]:
    """The tables that have rows, the first made up to `rows` so that its size does not sway the judging."""
    import pyarrow as pa

    stream = filter(len, tables)
    head = []
    for table in stream:
        head.append(table)
        if sum(map(len, head)) >= rows:
            break
    if head:
        yield pa.concat_tables(head, promote_options="permissive")
    del head
    yield from stream


def rows_of(table: Any) -> list[Any]:
    from streamcore.connectors.tables.arrow_values import to_rows, to_values

    if table.column_names == [ITEM]:
        return to_values(table.column(0))
    return to_rows(table, unique(table.column_names))


def _numpy(data: Any) -> Any:
    """A tensor may have to be taken off its graph and its device first."""
    data = data.detach().cpu() if hasattr(data, "detach") and hasattr(data, "cpu") else data
    return data if isinstance(data, np.ndarray) and hasattr(data, "mask") else np.asarray(data)


def _array(array: Any, untouched: bool) -> tuple[str, Any]:
    if array.ndim == 1 and array.dtype.names:
        return "items", (dict(zip(array.dtype.names, row, strict=True)) for row in _iterate_rows(array))
    if array.ndim == 1 and (untouched or array.dtype.kind in "OSUT" or not len(array)):
        return "items", _iterate_rows(array)
    if array.ndim and untouched:
        return "items", map(np.copy, array)
    if array.ndim == 2 and array.dtype.kind in "OSUT":
        return "items", _iterate_rows(array)
    _require_matrix(array.shape, array.dtype)
    return "matrix", array


def _iterate_rows(array: Any) -> Iterator[Any]:
    for start in range(0, len(array), _ROWS_AT_ONCE):
        yield from array[start : start + _ROWS_AT_ONCE].tolist()


def _require_matrix(shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    if dtype.kind not in "biuf":
        raise InputError(f"the array holds {dtype}, not real numbers", "Convert it with astype.")
    if len(shape) != 2 or (shape[0] and not shape[1]):
        hint = "reshape(len(data), -1)" if len(shape) > 2 else "reshape(1, -1) for one item, or (-1, 1)"
        raise InputError(
            f"the array has the shape {shape}, but it needs one row of numbers per item", f"Use {hint}."
        )


def _frame(frame: Any) -> tuple[str, Any]:
    import pyarrow as pa

    names = unique(map(str, frame.columns))
    try:
        return "tables", [
            pa.table([pa.array(column, from_pandas=True) for _, column in frame.items()], names)
        ]
    except (pa.ArrowException, OverflowError, TypeError, ValueError):
        # A column of mixed or unusual objects has no Arrow type.
        rows = frame.itertuples(index=False, name=None)
        return "items", (dict(zip(names, row, strict=True)) for row in rows)


def _has_wide_integers(data: Any) -> bool:
    """Whether it is of polars and has integers of 128 bits, for which Arrow has no type."""
    if type(data).__module__.partition(".")[0] != "polars":
        return False
    kinds = (
        data.collect_schema().dtypes() if hasattr(data, "collect_schema") else [getattr(data, "dtype", "")]
    )
    return any("Int128" in repr(kind) for kind in kinds)


def _polars_rows(data: Any) -> tuple[str, Any]:
    """As a table if 64 bits hold its integers, and otherwise as Python's values, which is slower."""
    polars = sys.modules["polars"]
    if isinstance(data, polars.Series):
        return "items", iter(data.to_list())
    if isinstance(data, polars.DataFrame):
        wide = [name for name, kind in data.schema.items() if repr(kind).endswith("Int128")]
        with suppress(polars.exceptions.InvalidOperationError):
            narrow = data.cast(dict.fromkeys(wide, polars.Int64))
            if not _has_wide_integers(narrow):
                return "tables", map(_without_views, _arrow(narrow))
    return "items", (row for frame in _polars_frames(data.lazy()) for row in frame.iter_rows(named=True))


def _polars_frames(lazy: Any) -> Iterable[Any]:
    frames: Iterable[Any] = lazy.collect_batches() if hasattr(lazy, "collect_batches") else [lazy.collect()]
    return frames


def column_length(data: Mapping[Any, Any]) -> int | None:
    """The number of rows, if the mapping is one of columns."""
    listed = all(isinstance(column, list | tuple) or getattr(column, "ndim", 0) for column in data.values())
    if any(hasattr(column, "tocsr") for column in data.values()):
        raise InputError("a sparse matrix cannot be a column", "Pass it alone, or as its .toarray().")
    lengths = {len(column) for column in data.values()} if listed else set()
    if len(lengths) > 1:
        raise InputError(
            f"the columns have {min(lengths)} to {max(lengths)} values",
            "Give every column one value per item.",
        )
    return min(lengths, default=None)


def _columns(data: Mapping[Any, Any]) -> tuple[str, Any]:
    import pyarrow as pa

    if len(data) > _MOST_COLUMNS:
        raise InputError(
            f"a dict of {len(data):,} entries may hold columns or items",
            "For columns pass a DataFrame of it, and for items list(data.values()).",
        )

    def arrow(column: Any) -> Any:
        column = _numpy(column) if hasattr(column, "__array__") else column
        if getattr(column, "ndim", 1) == 1:
            return pa.array(column)
        _require_matrix(column.shape, column.dtype)
        flat = np.ascontiguousarray(column, kernel_dtype(np.result_type(column.dtype, np.float32))).reshape(
            -1
        )
        return pa.FixedSizeListArray.from_arrays(flat, column.shape[1])

    names = unique(map(str, data))
    try:
        return "tables", [pa.table(list(map(arrow, data.values())), names)]
    except (pa.ArrowException, OverflowError, TypeError):
        return "items", (dict(zip(names, row, strict=True)) for row in zip(*data.values(), strict=True))


def _tables_of(data: Any) -> Iterable[Any] | None:
    """Arrow tables, if the data can give itself as such."""
    import_name = type(data).__module__.partition(".")[0]
    if import_name == "datasets" and hasattr(data, "with_format"):
        return _data_set(data)
    if import_name == "polars" and hasattr(data, "collect_schema") and hasattr(data, "collect"):
        return (table for frame in _polars_frames(data) for table in _arrow(frame))
    if hasattr(data, "__arrow_c_stream__") or hasattr(data, "__arrow_c_array__"):
        return _arrow(data)
    # What a DuckDB connection's `execute` returns.
    fetch = getattr(data, "to_arrow_reader", None) or getattr(data, "fetch_record_batch", None)
    return _arrow(fetch(_FETCHED_ROWS)) if fetch else None


def _data_set(data: Any) -> Iterable[Any] | None:
    """None for a Hugging Face data set whose rows are not its table: with a transform, or with pictures."""
    format = getattr(data, "format", {})
    if format.get("type") == "custom" or re.search(r"\b(Image|Audio|Video|Pdf|Json)\(", repr(data.features)):
        return None
    shown = None if format.get("output_all_columns") else format.get("columns")
    return (data.select_columns(shown) if shown else data).with_format("arrow").iter(_ROWS_AT_ONCE)  # type: ignore[no-any-return]


def _arrow(data: Any) -> Iterator[Any]:
    import pyarrow as pa

    if isinstance(data, pa.Table | pa.RecordBatch):
        yield pa.table(data)
        return
    try:
        reader = pa.RecordBatchReader.from_stream(data) if hasattr(data, "__arrow_c_stream__") else None
    except pa.ArrowInvalid:  # It is a stream of one column, not of rows.
        reader = None
    if reader is not None and not isinstance(data, pa.ChunkedArray):
        yield from map(pa.table, reader)
        return
    column = pa.chunked_array(data if hasattr(data, "__arrow_c_stream__") else [pa.array(data)])
    if pa.types.is_struct(column.type):
        yield pa.table(column.flatten(), [field.name for field in column.type])
    else:
        yield pa.table([column], [ITEM])


def _without_views(table: Any) -> Any:
    from streamcore.connectors.tables.arrow_values import cast_columns, plain_schema

    schema = plain_schema(table.schema)
    return table if schema.equals(table.schema) else cast_columns(table, schema)
