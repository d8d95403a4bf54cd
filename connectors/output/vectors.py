"""`streamcore embed`'s file: a vector for every record, in the input's order."""

from collections.abc import Callable, Iterable, Iterator
from typing import BinaryIO

import numpy as np

from streamcore.errors import InputError
from streamcore.items.batch import Batch
from streamcore.items.columns import Array

_NPY_HEADER_BYTES = 128
_GROUP_BYTES = 2**24


def rows_of(batches: Iterable[Batch], records: Callable[[], int]) -> Iterator[Array]:
    """The batches' vectors. A skipped record gets a row of NaN, so that the rows after it stay in step."""
    done = 0
    width = 0
    for batch in filter(None, batches):
        vectors = batch.vectors
        stop = int(batch.keys[-1]) + 1
        width = vectors.shape[1]
        if stop - done > len(batch):
            vectors = np.full((stop - done, width), np.nan, np.float32)
            vectors[batch.keys - done] = batch.vectors
        done = stop
        yield vectors
    if records() > done:
        yield np.full((records() - done, width), np.nan, np.float32)


def write_npy(stream: BinaryIO, matrices: Iterable[Array], model: str) -> tuple[int, int]:
    """The header is written last, when the number of rows is known. It has no place for the model."""
    if not stream.seekable():
        raise InputError("an .npy file can be written only to a local file", "Name one, or write .parquet.")
    stream.write(bytes(_NPY_HEADER_BYTES))
    rows = width = 0
    for matrix in matrices:
        stream.write(matrix.astype("<f4", copy=False).tobytes())
        rows = rows + len(matrix)
        width = matrix.shape[1]
    stream.seek(0)
    # numpy pads the header so that its length does not depend on the number of rows.
    np.lib.format.write_array_header_1_0(
        stream, {"descr": "<f4", "fortran_order": False, "shape": (rows, width)}
    )
    assert stream.tell() == _NPY_HEADER_BYTES
    return rows, width


def write_parquet(stream: BinaryIO, matrices: Iterable[Array], model: str) -> tuple[int, int]:
    """One column, "embedding". The model's name is in the file's metadata."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    writer = None
    rows = 0
    width = 0
    try:
        for matrix in _join_into_groups(matrices):
            rows = rows + len(matrix)
            width = matrix.shape[1]
            numbers = pa.Array.from_buffers(pa.float32(), matrix.size, [None, pa.py_buffer(matrix)])
            table = pa.table({"embedding": pa.FixedSizeListArray.from_arrays(numbers, width)})
            schema = table.schema.with_metadata({"model": model})
            writer = writer or pq.ParquetWriter(stream, schema, use_dictionary=False, compression="none")
            writer.write_table(table)
    finally:
        if writer:
            writer.close()
    return rows, width


WRITERS = {".npy": write_npy, ".parquet": write_parquet}


def _join_into_groups(matrices: Iterable[Array]) -> Iterator[Array]:
    held: list[Array] = []
    for matrix in matrices:
        held.append(matrix)
        if sum(each.nbytes for each in held) >= _GROUP_BYTES:
            yield np.concatenate(held)
            held = []
    if held:
        yield np.concatenate(held)
