"""Parquet."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import accumulate, chain, pairwise
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from streamcore.connectors.files.inputs import HEAD_BYTES, HEAD_RECORDS, Chunk, Input
from streamcore.connectors.files.remote import TransferError
from streamcore.connectors.files.streams import Unreadable
from streamcore.connectors.formats.arrow.base import ArrowFormat
from streamcore.connectors.formats.arrow.parquet_groups import pieces_of
from streamcore.connectors.formats.base import Format, Layout
from streamcore.errors import phrase
from streamcore.results.picks import Picks

_DAMAGED = "the Parquet file is damaged or cut short", phrase("Copy it again, or check {format}.")
_NARROW = 16


class Parquet(ArrowFormat):
    """Row groups, read a page at a time."""

    def examine(self, input: Input, first: Format | None) -> None:
        with self._open() as file:
            groups = [file.metadata.row_group(i) for i in range(file.num_row_groups)]
            bounds = [0, *accumulate(group.num_rows for group in groups)]
            weights = [group.total_byte_size / max(1, group.num_rows) for group in groups]
            if bounds[-1] != file.metadata.num_rows or bounds != sorted(bounds):
                raise Unreadable(*_DAMAGED)
            schema = file.schema_arrow
        self.describe(schema, bounds, weights, first)

    def chunks(self, start: int, stop: int | None) -> Iterator[Chunk]:
        count = self.bounds[-1]
        memory = self.options.memory_bytes // 8
        with self._open() as file:
            for group, (at, end) in enumerate(pairwise(self.bounds)):
                if max(at, start) >= end or at >= (count if stop is None else stop):
                    continue
                for pieces in pieces_of(file, self.own_schema, group, self.step(self.weights[group]), memory):
                    first = at
                    at = at + len(pieces[0])
                    if at > end:
                        break
                    if self.input.size:
                        self.input.bytes_read = self.input.size * at // count
                    if first < start < at:
                        pieces = [piece.slice(start - first) for piece in pieces]
                    if start < at:
                        yield Chunk(self.with_partitions(pieces), max(first, start), at, last=at == count)
                if at != end:
                    raise Unreadable(*_DAMAGED)

    def head_rows(self) -> Any:
        """Types say nearly all that is needed of plain columns, so a wide table's are not read."""
        schema = self.own_schema
        size = 0
        batches: list[Any] = []
        wanted = [f.name for f in schema if len(schema) <= _NARROW or not pa.types.is_primitive(f.type)]
        some = wanted if len(set(schema.names)) == len(schema) else None
        with self._open() as file:
            for rows in file.iter_batches(8, columns=some, use_threads=False) if wanted else ():
                rows.validate(full=True)
                batches.append(rows)
                size += rows.get_total_buffer_size()
                if 8 * len(batches) >= HEAD_RECORDS or size > HEAD_BYTES:
                    break
        read = pa.Table.from_batches(batches, None if batches else schema)
        if some is None or not batches:
            return read
        arrays = [read[f.name] if f.name in wanted else pa.nulls(len(read), f.type) for f in schema]
        return pa.Table.from_arrays(arrays, schema=schema)

    @classmethod
    def write_file(cls, stream: BinaryIO, picks: Picks, layout: Layout) -> None:
        cls.write_tables(stream, cls.tables(picks, layout))

    @staticmethod
    def write_tables(stream: BinaryIO, tables: Iterable[Any]) -> None:
        first = next(rest := iter(tables))
        with pq.ParquetWriter(stream, first.schema) as writer:
            for table in chain([first], rest):
                writer.write_table(table)

    @contextmanager
    def _open(self) -> Iterator[Any]:
        """With a buffer, Arrow holds a page of each column at a time, and not a whole row group."""
        buffer = 2**20 if self.input.place.url else 2**14  # Each read of a URL is a request.
        with self.input.seekable() as file:
            try:
                yield pq.ParquetFile(
                    file, buffer_size=buffer, pre_buffer=False, page_checksum_verification=True
                )
            except TransferError:
                raise
            except (pa.ArrowException, OSError, UnicodeError) as error:
                raise Unreadable(*_DAMAGED) from error
