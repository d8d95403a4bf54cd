"""The file of `assign`: a row for each item, with its nearest pick and the squared distance to it."""

import csv
import io
import json
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, BinaryIO

import numpy as np

from streamcore.connectors.formats.detection import formats_by_name
from streamcore.errors import InputError, mention, phrase
from streamcore.items.columns import Ragged
from streamcore.results.assignment import Assigned

COLUMNS = ("id", "pick", "distance")


def format_of(path: str, option: str = "assign") -> str:
    """For a file with a row for each record, which this option names."""
    for name in formats_by_name(path):
        if name in ("csv", "jsonl", "parquet"):
            return name
    hint = "End it in .csv, .tsv, .jsonl or .parquet."
    raise InputError(phrase("{} takes its format from the file's name", mention(option)), hint, where=path)


def write_assignments(stream: BinaryIO, path: str, parts: Iterable[Assigned], ids: Sequence[Any]) -> None:
    """`ids` are the picks'."""
    format = format_of(path)
    picks = np.array(ids, object)
    if format == "parquet":
        _write_parquet(stream, parts, picks)
        return
    delimiter = "\t" if ".tsv" in path.lower() else ","
    if format == "csv":
        stream.write(f"{delimiter.join(COLUMNS)}\n".encode())
    for part in parts:
        # Nine digits give back a float32, in which the distances were taken.
        rows = zip(
            part.items.labels(),
            picks[part.places],
            map("{:.9g}".format, part.distances.tolist()),
            strict=True,
        )
        text = io.StringIO()
        if format == "csv":
            csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows(rows)
        else:
            text.writelines(_json_lines(rows))
        stream.write(text.getvalue().encode())


def _json_lines(rows: Iterable[tuple[Any, Any, str]]) -> Iterator[str]:
    def to_json(label: int | str) -> int | str:
        return json.dumps(label, ensure_ascii=False) if isinstance(label, str) else label

    return (
        f'{{"id": {to_json(id)}, "pick": {to_json(pick)}, "distance": {far}}}\n' for id, pick, far in rows
    )


def _write_parquet(stream: BinaryIO, parts: Iterable[Assigned], picks: Any) -> None:
    """Ids that were read as text stay text, since a later one need not be a number."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    writer = None
    kind = pa.int64()
    try:
        for items, places, distances in parts:
            if writer is None:
                if isinstance(items.ids, Ragged) or not all(isinstance(pick, int) for pick in picks):
                    kind = pa.string()
                    picks = np.array(list(map(str, picks)), object)
                schema = pa.schema(zip(COLUMNS, (kind, kind, pa.float64()), strict=True))
                writer = pq.ParquetWriter(stream, schema)
                picks = pa.array(picks, kind)
            if kind == pa.string():
                labels: Any = list(map(str, items.labels()))
            elif isinstance(items.ids, Ragged):
                raise InputError(
                    "the ids are numbers at first and text later", "Write them as .csv or .jsonl."
                )
            else:
                labels = items.keys if items.ids is None else items.ids
            writer.write_table(
                pa.table([pa.array(labels, kind), picks.take(places), distances], schema=schema)
            )
    finally:
        if writer is not None:
            writer.close()
