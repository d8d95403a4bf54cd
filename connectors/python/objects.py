"""What Python callers hand us, as batches: arrays, sparse matrices, tables and iterables of items."""

import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Sized
from dataclasses import replace
from functools import partial
from itertools import chain, islice, pairwise
from typing import Any

import numpy as np

from streamcore.connectors.python import containers
from streamcore.connectors.reader_options import ReaderOptions
from streamcore.connectors.skipping import Skipper, among
from streamcore.connectors.stages.chain import NO_STAGES, Stages
from streamcore.connectors.tables import values
from streamcore.connectors.tables.choosing import ITEM
from streamcore.connectors.tables.columns import (
    HEAD_ROWS,
    Columns,
    by_name,
    is_probabilistic,
    named_columns,
    row_cells,
)
from streamcore.connectors.tables.imputing import Imputer, ParsedChunk
from streamcore.connectors.tables.values import Cells, Field
from streamcore.errors import InputError
from streamcore.items.batch import Batch, require_alike
from streamcore.items.columns import Array, Ragged, frozen, kind_of
from streamcore.items.hashing import elements
from streamcore.objectives.faults import Fault
from streamcore.objectives.sparse.incidence import incidence
from streamcore.options import Options

_Converted = Iterator[tuple[Batch, list[Fault]]]

_COPIES: dict[type, Any] = {kind: kind.copy for kind in (list, set, dict, bytearray, np.ndarray)}
_WIDE_ROWS = 256  # Arrow's cost is by the column, so a wide table must not be cut too fine.


