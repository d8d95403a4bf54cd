"""The Parquet file that `streamcore embed` writes. docs/internals/stored-formats.md describes it."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from streamcore.connectors.files import remote
from streamcore.connectors.formats.layout import Layout
from streamcore.errors import InputError
from streamcore.items.columns import Array

VECTORS = "embedding"
HASHES = "text_hash"
_VERSION = 1


class VectorFileHeader(NamedTuple):
    """What the file's metadata says."""

    model: str
    id_column: str | None
    """The input's column of ids, if the file has them."""

    @staticmethod
    def of(schema: Any) -> "VectorFileHeader | None":
        """None for any other Arrow schema."""
        metadata = schema.metadata or {}
        try:
            stored = json.loads(metadata[b"streamcore.vectors"])
            version = stored["version"]
            header = VectorFileHeader(metadata[b"model"].decode(), stored.get("id_column"))
        except (KeyError, TypeError, ValueError):
            return None
        if version != _VERSION:
            raise InputError("these vectors were written by a later streamcore", "Upgrade it.")
        return header if set(header.columns) <= set(schema.names) else None

    @property
    def stored_id_column(self) -> str | None:
        """The ids keep their column's name, unless another column has it."""
        return "id" if self.id_column in (VECTORS, HASHES) else self.id_column

    @property
    def columns(self) -> list[str]:
        return [self.stored_id_column, VECTORS, HASHES] if self.stored_id_column else [VECTORS, HASHES]

    def to_metadata(self) -> dict[str, str]:
        stored = {"version": _VERSION, "id_column": self.id_column}
        return {"model": self.model, "streamcore.vectors": json.dumps(stored)}


def parquet_schema(layout: Layout) -> Any:
    """The Arrow schema of a Parquet input, with its metadata."""
    import pyarrow as pa

    from streamcore.connectors.formats.arrow.parquet_records import ArrowDetails

    return pa.ipc.read_schema(pa.py_buffer(ArrowDetails.of(layout).schema))


@contextmanager
def open_parquet(path: str) -> Iterator[Any]:
    """A local or remote file as a `ParquetFile`."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    with remote.RemoteFile(path).open() if remote.is_url(path) else open(path, "rb") as file:
        try:
            yield pq.ParquetFile(file, pre_buffer=False, page_checksum_verification=True)
        except (pa.ArrowException, OSError) as error:
            if getattr(error, "errno", None):  # The fault is the disk's or the network's.
                raise
            raise InputError("the Parquet file is damaged", where=remote.shown(path)) from error


def read_hashed_vectors(file: Any, width: int) -> Iterator[tuple[Array, Array]]:
    """The texts' hashes and the vectors of a `ParquetFile`, some rows at a time."""
    for rows in file.iter_batches(4096, columns=[HASHES, VECTORS], use_threads=False):
        rows = rows.drop_null()
        yield (
            np.asarray(rows[HASHES], np.uint64),
            np.asarray(rows[VECTORS].flatten()).reshape(len(rows), width),
        )
