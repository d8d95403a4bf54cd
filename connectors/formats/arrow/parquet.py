"""Parquet. Its positions are row numbers."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import accumulate, chain, pairwise
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from streamcore.connectors.files.inputs import HEAD_BYTES, HEAD_RECORDS, MAX_RECORD, TOO_LONG, Chunk, Input
from streamcore.connectors.files.streams import Unreadable
from streamcore.connectors.formats.arrow.parquet_groups import pieces_of
from streamcore.connectors.formats.arrow.parquet_records import ParquetRows, details_of, schema_of, table_of
from streamcore.connectors.formats.base import NO_RECORDS, Format, Layout, Parsed
from streamcore.connectors.formats.tabular import TableFormat
from streamcore.connectors.tables import arrow_cells as cells
from streamcore.connectors.tables.choosing import quoted, unique
from streamcore.connectors.tables.columns import Columns, arrow_inner
from streamcore.errors import InputError, phrase
from streamcore.items.batch import Batch
from streamcore.results.picks import Picks

_DAMAGED = "the Parquet file is damaged or cut short", phrase("Copy it again, or check {format}.")


class Parquet(TableFormat):
    """Row groups, read a page at a time."""

    text = False
    unit = "row"

    def examine(self, input: Input, first: Format | None) -> None:
        with self._opened() as file:
            groups = [file.metadata.row_group(i) for i in range(file.num_row_groups)]
            self._bounds = [0, *accumulate(group.num_rows for group in groups)]
            self._weights = [group.total_byte_size / max(1, group.num_rows) for group in groups]
            self.count, schema = self._bounds[-1], file.schema_arrow
            if self.count != file.metadata.num_rows or self._bounds != sorted(self._bounds):
                raise Unreadable(*_DAMAGED)
            if max(self._weights, default=0) > MAX_RECORD:
                raise Unreadable(*TOO_LONG)
            self._names, self._schema, self._row_bytes = unique(schema.names), schema, 0.0
            if isinstance(first, Parquet):
                self._follow(first)
            else:
                self._choose(self._head(file))
            self._records = ParquetRows(schema, self._schema, self.columns)

    def chunks(self, start: int, stop: int | None) -> Iterator[Chunk]:
        count, memory = self._bounds[-1], self.options.memory_bytes // 8
        with self._opened() as file:
            schema = file.schema_arrow
            for group, (at, end) in enumerate(pairwise(self._bounds)):
                if max(at, start) >= end or at >= (count if stop is None else stop):
                    continue
                for pieces in pieces_of(file, schema, group, self._step(group), memory):
                    first, at = at, at + len(pieces[0])
                    if at > end:
                        break
                    if self.input.size:
                        self.input.bytes_read = self.input.size * at // count
                    if first < start < at:
                        pieces = [piece.slice(start - first) for piece in pieces]
                    if start < at:
                        yield Chunk(pieces, max(first, start), at, last=at == count)
                if at != end:
                    raise Unreadable(*_DAMAGED)

    def parse(self, chunk: Chunk) -> Parsed:
        count = chunk.stop - chunk.start
        arrays = dict(zip(self._names, chain(*(piece.columns for piece in chunk.data)), strict=True))
        try:
            for piece in chunk.data:
                piece.validate(full=True)
        except pa.ArrowInvalid as error:
            raise Unreadable(
                "here or in a later row, text is not UTF-8 or a value is damaged", "Write the file again."
            ) from error
        records = self._records.of(arrays, count)
        if (lengths := np.diff(records.offsets)).max() > MAX_RECORD:
            raise Unreadable(*TOO_LONG, int((lengths > MAX_RECORD).argmax()))
        batch, faults = self.columns.batch(arrays)
        return Parsed(replace(batch, records=records), count, None, faults)

    def measure(self, chunk: Chunk) -> tuple[int, int]:
        return chunk.stop - chunk.start, chunk.stop - chunk.start

    def splits(self, size: int) -> list[tuple[int, int | None]]:
        cuts, held = [0], 0.0
        for weight, (start, stop) in zip(self._weights, pairwise(self._bounds), strict=True):
            if self.splittable and held >= size and stop > start:
                cuts, held = [*cuts, start], 0
            held += weight * (stop - start)
        return [*pairwise(cuts), (cuts[-1], None)]

    @classmethod
    def texts(cls, picks: Batch, layout: Layout) -> list[str]:
        table = table_of(picks, layout.details)
        shown = [
            cells.ArrowCells(column).texts()[0].to_bytes()
            for column in table.columns[:100]
            if cells.field("", column).kind in ("text", "record")
        ]
        rows = (
            b" | ".join(b" ".join(cell.split()) for cell in row if cell).decode(errors="replace")
            for row in zip(*shown, strict=True)
        )
        return list(rows) if shown else super().texts(picks, layout)

    @classmethod
    def write_file(cls, stream: BinaryIO, picks: Picks, layout: Layout) -> None:
        schema = schema_of(picks, layout.details)
        with pq.ParquetWriter(stream, schema) as writer:
            for batch in picks:
                writer.write_table(table_of(batch, layout.details).cast(schema))

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        """With a buffer, Arrow holds a page of each column at a time, and not a whole row group."""
        with self.input.seekable() as file:
            try:
                yield pq.ParquetFile(
                    file, buffer_size=2**14, pre_buffer=False, page_checksum_verification=True
                )
            except (pa.ArrowException, OSError, UnicodeError) as error:
                raise Unreadable(*_DAMAGED) from error

    def _head(self, file: Any) -> Any:
        """The first rows. Types say all that is needed of plain columns, so only the others are read."""
        schema, size = self._schema, 0
        batches: list[Any] = []
        if not self.count:
            raise self.input.error(*NO_RECORDS)
        others = [field.name for field in schema if not pa.types.is_primitive(field.type)]
        some = others if len(set(schema.names)) == len(schema) else None
        for rows in file.iter_batches(8, columns=some, use_threads=False) if others else ():
            rows.validate(full=True)
            batches, size = [*batches, rows], size + rows.get_total_buffer_size()
            if 8 * len(batches) >= HEAD_RECORDS or size > HEAD_BYTES:
                break
        read = pa.Table.from_batches(batches, None if batches else schema)
        if some is None or not batches:
            return read
        arrays = [read[f.name] if f.name in others else pa.nulls(len(read), f.type) for f in schema]
        return pa.Table.from_arrays(arrays, schema=schema)

    def _choose(self, head: Any) -> None:
        typed = [f"{name}: {kind}" for name, kind in zip(self._names, head.schema.types, strict=True)]
        if self.given:
            found = dict(zip(self._names, head.columns, strict=True))
            self.require_given(found | dict(arrow_inner(found)))
        self.settle(None, lambda: Columns.choose(head, self.options), typed)
        details = {**self.layout.details, **details_of(self._schema, self.columns)}
        self.layout = replace(self.layout, details=details)
        self._row_bytes = max(8 * head.num_columns, head.get_total_buffer_size() / max(1, len(head)))
        texts = {name for part in self.columns.parts if part.kind == "text" for name in part.columns}
        for place, name in enumerate(self._names):
            if name in texts and not head.field(place).type.num_fields:
                self.doubt_text(name, head.column(place)[:20].to_pylist())

    def _step(self, group: int) -> int:
        """The rows to read at a time. A row that is small as it is stored may be large once it is read.

        Arrow's cost is by the column, so a wide table is not cut as fine.
        """
        step = self.options.read_bytes / max(self._weights[group], self._row_bytes, 4 * self.width)
        return max(1, int(max(step, min(8 * step, len(self._names) / 64))))

    def _follow(self, first: "Parquet") -> None:
        """Take the first input's choice, if this one's columns can stand in one table with its."""
        if odd := sorted(set(self._names) ^ set(first._names)):
            problem = f"its columns are not those of {first.input.name}: only one has {quoted(odd[0])}"
            raise InputError(problem, "Pass inputs with the same columns.")
        own = dict(zip(self._names, self._schema, strict=True))
        for name, field in zip(first._names, first._schema, strict=True):
            try:
                if own[name].type != field.type:
                    pa.unify_schemas(
                        [pa.schema([field]), pa.schema([own[name]])], promote_options="permissive"
                    )
            except pa.ArrowException as error:
                raise self.input.error(
                    f"its column {quoted(name)} holds {own[name].type}, "
                    f"but that of {first.input.name} holds {field.type}",
                    "Pass inputs with the same columns.",
                ) from error
        self.columns, self.width, self.layout = first.columns, first.width, first.layout
        self._schema, self._row_bytes = first._schema, first._row_bytes
