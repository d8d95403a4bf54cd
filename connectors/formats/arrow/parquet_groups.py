"""A row group of a Parquet file, some rows at a time, in memory that does not grow with it."""

from collections.abc import Iterator
from contextlib import closing
from typing import Any

import pyarrow as pa

from streamcore.connectors.files.scratch import ScratchFile

_PAGES = 3 * 2**20  # A column's dictionary, and a page both as stored and decompressed, at their usual sizes.
_READER = 2**15


def pieces_of(file: Any, schema: Any, group: int, step: int, memory: int) -> Iterator[list[Any]]:
    """Record batches of `step` rows that hold all the columns between them, in order.

    Arrow holds a page of every column that it is reading. Where those would take more than `memory`, some
    columns at a time are read to a temporary file.
    """
    names = schema.names
    held = min(3 * file.metadata.row_group(group).total_byte_size // len(names), _PAGES) + _READER
    most = max(16, memory // held)
    if len(names) <= most or len(set(names)) < len(names):
        yield from ([rows] for rows in file.iter_batches(step, [group], use_threads=False))
        return
    with closing(ScratchFile()) as spool:
        slabs, most = [], min(most, 256)  # More columns than that fall out of the processor's cache.
        for some in (names[at : at + most] for at in range(0, len(names), most)):
            places = []
            for rows in file.iter_batches(step, [group], some, use_threads=False):
                sink = pa.BufferOutputStream()
                with pa.ipc.new_stream(sink, rows.schema) as writer:
                    writer.write_batch(rows)
                stored = sink.getvalue()
                places.append((spool.append(stored), stored.size))
            slabs.append(places)
        for row in zip(*slabs, strict=True):
            yield [
                pa.ipc.open_stream(spool.read_into(bytearray(size), at)).read_next_batch() for at, size in row
            ]
