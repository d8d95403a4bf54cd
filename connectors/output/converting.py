"""Picks from a table, written in the format that a file's name asks for.

They are gone through twice: once to learn the columns and their types, and once to be written.
"""

import base64
import csv
import io
import json
import math
from collections.abc import Callable, Iterator
from decimal import Decimal
from functools import partial
from typing import Any, BinaryIO

from streamcore.connectors.files.places import extension_of
from streamcore.connectors.files.remote import shown
from streamcore.connectors.formats import format_named
from streamcore.connectors.formats.base import Layout
from streamcore.connectors.formats.csv.details import CsvDetails
from streamcore.connectors.formats.detection import formats_by_name
from streamcore.connectors.formats.json.writing import write_json_array
from streamcore.connectors.formats.tabular import TableFormat
from streamcore.connectors.output.formulas import watch_for_formulas
from streamcore.connectors.output.writers import atomic, write_file
from streamcore.results.picks import Picks

RowBatches = Callable[[], Iterator[list[Any]]]
Writer = Callable[[BinaryIO, Picks, Layout], None]


def save_records(path: str, records: Picks, layout: Layout) -> list[str]:
    """Write them in the format that the file's name asks for, and give any notices."""
    write = writer_for(path, layout)
    notices: list[str] = []
    with atomic(path, compress=True) as file:
        if write is None:
            write_file(file, records, layout)
            notices.append(f"{shown(path)} was written as {layout.format}, like the input, despite its name.")
        elif write == format_named(layout.format).write_file:
            write(file, records, layout)  # These are the input's own records, and nothing is composed.
        else:
            with watch_for_formulas(file, path, notices) as watched:
                write(watched, records, layout)
    return notices


def writer_for(path: str, layout: Layout) -> Writer | None:
    """None if the name asks for a format that these picks cannot be written in."""
    source = format_named(layout.format)
    named = formats_by_name(path)
    if layout.format == "csv" and (delimiter := _other_delimiter(extension_of(path), layout)):
        from streamcore.connectors.formats.csv.rewriting import write_delimited

        return partial(write_delimited, delimiter)
    if not named or (layout.format in named and layout.format != "xlsx"):
        return source.write_file
    if issubclass(source, TableFormat) and named[-1] in ("csv", "jsonl", "json", "parquet", "arrow", "xlsx"):
        return partial(_convert, source, named[-1], extension_of(path))
    if layout.format in ("npy", "npz", "safetensors") and named[-1] in ("npy", "npz"):
        return format_named(named[-1]).write_file
    return None


def _other_delimiter(extension: str, layout: Layout) -> str | None:
    """A name that ends as the input's does asks for no change, and .csv allows semicolons too."""
    details = CsvDetails.of(layout)
    if details.extension in (None, extension):
        return None
    if details.delimiter == "\t":
        return "," if extension == ".csv" else None
    return "\t" if extension == ".tsv" else None


def _convert(
    source: type[TableFormat], target: str, extension: str, stream: BinaryIO, picks: Picks, layout: Layout
) -> None:
    rows: RowBatches = partial(source.rows_for_text, picks, layout)
    kind: Any = format_named(target)
    if target in ("parquet", "arrow"):
        typed = getattr(source, "tables", None)
        kind.write_tables(stream, typed(picks, layout) if typed else _tables(rows))
    elif target == "xlsx":
        kind.write_rows(stream, _grid(rows))
    elif target == "csv":
        _write_csv(stream, rows, "\t" if extension == ".tsv" else ",")
    else:
        lines = (_json(row).encode(errors="backslashreplace") for batch in rows() for row in batch)
        if target == "jsonl":
            stream.writelines(line + b"\n" for line in lines)
        else:
            write_json_array(stream, lines)


def _write_csv(stream: BinaryIO, rows: RowBatches, delimiter: str) -> None:
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter)
    for row in _grid(rows):
        # With CRLF for its line end, the writer quotes a lone CR too.
        writer.writerow(json.dumps(cell) if isinstance(cell, bool) else cell for cell in row)
        stream.write(text.getvalue()[:-2].encode(errors="replace") + b"\n")
        text.seek(text.truncate(0))


def _name_columns(rows: RowBatches) -> tuple[list[str], Iterator[list[dict[str, Any]]]]:
    """All the columns, and the rows. A record that is no object is a row with the one column "value"."""

    def batches() -> Iterator[list[dict[str, Any]]]:
        return ([row if isinstance(row, dict) else {"value": row} for row in batch] for batch in rows())

    return list(dict.fromkeys(name for batch in batches() for row in batch for name in row)), batches()


def _grid(rows: RowBatches) -> Iterator[list[Any]]:
    """A header and rows of single values. A list or an object is its JSON."""
    names, batches = _name_columns(rows)
    yield names
    for batch in batches:
        for row in batch:
            cells = (_to_json_types(row.get(name), finite=False) for name in names)
            yield [_json(cell) if isinstance(cell, list | dict) else cell for cell in cells]


def _tables(rows: RowBatches) -> Iterator[Any]:
    """A column whose values have no one Arrow type is stored as text."""
    import pyarrow as pa

    def storable(kind: Any) -> bool:
        inner = [kind.field(place).type for place in range(kind.num_fields)]
        return all(map(storable, inner)) and (bool(inner) or not pa.types.is_struct(kind))

    names, batches = _name_columns(rows)
    types: dict[str, Any] = dict.fromkeys(names, pa.null())
    for batch in batches:
        for name in [name for name in names if types[name] is not None]:
            try:
                pair = (types[name], pa.array([row.get(name) for row in batch]).type)
                schemas = [pa.schema([(name, kind)]) for kind in pair]
                types[name] = pa.unify_schemas(schemas, promote_options="permissive").types[0]
            except (pa.ArrowException, OverflowError, UnicodeError):
                types[name] = None

    def array(cells: list[Any], kind: Any) -> Any:
        if kind is not None and storable(kind):
            return (
                pa.array(cells).cast(kind, safe=False)
                if pa.types.is_floating(kind)
                else pa.array(cells, kind)
            )
        texts = (cell if cell is None or isinstance(cell, str) else _json(cell) for cell in cells)
        return pa.array([text and text.encode(errors="replace").decode() for text in texts], pa.string())

    for batch in _name_columns(rows)[1]:
        yield pa.table({name: array([row.get(name) for row in batch], types[name]) for name in names})


def _json(value: Any) -> str:
    return json.dumps(_to_json_types(value), ensure_ascii=False)


def _to_json_types(value: Any, finite: bool = True) -> Any:
    """In JSON's own types. JSON has no NaN, so that is null."""
    if isinstance(value, float):
        return value if math.isfinite(value) or not finite else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, list | tuple):
        return list(map(_to_json_types, value))
    if isinstance(value, dict):
        return {str(key): _to_json_types(inner) for key, inner in value.items()}
    if isinstance(value, Decimal) and Decimal(repr(float(value))) == value:
        return float(value)
    if isinstance(value, bytes):
        return base64.b64encode(value).decode()
    return value.isoformat() if hasattr(value, "isoformat") else str(value)
