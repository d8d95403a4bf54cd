"""`streamcore embed`'s files: a vector for every record, in the input's order."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

from streamcore.connectors.files.keyed_vectors import row_type
from streamcore.connectors.vector_files import HASHES, VECTORS, VectorFileHeader
from streamcore.items.batch import Batch
from streamcore.items.columns import Array, Ragged

_GROUP_BYTES = 2**24


@dataclass(frozen=True)
class EmbeddedRecords:
    """What there is to write."""

    batches: Callable[[], Iterable[Batch]]
    rows_of: Callable[[Batch], Array]
    """The hashes and the vectors of some of those items, as the rows of a `KeyedVectors`."""
    width: int
    records: int
    """How many the input holds, skipped ones included."""
    header: VectorFileHeader

    def pieces(self) -> Iterator[tuple[Batch, Array]]:
        """Some items at a time, with their rows."""
        step = max(1, _GROUP_BYTES // row_type(self.width).itemsize)
        held: list[Batch] = []
        for batch in self.batches():
            held.append(batch)
            if sum(map(len, held)) >= step:
                yield from self._read(Batch.concat(held), step)
                held = []
        if held:
            yield from self._read(Batch.concat(held), step)

    def in_step(self) -> Iterator[Array]:
        """A row for every record."""
        blank = np.zeros((), row_type(self.width))
        blank["vector"] = np.nan
        return fill_gaps(((batch.keys, rows) for batch, rows in self.pieces()), blank, lambda: self.records)

    def _read(self, batch: Batch, step: int) -> Iterator[tuple[Batch, Array]]:
        for start in range(0, len(batch), step):
            piece = batch[start : start + step]
            yield piece, self.rows_of(piece)


def fill_gaps(
    pieces: Iterable[tuple[Array, Array]], blank: Array, records: Callable[[], int]
) -> Iterator[Array]:
    """Each piece is some record numbers and their rows. A skipped record gets `blank` as its row."""
    done = 0
    for numbers, rows in pieces:
        stop = int(numbers[-1]) + 1
        if stop - done > len(rows):
            spread = np.repeat(blank[None], stop - done, axis=0)
            spread[numbers - done] = rows
            rows = spread
        done = stop
        yield rows
    if records() > done:
        yield np.repeat(blank[None], records() - done, axis=0)


def write_npy(stream: BinaryIO, embedded: EmbeddedRecords) -> int:
    """It has no place for ids or for the model. It returns the number of rows."""
    header = {"descr": "<f4", "fortran_order": False, "shape": (embedded.records, embedded.width)}
    np.lib.format.write_array_header_1_0(stream, header)
    for rows in embedded.in_step():
        stream.write(np.ascontiguousarray(rows["vector"]).data)
    return embedded.records


def write_parquet(stream: BinaryIO, embedded: EmbeddedRecords) -> int:
    """With ids, a skipped record needs no row."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    def table(rows: Array, ids: dict[str, Any]) -> Any:
        numbers = pa.array(rows["vector"].ravel())
        vectors = pa.FixedSizeListArray.from_arrays(numbers, embedded.width)
        return pa.table({**ids, VECTORS: vectors, HASHES: np.ascontiguousarray(rows["key"])})

    name = embedded.header.stored_id_column
    if name is None:
        tables = (table(rows, {}) for rows in embedded.in_step())
    else:
        are_integers = all(map(_has_integer_ids, embedded.batches()))
        tables = (table(rows, {name: _arrow_ids(batch, are_integers)}) for batch, rows in embedded.pieces())
    first = next(tables)
    count = len(first)
    schema = first.schema.with_metadata(embedded.header.to_metadata())
    plain = {"use_dictionary": False, "compression": "none", "write_statistics": False}
    with pq.ParquetWriter(stream, schema, write_page_checksum=True, **plain) as writer:
        writer.write_table(first)
        for more in tables:
            writer.write_table(more)
            count += len(more)
    return count


WRITERS = {".npy": write_npy, ".parquet": write_parquet}


def _has_integer_ids(batch: Batch) -> bool:
    if not isinstance(batch.ids, Ragged):
        return True
    return all(isinstance(label, int) and -(2**63) <= label < 2**63 for label in batch.labels())


def _arrow_ids(batch: Batch, as_integers: bool) -> Any:
    import pyarrow as pa

    if as_integers:
        return pa.array(batch.labels(), pa.int64())
    return pa.array(list(map(str, batch.labels())), pa.string())
