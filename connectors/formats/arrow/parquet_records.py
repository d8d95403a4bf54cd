"""What is kept of a Parquet row, so that it can be written again with all its columns."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import types

from streamcore.connectors.formats.arrow import rows as arrow_rows
from streamcore.connectors.formats.layout import FormatDetails, Layout
from streamcore.connectors.tables.arrow_cells import ArrowCells, missing
from streamcore.connectors.tables.choosing import unique
from streamcore.connectors.tables.columns import Columns
from streamcore.errors import InputError
from streamcore.items.batch import Batch
from streamcore.items.columns import Ragged, as_array, as_ragged, offsets_of
from streamcore.results.picks import Picks

VERSION = 2


@dataclass(frozen=True)
class ArrowDetails(FormatDetails):
    """What it takes to turn the stored records into rows again."""

    version: int
    """Of the records' form."""
    schema: bytes
    """The first input's, as Arrow serialises it."""


class ParquetRows:
    """For one input. `first` is the schema of the first input, which the layout stores.

    A record starts with the columns whose types are not the first input's, which are usually none. It
    leaves out the numbers that the item's data holds exactly, since they are most of a table of embeddings.
    Where such a number is missing, the data holds a mean, so the record ends with a list of those columns.
    """

    def __init__(self, schema: Any, first: Any, columns: Columns) -> None:
        self._first = first
        self._names = unique(first.names)
        own = dict(zip(unique(schema.names), schema, strict=True))
        self._fields = [own[name] for name in self._names]
        changed = [
            field.with_name(str(place))
            for place, (field, kind) in enumerate(zip(self._fields, first.types, strict=True))
            if field.type != kind
        ]
        described = pa.schema(changed).serialize().to_pybytes() if changed else b""
        self._prefix = b"\1" + len(described).to_bytes(4, "little") + described if changed else b"\0"
        self._held = {
            name: place
            for name, single, place in _in_data(columns)
            if name in own and _is_held_exactly(own[name].type, single)
        }
        self._kept = [place for place, name in enumerate(self._names) if name not in self._held]

    def of(self, arrays: dict[str, Any], count: int, has_holes: bool) -> Ragged:
        kept = [arrays[self._names[place]] for place in self._kept]
        return arrow_rows.encode_rows(
            self._prefix, kept, count, self._holes(arrays, count) if has_holes else None
        )

    def table(self, picks: Batch) -> Any:
        kept, trailer = arrow_rows.decode_rows(
            as_ragged(picks.records), len(self._prefix), [self._fields[i].type for i in self._kept]
        )
        arrays = dict(zip(self._kept, kept, strict=True))
        holes = trailer.values.view("<u4")
        rows = np.repeat(np.arange(len(picks)), np.diff(trailer.offsets) // 4)
        for place, name in enumerate(self._names):
            if name in self._held:
                term, where = self._held[name]
                numbers = as_array(picks.data[term])[:, where]
                nulls = np.zeros(len(picks), bool)
                if len(holes) and numbers.ndim == 1:
                    numbers = numbers.copy()
                    nulls[rows[holes == 2 * place]] = True
                    numbers[nulls], numbers[rows[holes == 2 * place + 1]] = 0, np.nan
                array = arrow_rows.of_numbers(numbers, self._fields[place].type)
                arrays[place] = arrow_rows.with_nulls(array, nulls) if nulls.any() else array
        schema = pa.schema(self._fields, self._first.metadata)
        return pa.Table.from_arrays([arrays[place] for place in range(len(arrays))], schema=schema)

    def _holes(self, arrays: dict[str, Any], count: int) -> arrow_rows.Run:
        """For each row, twice the place of every column that is null, or one more than that if it is NaN."""
        rows = [np.empty(0, np.int64)]
        codes = [np.empty(0, np.int64)]
        for place, name in enumerate(self._names):
            if name in self._held and isinstance(self._held[name][1], int):
                rows.append(np.flatnonzero(np.isnan(ArrowCells(arrays[name]).numbers())))
                codes.append(2 * place + ~missing(arrays[name])[rows[-1]])
        row = np.concatenate(rows)
        ordered = np.concatenate(codes)[np.argsort(row, kind="stable")]
        return ordered.astype("<u4"), offsets_of(np.bincount(row, minlength=count))


def table_of(picks: Batch, layout: Layout) -> Any:
    """The picks' rows, in their order."""
    with _stored_schema(layout) as first:
        columns = Columns.from_dict(layout.choice or {})
        groups = _by_types(picks)
        tables = [
            ParquetRows(_apply_changed_types(first, described), first, columns).table(picks[np.array(rows)])
            for described, rows in groups.items()
        ]
        table = tables[0] if len(tables) == 1 else _in_order(tables, list(groups.values()), first)
        table.validate(full=True)
    return table


def schema_of(picks: Picks, layout: Layout) -> Any:
    """One whose types can hold every pick, whichever input it came from."""
    with _stored_schema(layout) as first:
        found = dict.fromkeys(described for batch in picks for described in _by_types(batch))
        schemas = [_apply_changed_types(first, described) for described in found] or [first]
        schema = schemas[0] if len(schemas) == 1 else pa.unify_schemas(schemas, promote_options="permissive")
        return schema.with_metadata(first.metadata) if first.metadata else schema


@contextmanager
def _stored_schema(layout: Layout) -> Iterator[Any]:
    details = ArrowDetails.of(layout)
    if details.version not in (1, VERSION):
        raise InputError("these rows were stored by another version of streamcore", "Use that version.")
    try:
        yield pa.ipc.read_schema(pa.py_buffer(details.schema))
    except (pa.ArrowException, OSError, LookupError, ValueError) as error:
        raise InputError("the stored Parquet rows are damaged", "Select from the files again.") from error


def _by_types(picks: Batch) -> dict[bytes, list[int]]:
    """The rows that have each description of their changed types."""
    groups: dict[bytes, list[int]] = {}
    for row, record in enumerate(picks.record_bytes() if len(picks) else ()):
        size = int.from_bytes(record[1:5], "little") if record[:1] == b"\1" else 0
        groups.setdefault(record[5 : 5 + size], []).append(row)
    return groups


def _in_order(tables: Sequence[Any], rows: Sequence[list[int]], first: Any) -> Any:
    if not tables:
        return pa.Table.from_batches([], first)
    joined = pa.concat_tables(tables, promote_options="permissive")
    return arrow_rows.take_rows(joined, np.argsort(np.concatenate(rows)))


def _apply_changed_types(schema: Any, described: bytes) -> Any:
    fields = list(schema)
    for field in pa.ipc.read_schema(pa.py_buffer(described)) if described else ():
        fields[int(field.name)] = field.with_name(fields[int(field.name)].name)
    return pa.schema(fields)


def _in_data(columns: Columns) -> Iterator[tuple[str, bool, tuple[int, int | slice]]]:
    """Each column of numbers, whether it is read as float32, and its place in the data."""
    for term, part in enumerate(columns.parts):
        at = 0
        for name, width in zip(part.columns, () if part.readings else part.widths, strict=False):
            yield name, part.single, (term, slice(at, at + width) if width else at)
            at += width or 1


def _is_held_exactly(kind: Any, single: bool) -> bool:
    kind = getattr(kind, "storage_type", kind)
    kind = kind.field(0).type if types.is_nested(kind) and kind.num_fields == 1 else kind
    if types.is_floating(kind):
        return bool(kind.bit_width <= (32 if single else 64))
    return bool(types.is_integer(kind) and kind.bit_width <= (16 if single else 32))
