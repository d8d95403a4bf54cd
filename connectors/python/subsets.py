"""Some rows of what a Python caller handed us, as the same kind of container."""

from collections.abc import Mapping, Sequence
from typing import Any

from streamcore.errors import InputError, phrase
from streamcore.items.columns import Array


def take_rows(data: Any, rows: Array) -> Any:
    """None for data that has no rows to take by position, such as an iterator."""
    library = type(data).__module__.partition(".")[0]
    if hasattr(data, "iloc"):
        return data.iloc[rows]
    if hasattr(data, "tocsr"):
        return data.tocsr()[rows]
    if isinstance(data, Mapping):
        return {name: take_rows(column, rows) for name, column in data.items()}
    if isinstance(data, list | tuple | range):
        return [data[row] for row in rows.tolist()]
    if library == "datasets":
        return data.select(rows) if hasattr(data, "select") else None
    if library == "pyarrow":
        return _take_arrow(data, rows) if hasattr(data, "__len__") else None
    if hasattr(data, "shape") and hasattr(data, "__getitem__") and "duckdb" not in library:
        return data[rows]
    return None


def add_columns(table: Any, columns: Mapping[str, Sequence[Any]]) -> Any:
    """A copy of a table, or of a list of dicts, with these columns. They replace any of the same names."""
    library = type(table).__module__.partition(".")[0]
    if library == "pandas" and hasattr(table, "assign"):
        return table.assign(**columns)
    if library == "polars" and hasattr(table, "with_columns"):
        return table.with_columns(type(table)(dict(columns)).get_columns())
    if library == "datasets":
        table = table.remove_columns([name for name in columns if name in table.column_names])
        for name, values in columns.items():
            table = table.add_column(name, values)
        return table
    if library == "pyarrow" and hasattr(table, "append_column"):
        import pyarrow as pa

        table = table.drop_columns([name for name in columns if name in table.column_names])
        for name, values in columns.items():
            table = table.append_column(name, pa.array(values))
        return table
    if isinstance(table, Mapping):
        return {**table, **columns}
    if isinstance(table, list) and all(isinstance(row, Mapping) for row in table):
        cells = zip(*columns.values(), strict=True)
        return [
            {**row, **dict(zip(columns, more, strict=True))} for row, more in zip(table, cells, strict=True)
        ]
    raise InputError(
        phrase("{annotate:True} adds columns, but these items have none"),
        "Leave it out. The result has the same figures as `gains` and `weights`.",
    )


def _take_arrow(data: Any, rows: Array) -> Any:
    import pyarrow as pa

    from streamcore.connectors.tables.arrow_values import cast_columns, plain_schema

    try:
        return data.take(rows)
    except pa.ArrowNotImplementedError:  # Arrow cannot take rows from views.
        if hasattr(data, "schema"):
            return cast_columns(pa.table(data), plain_schema(data.schema)).take(rows)
        return None
