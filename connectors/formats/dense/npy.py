"""numpy's .npy. An item is a row; beyond two dimensions, all that shares a first index."""

import io
import math
import warnings
from collections.abc import Iterator
from tokenize import TokenError
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy

from streamcore.connectors.files.inputs import Chunk, Input
from streamcore.connectors.files.streams import Unreadable
from streamcore.connectors.formats.base import Format, Layout, Parsed
from streamcore.connectors.formats.dense.vectors import ArrayDetails, DenseFormat
from streamcore.connectors.formats.layout import required
from streamcore.errors import phrase
from streamcore.results.picks import Picks

_MAX_HEADER = 10_000  # numpy's own limit


class Npy(DenseFormat):
    """One array, after a header that gives its shape."""

    def examine(self, input: Input, first: Format | None) -> None:
        shape, fortran, dtype = self._read_header()
        if dtype.kind not in "biuf":
            what = "Python objects" if dtype.hasobject else "named fields" if dtype.names else dtype.name
            raise input.error(
                f"the array holds {what}, not real numbers", "Save it as floats, or as Parquet."
            )
        if not shape or min(shape) < 1:
            raise input.error(
                f"the array has the shape {shape}, so it has no rows of numbers", "Pass a matrix."
            )
        self._shape = shape
        width = math.prod(shape[1:])
        self._fortran = fortran and width > 1
        self._end = self.begin + shape[0] * width * dtype.itemsize
        if input.is_plain(False) or self._end >= 2**62:
            self._require_end(input.size or 0)
        self.count = shape[0]
        self.set_layout(ArrayDetails(dtype.str, list(shape[1:])), width, width * dtype.itemsize)

    def chunks(self, start: int, stop: int | None) -> Iterator[Chunk]:
        if self._fortran:
            yield from self._read_column_order(start, self._end if stop is None else stop)
            return
        for chunk in super().chunks(start, stop):
            if chunk.stop > self._end or (chunk.last and stop is None):
                self._require_end(chunk.stop)
            yield chunk

    def parse(self, chunk: Chunk) -> Parsed:
        return self.items(chunk.data.view(self.dtype).reshape(-1, self.width))

    @classmethod
    def write_file(cls, stream: BinaryIO, picks: Picks, layout: Layout) -> None:
        details = ArrayDetails.of(layout)
        shape = (len(picks), *required(details.shape))
        npy.write_array_header_1_0(stream, {"descr": details.dtype, "fortran_order": False, "shape": shape})
        for batch in picks:
            stream.write(cls.stored_rows(batch, layout).tobytes())

    def _read_header(self) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
        start = self.input.peek(12)
        size = 2 if start[6:7] == b"\x01" else 4
        self.begin = 8 + size + min(int.from_bytes(start[8 : 8 + size], "little"), _MAX_HEADER)
        header = io.BytesIO(self.input.peek(self.begin))
        try:
            with warnings.catch_warnings(action="ignore"):
                version = npy.read_magic(header)
                return (npy.read_array_header_1_0 if version[0] == 1 else npy.read_array_header_2_0)(header)
        except (
            ValueError,
            TypeError,
            LookupError,
            SyntaxError,
            TokenError,
            RecursionError,
            MemoryError,
        ) as error:
            raise self.input.error(
                "the npy header is damaged", phrase("Save the array again, or check {format}.")
            ) from error

    def _require_end(self, size: int) -> None:
        if size < self._end:
            raise Unreadable(
                f"the file is too short for the shape {self._shape} that it declares", "Copy it again."
            )
        if size > self._end:
            raise self.input.error("more data follows the array", "Save each array in a file of its own.")

    def _read_column_order(self, start: int, stop: int) -> Iterator[Chunk]:
        """Chunks as if the file were in row order, put together from a piece of every column."""
        step = max(1, self.options.read_bytes // self.row_bytes) * self.row_bytes
        size = self.dtype.itemsize
        with self.input.seekable() as file:
            file.seek(0, io.SEEK_END)
            self._require_end(file.tell())
            for at in range(start, stop, step):
                first = (at - self.begin) // self.row_bytes
                count = min(step, stop - at) // self.row_bytes
                columns = bytearray()
                for column in range(self.width):
                    file.seek(self.begin + (column * self._shape[0] + first) * size)
                    columns += file.read(count * size)
                rows = np.frombuffer(columns, self.dtype).reshape((count, *self._shape[1:]), order="F")
                if self.input.is_plain(False):
                    self.input.bytes_read = at + len(columns)
                yield Chunk(np.ascontiguousarray(rows).reshape(-1).view(np.uint8), at, at + len(columns))
