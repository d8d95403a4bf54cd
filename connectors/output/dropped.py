"""The file of `dropped`: a row for each dropped record, with the reason, its match and their similarity."""

import csv
import io
import json
from collections.abc import Iterable, Iterator
from typing import Any, BinaryIO, NamedTuple

from streamcore.connectors.output.assignments import format_of

COLUMNS = ("id", "reason", "match", "similarity")


class DroppedRows(NamedTuple):
    """Some rows, as columns. An empty record has no match and no similarity, and an outlier has no match."""

    ids: list[int | str]
    reasons: list[str]
    matches: list[int | str | None]
    similarities: list[float | None]

    def as_dicts(self) -> Iterator[dict[str, Any]]:
        return (dict(zip(COLUMNS, row, strict=True)) for row in zip(*self, strict=True))


def write_dropped(
    stream: BinaryIO, path: str, parts: Iterable[DroppedRows], are_text: tuple[bool, bool]
) -> None:
    """`are_text` says whether some ids, and whether some matches, are not numbers. Parquet has to know."""
    format = format_of(path, "dropped")
    if format == "parquet":
        _write_parquet(stream, parts, are_text)
        return
    delimiter = "\t" if ".tsv" in path.lower() else ","
    if format == "csv":
        stream.write(f"{delimiter.join(COLUMNS)}\n".encode())
    as_json = json.JSONEncoder(ensure_ascii=False).encode
    for part in parts:
        text = io.StringIO()
        if format == "csv":
            csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows(zip(*part, strict=True))
        else:
            text.writelines(as_json(row) + "\n" for row in part.as_dicts())
        stream.write(text.getvalue().encode(errors="replace"))


def _write_parquet(stream: BinaryIO, parts: Iterable[DroppedRows], are_text: tuple[bool, bool]) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    def typed(labels: list[Any], is_text: bool) -> list[Any]:
        return [None if label is None else str(label) for label in labels] if is_text else labels

    id_type, match_type = (pa.string() if is_text else pa.int64() for is_text in are_text)
    schema = pa.schema(zip(COLUMNS, (id_type, pa.string(), match_type, pa.float64()), strict=True))
    with pq.ParquetWriter(stream, schema) as writer:
        for ids, reasons, matches, similarities in parts:
            columns = [typed(ids, are_text[0]), reasons, typed(matches, are_text[1]), similarities]
            writer.write_table(pa.table(columns, schema=schema))
