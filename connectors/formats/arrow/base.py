"""What Parquet and Arrow's own files share: typed columns, in groups of rows. Positions are row numbers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from streamcore.connectors.files.inputs import MAX_RECORD, TOO_LONG, Chunk
from streamcore.connectors.files.streams import Unreadable
from streamcore.connectors.formats.arrow.categories import Categories, categories_to_bytes, first_categories
from streamcore.connectors.formats.arrow.column_types import common_field, leaf_types
from streamcore.connectors.formats.arrow.parquet_records import VERSION, ArrowDetails, ParquetRows
from streamcore.connectors.formats.arrow.picked_tables import picked_tables
from streamcore.connectors.formats.arrow.rows import repeat_value
from streamcore.connectors.formats.base import NO_RECORDS, SMALL_SHARD, Format, Layout, Parsed
from streamcore.connectors.formats.tabular import NewColumns, TableFormat
from streamcore.connectors.tables import arrow_cells
from streamcore.connectors.tables.arrow_values import to_rows, to_values
from streamcore.connectors.tables.choosing import quoted, unique
from streamcore.connectors.tables.columns import Columns, by_name
from streamcore.connectors.tables.gathering import MissingValues
from streamcore.errors import InputError
from streamcore.items.batch import Batch
from streamcore.results.picks import Picks

_SAME_COLUMNS = "Pass inputs with the same columns."


@dataclass(frozen=True, kw_only=True)
class _WithColumns(ArrowDetails):
    """For writing one answer's picks. It is never stored."""

    added: NewColumns


