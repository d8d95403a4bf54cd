"""The file of `patterns` with `assign`: a row for each record, with the number of its pattern."""

import csv
import io
import json
from collections.abc import Iterable
from typing import BinaryIO

from streamcore.connectors.output.assignments import format_of
from streamcore.items.batch import Batch
from streamcore.items.columns import Array

_COLUMNS = ("id", "pattern")


def write_pattern_rows(stream: BinaryIO, path: str, parts: Iterable[tuple[Batch, Array]]) -> None:
    format = format_of(path)
    if format == "parquet":
        _write_parquet(stream, parts)
        return
    delimiter = "\t" if ".tsv" in path.lower() else ","
    if format == "csv":
        stream.write(f"{delimiter.join(_COLUMNS)}\n".encode())
    for batch, numbers in parts:
        text = io.StringIO()
        ids = batch.labels()
        if format == "csv":
            csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows(
                zip(ids, numbers.tolist(), strict=True)
            )
        else:
            spelt = ids if batch.ids is None else map(json.dumps, ids)
            rows = zip(spelt, numbers.tolist(), strict=True)
            text.writelines(f'{{"id": {id}, "pattern": {number}}}\n' for id, number in rows)
        stream.write(text.getvalue().encode())


def _write_parquet(stream: BinaryIO, parts: Iterable[tuple[Batch, Array]]) -> None:
    """Ids from a column are written as text, since a later one need not be a number."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    tables = (
        pa.table(
            [batch.keys if batch.ids is None else pa.array(map(str, batch.labels()), pa.string()), numbers],
            _COLUMNS,
        )
        for batch, numbers in parts
    )
    first = next(tables, pa.schema(dict.fromkeys(_COLUMNS, pa.int64())).empty_table())
    with pq.ParquetWriter(stream, first.schema) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)
