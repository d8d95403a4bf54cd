"""The rows of one Parquet file of a Delta Lake table, as the table has them."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from streamcore.connectors.files.data_sets.delta import TablePart
from streamcore.connectors.formats.arrow.rows import take_rows
from streamcore.items.columns import Array


class DeltaRows:
    """It leaves out deleted rows, and gives the others the table's columns, names and types."""

    def __init__(self, part: TablePart) -> None:
        self.schema = pa.ipc.read_schema(pa.py_buffer(part.schema))
        self._stored_schema = pa.ipc.read_schema(pa.py_buffer(part.stored_schema))
        self._deleted = np.frombuffer(part.deleted, np.uint8)
        self._partitions = {}
        if part.partitions:
            values = pa.ipc.open_stream(part.partitions).read_next_batch()
            self._partitions = dict(zip(values.schema.names, values.columns, strict=True))
        self.partition_names = list(self._partitions)

    def count_live(self, start: int, stop: int) -> int:
        return len(self._live_rows(start, stop)) if len(self._deleted) else stop - start

    def convert(self, stored: Iterable[list[Any]], start: int) -> Iterator[list[Any]]:
        """From the file's row `start` on. Each list of batches holds all the columns between them."""
        for pieces in stored:
            rows = self._with_table_columns(pieces)
            live = self._live_rows(start, start + len(rows))
            start += len(rows)
            if len(live):
                yield [rows if len(live) == len(rows) else take_rows(rows, live)]

    def _live_rows(self, start: int, stop: int) -> Array:
        """Of the file's rows in a span, the places of those that are not deleted, from the span's start."""
        skipped = start % 8
        bits = self._deleted[start // 8 : (stop + 7) // 8]
        if not len(bits):
            return np.arange(stop - start)
        deleted = np.unpackbits(bits, count=skipped + stop - start, bitorder="little")[skipped:]
        return np.flatnonzero(deleted == 0)

    def _with_table_columns(self, pieces: list[Any]) -> Any:
        count = len(pieces[0])
        stored = {name: piece.column(name) for piece in pieces for name in piece.schema.names}
        arrays = []
        for field, stored_field in zip(self.schema, self._stored_schema, strict=True):
            if field.name in self._partitions:
                array = take_rows(self._partitions[field.name], np.zeros(count, np.int64)).cast(field.type)
            elif stored_field.name in stored:
                array = stored[stored_field.name].cast(stored_field.type).view(field.type)
            else:
                array = pa.nulls(count, field.type)
            arrays.append(array)
        return pa.RecordBatch.from_arrays(arrays, schema=self.schema)