class Converter:
    """It judges what the items are by the first that it sees, and holds all later ones to that.

    With `borrow`, mutable items in a list or a tuple are not copied, so they must stay as they are for as
    long as the batches are in use. That is always so for arrays and tables. `whole` says that one call is
    given the entire stream, so that holes can be filled and columns scaled. Every batch passes
    through `stages` here, where a fault that they find can still be given its item's number.
    """

    def __init__(
        self,
        options: Options,
        state: Mapping[str, Any] | None = None,
        *,
        stages: Stages = NO_STAGES,
        borrow: bool = False,
        whole: bool = False,
    ) -> None:
        self._stages = stages
        self.counts = Counter[str]()
        """What the stages have counted in all calls so far."""
        self._options = stages.reader_options(options)
        self._borrow = borrow
        self._whole = whole
        self._form_read = ""
        self._imputer = Imputer(None, self._options)
        self._wants = self._options.wants(options.terms[0])
        self._choices = {form: Columns.from_dict(stored) for form, stored in (state or {}).items()}
        self.taken = 0
        """The records consumed by all calls so far, skipped ones included."""
        self.skipper = Skipper(options)

    @property
    def skipped(self) -> int:
        return self.skipper.count

    @property
    def names(self) -> list[list[str]]:
        return next((columns.names for columns in self._choices.values()), [])

    @property
    def notices(self) -> list[str]:
        warnings = (doubt for columns in self._choices.values() for doubt in columns.warnings)
        return [*warnings, *self._imputer.notices(), *self._stages.notices(self.counts)]

    def state(self) -> dict[str, Any]:
        return {form: columns.to_dict() for form, columns in self._choices.items()}

    def convert(
        self, data: Any, first: int, where: Callable[[int], str] = "item {}".format
    ) -> Iterator[Batch]:
        """The items of `data`, numbered from `first`. No batch is empty. `where` names a number in errors."""
        for batch, found, *_ in self._read_and_fill(data):
            size = len(batch)
            batch = replace(batch, keys=np.arange(first, first + size, dtype=np.int64))
            batch, found = self._stages.apply(batch, among(batch.keys, found), self.counts)
            self.skipper.reject_faults(found, where)
            self.taken += size
            first += size
            if len(batch):
                yield batch
        if self._whole:
            self._stages.finish(self.taken)

    def convert_again(self, data: Any, records: int) -> Iterator[Batch]:
        """A second reading of data that had so many records. A query or a loader may give others now."""
        yield from self.convert(data, 0)
        if self.taken != records:
            problem = f"the input has changed: it gave {records:,} items, and then {self.taken:,}"
            raise InputError(problem, "Pass a list, an array or a table.")

    def _read_and_fill(self, data: Any) -> Iterator[ParsedChunk]:
        def pieces() -> Iterator[ParsedChunk]:
            return (ParsedChunk(*converted) for converted in self._read(data))

        self._form_read, rest = "", pieces()
        for head in islice(rest, 1):
            # A NaN in an array is a fault, as it is in any vector.
            is_array = (
                hasattr(data, "ndim") and not hasattr(data, "columns") and not self._options.all_columns
            )
            columns = (
                None if is_array and self._form_read == "positions" else self._choices.get(self._form_read)
            )
            imputer = self._imputer = Imputer(columns, self._options, self._whole)
            again = pieces if containers.is_held(data) else None
            for piece in filter(None, imputer.complete(map(imputer.check, chain([head], rest)), again)):
                if imputer.columns and imputer.columns.statistics:
                    self._choices[self._form_read] = imputer.columns
                yield piece

    def _read(self, data: Any) -> _Converted:
        form, data = containers.unwrap(data, self._wants in ("objects", "nothing"))
        ways = {"matrix": self._matrix, "sparse": self._sparse, "tables": self._tables, "items": self._items}
        return ways[form](data)

    def _matrix(self, matrix: Array) -> _Converted:
        count, width = matrix.shape
        masked = hasattr(matrix, "mask")
        dtype = containers.kernel_dtype(
            np.promote_types(matrix.dtype, np.float32) if masked else matrix.dtype
        )
        if not count:
            return
        if named_columns(self._options) or self._options.all_columns:
            fields = [Field(str(i + 1), "number") for i in range(width)]
            columns = self._choose_once(
                "positions", lambda: Columns.choose(fields, self._options, named=False)
            )
            if max(map(int, columns.used)) > width:
                raise InputError(f"the array has only {width} columns", "Give every row the same columns.")
        else:
            field = Field(ITEM, "floats", width, dtype == np.float32)
            columns = self._choose_once("items", lambda: Columns.choose([field], self._options))
        step = max(1, self._options.read_bytes // (width * dtype.itemsize))
        for start in range(0, count, step):
            piece = matrix[start : start + step]
            piece = frozen(np.ma.filled(piece.astype(dtype), np.nan) if masked else piece, dtype)
            if not columns.named:
                batch, found = _by_position(columns, piece)
                yield replace(batch, records=values.objects(list(piece))), found
            elif columns.parts[0].widths == (width,):
                yield Batch(_keys(piece), (piece,)), []
            else:
                held = columns.parts[0]
                earlier = f"vectors of {held.widths[0]} numbers" if held.widths else held.kind
                require_alike([earlier], [f"vectors of {width} numbers"])

    def _sparse(self, matrix: Any) -> _Converted:
        if named_columns(self._options) or self._options.all_columns:
            raise InputError(
                "a sparse matrix has no columns to name", "Pass a table, or leave the option out."
            )
        dense = self._wants == "vectors"
        ends = np.arange(matrix.shape[0] + 1) * matrix.shape[1] if dense else matrix.indptr.astype(np.int64)
        cuts = np.flatnonzero(np.diff((ends + np.arange(len(ends))) // (self._options.read_bytes // 16)))
        for start, stop in pairwise(np.unique([0, *(cuts + 1), matrix.shape[0]]).tolist()):
            if dense:
                column = (
                    matrix[start:stop].astype(np.float32 if matrix.dtype == np.float32 else float).toarray()
                )
            else:
                column = _sparse_rows(matrix, start, stop)
            yield Batch(_keys(column), (column,)), []

    def _tables(self, tables: Iterable[Any]) -> _Converted:
        for table in containers.with_full_head(tables, HEAD_ROWS):
            form = "items" if table.column_names == [ITEM] else "rows"
            columns = self._choose_once(form, partial(Columns.choose_in_table, table, self._options))
            step = self._options.read_bytes * len(table) // max(1, table.nbytes)
            step = max(step, _WIDE_ROWS if table.num_columns > _WIDE_ROWS else 1)
            for start in range(0, len(table), step):
                piece = table.slice(start, step)
                batch, found = columns.batch(by_name(piece, columns.named))
                yield replace(batch, records=piece), found

    def _items(self, data: Iterable[Any]) -> _Converted:
        # An iterator may hand out one buffer again and again, so each item is copied as it comes.
        copied = self._wants != "objects" and not (self._borrow and isinstance(data, list | tuple))
        stream = _without_tables(iter(data)) if self._wants != "objects" else iter(data)
        stream = map(_detach, stream) if copied else stream
        items = _head(stream, 16 * self._options.read_bytes)
        if not items:
            return
        form = self._form(items)
        columns = self._choose_once(form, partial(choose_items, form, items, self._options))
        while items:
            batch, found = columns.batch_of_rows(items)
            said = form == "items" and self._wants != "nothing" and not isinstance(batch.data[0], Ragged)
            yield batch if said else replace(batch, records=values.objects(items)), found
            sample = items[:: max(1, len(items) // 16)]
            fit = self._options.read_bytes * len(sample) // sum(map(_weight, sample))
            items = list(islice(stream, max(1, min(fit, 8 * len(items)))))

    def _form(self, items: list[Any]) -> str:
        form = form_of(items, self._options)
        # A batch of nothing but stray items must be faults, as it would be among the others.
        return form if form in self._choices else next(iter(self._choices), form)

    def _choose_once(self, form: str, choose: Any) -> Columns:
        self._form_read = form
        if form not in self._choices:
            self._choices[form] = choose()
        return self._choices[form]


def form_of(items: Sequence[Any], options: ReaderOptions) -> str:
    """Whether these are "rows" with named columns, rows with "positions", or plain "items"."""
    dicts = [item for item in items if isinstance(item, Mapping)]
    if named_columns(options) or options.all_columns:
        lists = sum(isinstance(item, values.LISTS) for item in items)
        return "rows" if 2 * len(dicts) > len(items) else "positions" if 2 * lists > len(items) else "items"
    if 2 * len(dicts) <= len(items) or options.wants() == "objects":
        return "items"
    numeric = (isinstance(value, values.NUMBERS) for item in dicts for value in item.values())
    return "items" if is_probabilistic(options) and all(numeric) else "rows"


def choose_items(
    form: str, head: Sequence[Any], options: ReaderOptions, partitions: Sequence[str] = ()
) -> Columns:
    if form == "rows":
        return Columns.choose_in_rows(head, options, partitions)
    if form == "items":
        return Columns.choose([values.field(ITEM, head)], options)
    width = values.usual([len(item) for item in head if isinstance(item, values.LISTS)])
    names = map(str, range(1, width + 1))
    return Columns.choose([values.field(name, row_cells(head, name)) for name in names], options, named=False)


def count(data: Any) -> int | None:
    """The number of items, where that is known without reading them."""
    if isinstance(data, Mapping):
        return containers.column_length(data)
    if getattr(data, "shape", None):
        return int(data.shape[0])
    return len(data) if isinstance(data, Sized) and not hasattr(data, "shape") else None


def records_of(batch: Batch) -> list[Any]:
    """The items as they were given: vectors as 1-D arrays, rows as dicts, sparse rows as {column: value}."""
    column = batch.data[0] if batch.records is None else batch.records
    if isinstance(column, np.ndarray):
        return list(column if kind_of(column) == "objects" else column.copy())
    if not isinstance(column, Ragged):
        return containers.rows_of(column)
    if column.values.dtype == np.uint8:
        return [record.decode(errors="replace").rstrip("\r\n") for record in column.to_bytes()]
    members, spans = column.values.view(np.int64).tolist(), list(pairwise(column.offsets.tolist()))
    if column.weights is None:
        return [members[start:stop] for start, stop in spans]
    return [dict(zip(members[a:b], column.weights[a:b].tolist(), strict=True)) for a, b in spans]


def copy_containers(value: Any) -> Any:
    """A deep copy of plain lists, dicts, sets and arrays. Other objects within them are left as they are."""
    if type(value) in (list, tuple):
        return type(value)(map(copy_containers, value))
    if type(value) is dict:
        return {name: copy_containers(inner) for name, inner in value.items()}
    return value.copy() if type(value) in _COPIES else value


def with_labels(batch: Batch, labels: Sequence[int | str]) -> Batch:
    """The same items, known by these labels instead of by their places in a stream."""
    ids, unfit = Cells(labels).labels()
    if unfit:
        raise InputError(f"an id must be an integer or a string, not {labels[unfit[0].rows[0]]!r}.")
    if not isinstance(ids, Ragged):
        return replace(batch, keys=ids, ids=None, numbered=False)
    keys = elements(ids.offsets, ids.values).view(np.int64)
    for i, label in enumerate(labels):
        if isinstance(label, int) and -(2**63) <= label < 2**63:
            keys[i] = label
    return replace(batch, keys=keys, ids=ids, numbered=False)


def _without_tables(stream: Iterator[Any]) -> Iterator[Any]:
    first = list(islice(stream, 1))
    if first and hasattr(first[0], "columns") and hasattr(first[0], "shape"):
        hint = "Pass the file's path instead, or give each in turn to Selector.update."
        raise InputError("these are whole tables, not items", hint)
    return chain(first, stream)


def _head(stream: Iterator[Any], room: int) -> list[Any]:
    """The items to judge by: 1,000, or fewer if they are large."""
    items = []
    for item in islice(stream, HEAD_ROWS):
        items.append(item)
        room -= _weight(item)
        if room < 0:
            break
    return items


def _weight(item: Any) -> int:
    """Roughly the bytes that an item and its data take."""
    if isinstance(item, dict):
        return 64 + sum(_weight(value) if not isinstance(value, dict) else 64 for value in item.values())
    if isinstance(item, np.ndarray):
        return 112 + item.nbytes
    return sys.getsizeof(item, 64) + (8 * len(item) if isinstance(item, (list, tuple, *values.SETS)) else 0)


def _detach(item: Any) -> Any:
    copy = _COPIES.get(type(item))
    return copy(item) if copy else item if type(item) is str else containers.plain_item(item)


def _keys(rows: Any) -> Array:
    return np.zeros(len(rows), np.int64)


def _by_position(columns: Columns, matrix: Array) -> tuple[Batch, list[Fault]]:
    return columns.gather(
        lambda name: Cells(matrix[:, int(name) - 1].tolist()),
        lambda part: matrix.take([int(name) - 1 for name in part.columns], axis=1),
    )


def _sparse_rows(matrix: Any, start: int, stop: int) -> Ragged:
    """Without zeros or repeated columns. scipy sorts each row to find those, so we look first."""
    ends = matrix.indptr[start : stop + 1]
    span = slice(ends[0], ends[-1])
    rows = Ragged("sparse", ends - ends[0], matrix.indices[span], matrix.data[span].astype(float))
    if len(incidence(rows, amounts=False).columns) == len(rows.values):
        return rows
    piece = matrix[start:stop].astype(float)
    piece.sum_duplicates()
    piece.eliminate_zeros()
    return Ragged("sparse", piece.indptr, piece.indices, piece.data)
