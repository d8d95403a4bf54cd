"""Parquet. Positions are row numbers, and a record is its row with all its columns."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from streamcore.connectors.formats.base import Format, Layout, Parsed
from streamcore.connectors.formats.tabular import Tabular
from streamcore.connectors.inputs import HEAD_RECORDS, Chunk, Input
from streamcore.connectors.streams import Unreadable
from streamcore.connectors.tables import Columns
from streamcore.items import Batch
from streamcore.options import Options


class Parquet(Tabular):
    name = "parquet"
    magic = (b"PAR1",)
    extensions = (".parquet", ".pq")
    text = False
    unit = "row"

    def __init__(self, input: Input, options: Options, first: Format | None = None) -> None:
        import pyarrow as pa

        super().__init__(input, options)
        with self._opened() as file:
            self._sizes = [file.metadata.row_group(i).num_rows for i in range(file.num_row_groups)]
            self.count = sum(self._sizes)
            head = pa.Table.from_batches(
                [next(file.iter_batches(HEAD_RECORDS))] if self.count else [], file.schema_arrow
            )
        self.settle(first, lambda: Columns.choose(head, options), head.column_names)

    def chunks(self, start: int, stop: int | None) -> Iterator[Chunk]:
        import pyarrow as pa

        at = 0
        with self._opened() as file:
            for batch in file.iter_batches(4096):
                low, high = max(at, start), min(at + len(batch), stop or 2**62)
                if low < high:
                    yield Chunk(pa.Table.from_batches([batch.slice(low - at, high - low)]), low, high)
                at += len(batch)

    def parse(self, chunk: Chunk) -> Parsed:
        batch, faults = self.columns.batch(chunk.data, np.empty(len(chunk.data), np.int64))
        return Parsed(replace(batch, records=chunk.data), len(batch), None, faults)

    @classmethod
    def write_file(cls, stream: BinaryIO, picks: Batch, layout: Layout) -> None:
        import pyarrow as pa
        import pyarrow.parquet as pq

        sink = pa.BufferOutputStream()
        pq.write_table(picks.records, sink)
        stream.write(sink.getvalue())

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        import pyarrow as pa
        import pyarrow.parquet as pq

        try:
            with self.input.seekable() as file:
                yield pq.ParquetFile(file, buffer_size=2**16, pre_buffer=False)
        except (pa.ArrowException, OSError) as error:
            raise Unreadable("the Parquet file is damaged or cut short. Copy it again.") from error