class ArrowFormat(TableFormat):
    """A chunk's data is a list of record batches that hold all the columns between them."""

    text = False
    unit = "row"
    details_type = ArrowDetails
    partition_names: Sequence[str] = ()
    """The columns that the rows come with, but that have one value in each file of a table."""

    def head_rows(self) -> Any:
        """The first rows, as a table."""
        raise NotImplementedError

    def describe(self, schema: Any, bounds: list[int], weights: list[float], first: Format | None) -> None:
        """`examine` calls this with the row at which each group starts, and the bytes of a row in each."""
        self.bounds = bounds
        self.weights = weights
        self.count = bounds[-1]
        self.own_schema = schema
        _refuse_unions(schema)
        if max(weights, default=0) > MAX_RECORD:
            raise Unreadable(*TOO_LONG)
        self._partitions = {
            key: value for key, value in self.input.partitions.items() if key not in schema.names
        }
        for key, value in self._partitions.items():
            schema = schema.append(pa.field(key, repeat_value(value, 0).type))
        self._names = unique(schema.names)
        self._schema = schema
        self._row_bytes = 0.0
        self._categories: Categories = {}
        if isinstance(first, ArrowFormat):
            self._follow(first)
        elif self.count:
            self._choose(self.head_rows())
        else:
            raise InputError(*NO_RECORDS, where=self.input.name)
        alike = first if isinstance(first, ArrowFormat) and schema.equals(first._schema) else None
        self._records: ParquetRows = (
            alike._records if alike else ParquetRows(schema, self._schema, self.columns, self._categories)
        )
        self.bundle_bytes = int(self.count * max(self._row_bytes, *weights, 1))
        # Joining shards would join their categories too, in the order in which they come.
        can_join = (alike or first is None) and not self._records.has_ordered_categories
        if can_join and self.bundle_bytes <= SMALL_SHARD:
            self.bundle_key = "the first schema"

    def with_partitions(self, pieces: list[Any]) -> list[Any]:
        arrays = [repeat_value(value, len(pieces[0])) for value in self._partitions.values()]
        return [*pieces, pa.RecordBatch.from_arrays(arrays, list(self._partitions))] if arrays else pieces

    def step(self, weight: float) -> int:
        """The rows to read at a time. A row that is small as it is stored may be large once it is read.

        Arrow's cost is by the column, so a wide table is not cut as fine.
        """
        step = self.options.read_bytes / max(weight, self._row_bytes, 4 * self.width)
        return max(1, int(max(step, min(8 * step, len(self._names) / 64))))

    def join_chunks(self, chunks: Sequence[Chunk]) -> Chunk:
        def whole(pieces: list[Any]) -> Any:
            arrays = chain(*(piece.columns for piece in pieces))
            return pieces[0] if len(pieces) == 1 else pa.RecordBatch.from_arrays(list(arrays), self._names)

        try:
            rows = pa.concat_batches([whole(chunk.data) for chunk in chunks])
        except pa.ArrowException as error:
            raise Unreadable("these shards cannot be joined", "") from error
        return Chunk([rows], 0, len(rows))

    def parse(self, chunk: Chunk) -> Parsed:
        count = chunk.stop - chunk.start
        arrays = dict(zip(self._names, chain(*(piece.columns for piece in chunk.data)), strict=True))
        try:
            for piece in chunk.data:
                piece.validate(full=True)
        except pa.ArrowInvalid as error:
            problem = "this row or a later one holds a damaged value, or text that is not UTF-8"
            raise Unreadable(problem, "Write the file again.") from error
        batch, faults = self.columns.batch(arrays)
        records = self._records.of(arrays, count, any(isinstance(fault, MissingValues) for fault in faults))
        if (lengths := np.diff(records.offsets)).max() > MAX_RECORD:
            raise Unreadable(*TOO_LONG, int((lengths > MAX_RECORD).argmax()))
        return Parsed(replace(batch, records=records), count, None, faults)

    def measure(self, chunk: Chunk) -> tuple[int, int]:
        return chunk.stop - chunk.start, chunk.stop - chunk.start

    def splits(self, size: int) -> list[tuple[int, int | None]]:
        cuts = [0]
        held = 0.0
        for weight, (start, stop) in zip(self.weights, pairwise(self.bounds), strict=True):
            if self.splittable and held >= size and stop > start:
                cuts = [*cuts, start]
                held = 0
            held += weight * (stop - start)
        return [*pairwise(cuts), (cuts[-1], None)]

    @classmethod
    def texts(cls, picks: Batch, layout: Layout) -> list[str]:
        table = pa.concat_tables(picked_tables(Picks.of(picks), layout))
        shown = [
            arrow_cells.ArrowCells(column).texts()[0].to_bytes()
            for column in table.columns[:100]
            if arrow_cells.field("", column).kind in ("text", "record")
        ]
        rows = (
            b" | ".join(b" ".join(cell.split()) for cell in row if cell).decode(errors="replace")
            for row in zip(*shown, strict=True)
        )
        return list(rows) if shown else super().texts(picks, layout)

    @classmethod
    def rows(cls, picks: Picks, layout: Layout) -> Iterator[list[Any]]:
        for table in cls.tables(picks, layout):
            yield to_rows(table, unique(table.column_names))

    @classmethod
    def rows_for_text(cls, picks: Picks, layout: Layout) -> Iterator[list[Any]]:
        """A column of bytes is given as strings if all of it is text."""
        schema = pa.ipc.read_schema(pa.py_buffer(ArrowDetails.of(layout).schema))
        texts = [place for place, kind in enumerate(schema.types) if arrow_cells.is_binary(kind)]
        for table in cls.tables(picks, layout) if texts else ():
            texts = [place for place in texts if arrow_cells.holds_text(table.column(place))]
        for table in cls.tables(picks, layout):
            for place in texts:
                table = table.set_column(
                    place, schema.names[place], table.column(place).cast(pa.large_string())
                )
            yield to_rows(table, unique(table.column_names))

    @classmethod
    def tables(cls, picks: Picks, layout: Layout) -> Iterator[Any]:
        details = layout.format_details
        added = pa.table(dict(details.added)) if isinstance(details, _WithColumns) else pa.table({})
        start = 0
        for table in picked_tables(picks, layout):
            for name in added.column_names:
                table = table.append_column(name, added[name].slice(start, len(table)))
            start += len(table)
            yield table

    @classmethod
    def with_columns(cls, picks: Picks, layout: Layout, columns: NewColumns) -> tuple[Picks, Layout]:
        details = ArrowDetails.of(layout)
        return picks, replace(layout, format_details=_WithColumns(**vars(details), added=columns))

    def _choose(self, head: Any) -> None:
        arrays = [*head.columns, *(repeat_value(value, len(head)) for value in self._partitions.values())]
        head = pa.Table.from_arrays(arrays, self._schema.names, metadata=self._schema.metadata)
        typed = [f"{name}: {kind}" for name, kind in zip(self._names, head.schema.types, strict=True)]
        if self.given:
            self.require_given(self.given.arrays_in(by_name(head)))
        choose = partial(
            Columns.choose_in_table, head, self.options, [*self._partitions, *self.partition_names]
        )
        self._categories = first_categories(
            {name: column.chunk(0) for name, column in by_name(head).items() if column.num_chunks}
        )
        categories = categories_to_bytes(self._categories) if self._categories else None
        details = ArrowDetails(VERSION, self._schema.serialize().to_pybytes(), categories)
        self.set_layout(None, choose, typed, details=details)
        self._row_bytes = max(8 * head.num_columns, head.nbytes / max(1, len(head)))
        texts = {name for part in self.columns.parts if part.kind == "text" for name in part.columns}
        for place, name in enumerate(self._names):
            if name in texts and not head.field(place).type.num_fields:
                self.warn_if_numeric(name, to_values(head.column(place)[:20]))

    def _follow(self, first: "ArrowFormat") -> None:
        """Take the first input's choice, if this one's columns can stand in one table with its."""
        if odd := sorted(set(self._names) ^ set(first._names)):
            problem = f"its columns are not those of {first.input.name}: only one has {quoted(odd[0])}"
            raise InputError(problem, _SAME_COLUMNS)
        if not self._schema.equals(first._schema):
            own = dict(zip(self._names, self._schema, strict=True))
            for name, field in zip(first._names, first._schema, strict=True):
                try:
                    common_field(field, own[name])
                except pa.ArrowException as error:
                    problem = (
                        f"its column {quoted(name)} holds {own[name].type}, but that of {first.input.name}"
                    )
                    raise InputError(f"{problem} holds {field.type}", _SAME_COLUMNS) from error
        self.columns = first.columns
        self.width = first.width
        self.layout = first.layout
        self._schema = first._schema
        self._row_bytes = first._row_bytes
        self._categories = first._categories


def _refuse_unions(schema: Any) -> None:
    for field in schema:
        if field.type.num_fields and any(pa.types.is_union(kind) for _, kind in leaf_types(field.type, "")):
            problem = f"column {quoted(field.name)} holds a union of types, which streamcore cannot read"
            raise InputError(problem, "Save the table without it, or with a column for each type.")
