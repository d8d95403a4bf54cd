"""Parquet."""

import base64
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import accumulate, chain, pairwise
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from streamcore.connectors.files.inputs import HEAD_BYTES, HEAD_RECORDS, Chunk, Input
from streamcore.connectors.files.remote import TransferError
from streamcore.connectors.files.streams import Unreadable
from streamcore.connectors.formats.arrow.base import ArrowFormat
from streamcore.connectors.formats.arrow.delta_rows import DeltaRows
from streamcore.connectors.formats.arrow.expansion import ParquetExpansion, require_cells_that_fit
from streamcore.connectors.formats.arrow.parquet_groups import pieces_of
from streamcore.connectors.formats.arrow.parquet_times import has_distant_times, int96_paths
from streamcore.connectors.formats.base import Format, Layout
from streamcore.connectors.tables.arrow_values import cast_columns, plain_schema
from streamcore.errors import InputError, phrase
from streamcore.results.picks import Picks

_DAMAGED = "the Parquet file is damaged or cut short", phrase("Copy it again, or check {format}.")
_NARROW = 16


class Parquet(ArrowFormat):
    """Row groups, read a page at a time."""

    def examine(self, input: Input, first: Format | None) -> None:
        part = input.place.table_part
        self._delta = DeltaRows(part) if part else None
        self._int96_unit = "us"
        with self._open() as file:
            # Some writers leave the footer's own count at 0, so only those of the groups are used.
            groups = [file.metadata.row_group(i) for i in range(file.num_row_groups)]
            counts = [group.num_rows for group in groups]
            weights = [group.total_byte_size / max(1, group.num_rows) for group in groups]
            if min(counts, default=0) < 0 or file.metadata.num_rows not in (0, sum(counts)):
                raise Unreadable(*_DAMAGED)
            self._stored_bounds = [0, *accumulate(counts)]
            self._stored_schema = self._choose_time_unit(file)
        schema = self._stored_schema
        if self._delta:
            schema = self._delta.schema
            self.partition_names = self._delta.partition_names
            counts = [self._delta.count_live(*span) for span in pairwise(self._stored_bounds)]
        self.describe(schema, [0, *accumulate(counts)], weights, first)

    def chunks(self, start: int, stop: int | None) -> Iterator[Chunk]:
        count = self.bounds[-1]
        with self._open() as file, self.input.seekable() as source:
            expansion = ParquetExpansion(file, source, self.options)
            for group, (at, end) in enumerate(pairwise(self.bounds)):
                if max(at, start) >= end or at >= (count if stop is None else stop):
                    continue
                step = expansion.rows_that_fit(group, self.step(self.weights[group]))
                for pieces in self._read_group(file, group, step):
                    first = at
                    at = at + len(pieces[0])
                    if at > end:
                        break
                    if self.input.size:
                        self.input.bytes_read = self.input.size * at // count
                    if first < start < at:
                        pieces = [piece.slice(start - first) for piece in pieces]
                    if start < at:
                        require_cells_that_fit(pieces, self.options)
                        yield Chunk(self.with_partitions(pieces), max(first, start), at, last=at == count)
                if at != end:
                    raise Unreadable(*_DAMAGED)

    def head_rows(self) -> Any:
        """Types say nearly all that is needed of plain columns, so a wide table's are not read."""
        schema = self.own_schema
        size = 0
        batches: list[Any] = []
        wanted = [f.name for f in schema if len(schema) <= _NARROW or not pa.types.is_primitive(f.type)]
        some = wanted if len(set(schema.names)) == len(schema) and not self._delta else None
        with self._open() as file:
            for rows in self._small_batches(file, some) if some != [] else ():
                rows.validate(full=True)
                batches.append(rows)
                size += rows.get_total_buffer_size()
                if sum(map(len, batches)) >= HEAD_RECORDS or size > HEAD_BYTES:
                    break
        read = pa.Table.from_batches(batches, None if batches else schema)
        if some is None or not batches:
            return read
        arrays = [read[f.name] if f.name in wanted else pa.nulls(len(read), f.type) for f in schema]
        return pa.Table.from_arrays(arrays, schema=schema)

    def _small_batches(self, file: Any, columns: list[str] | None) -> Iterator[Any]:
        """A group at a time, since Arrow cannot join the categories within lists or records."""
        with self.input.seekable() as source:
            expansion = ParquetExpansion(file, source, self.options)
            for group in range(file.num_row_groups):
                step = expansion.rows_that_fit(group, 8)
                batches = ([rows] for rows in file.iter_batches(step, [group], columns, use_threads=False))
                yield from (pieces[0] for pieces in self._as_table_rows(batches, group))

    def _read_group(self, file: Any, group: int, step: int) -> Iterator[list[Any]]:
        stored = pieces_of(file, self._stored_schema, group, step, self.options.memory_bytes // 8)
        return self._as_table_rows(stored, group)

    def _as_table_rows(self, stored: Iterator[list[Any]], group: int) -> Iterator[list[Any]]:
        return self._delta.convert(stored, self._stored_bounds[group]) if self._delta else stored

    def _choose_time_unit(self, file: Any) -> Any:
        """It gives the schema that the file is then read with. Delta Lake counts in microseconds."""
        paths = int96_paths(file)
        if not paths or self._delta:
            return file.schema_arrow
        if has_distant_times(file, paths, self.input.name):
            self.input.notify(
                "{} has dates before 1677 or after 2262, so its times are read to the microsecond."
            )
            return file.schema_arrow
        self._int96_unit = "ns"
        with self._open() as exact:
            return exact.schema_arrow

    @classmethod
    def write_file(cls, stream: BinaryIO, picks: Picks, layout: Layout) -> None:
        cls.write_tables(stream, cls.tables(picks, layout))

    @staticmethod
    def write_tables(stream: BinaryIO, tables: Iterable[Any]) -> None:
        """Arrow cannot write the views within records. So it gets plain strings, and is told the types."""
        rest = iter(tables)
        first = next(rest)
        schema = pa.schema([_without_runs(field) for field in first.schema], first.schema.metadata)
        stored = plain_schema(schema)
        has_views = not stored.equals(schema)
        try:
            writer = pq.ParquetWriter(stream, stored, store_schema=not has_views)
        except pa.ArrowNotImplementedError as error:
            raise InputError(
                f"Parquet cannot hold these columns ({error})", "Write them as .arrow."
            ) from error
        with writer:
            for table in chain([first], rest):
                writer.write_table(
                    table if table.schema.equals(stored) else cast_columns(_decode_runs(table), stored)
                )
            if has_views:
                types = {b"ARROW:schema": base64.b64encode(schema.serialize())}
                writer.add_key_value_metadata((schema.metadata or {}) | types)

    @contextmanager
    def _open(self) -> Iterator[Any]:
        """With a buffer, Arrow holds a page of each column at a time, and not a whole row group."""
        buffer = 2**20 if self.input.place.url else 2**14  # Each read of a URL is a request.
        with self.input.seekable() as file:
            try:
                yield pq.ParquetFile(
                    file,
                    buffer_size=buffer,
                    pre_buffer=False,
                    page_checksum_verification=True,
                    coerce_int96_timestamp_unit=self._int96_unit,
                )
            except TransferError:
                raise
            except (pa.ArrowException, OSError, UnicodeError) as error:
                raise Unreadable(*_DAMAGED) from error


def _without_runs(field: Any) -> Any:
    return field.with_type(field.type.value_type) if pa.types.is_run_end_encoded(field.type) else field


def _decode_runs(table: Any) -> Any:
    columns = [
        pc.run_end_decode(each) if pa.types.is_run_end_encoded(each.type) else each for each in table.columns
    ]
    return pa.Table.from_arrays(columns, table.column_names)
