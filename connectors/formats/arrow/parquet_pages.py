"""The headers of a Parquet file's pages, which Arrow does not show. They are in Thrift's compact protocol."""

import io
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, BinaryIO, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

_HEADER_BYTES = 2**14
_UNPACKED_SIZE = 2
_STORED_SIZE = 3
_DETAILS = (5, 7, 8)
"""The fields that describe a data page, a dictionary and a data page of version 2."""
_VALUE_COUNT = 1

_BOOLEANS = (1, 2)
_INTEGERS = (4, 5, 6)
_BINARY = 8
_STRUCT = 12


class Page(NamedTuple):
    """Its bytes once it is unpacked, and how many values it holds."""

    size: int
    values: int


def column_chunks(metadata: Any, group: int, columns: list[int]) -> list[Any]:
    """What the footer says of these columns in a row group.

    Where that is damaged, asking pyarrow for it aborts the process. Its reader raises an error instead, and
    sets up every column before it reads any. So a reader is taken that far first.
    """
    if not columns:
        return []
    file = pq.ParquetFile(pa.PythonFile(_Unread(), "r"), metadata=metadata, buffer_size=64, pre_buffer=False)
    with suppress(_ReadingBegan):
        next(file.reader.iter_batches(1, [group], columns, use_threads=False), None)
    return [metadata.row_group(group).column(number) for number in columns]


class _ReadingBegan(Exception):
    """Arrow has asked for a page."""


class _Unread(io.RawIOBase):
    """A file that seems to have room for any page, and that ends the first reading."""

    def readable(self) -> bool:
        return True

    def seek(self, *_: Any) -> int:
        return self.tell()

    def tell(self) -> int:
        return 2**62

    def read(self, size: int | None = -1) -> bytes:
        raise _ReadingBegan


def pages_of(file: BinaryIO, chunk: Any) -> Iterator[Page]:
    """The pages of a column in a row group. It stops at a header that it cannot read."""
    start = chunk.dictionary_page_offset or chunk.data_page_offset
    end = start + chunk.total_compressed_size
    while 0 < start < end:
        file.seek(start)
        thrift = _Thrift(file.read(_HEADER_BYTES))
        try:
            header = thrift.read_struct()
            details: Any = next((header[field] for field in _DETAILS if field in header), {})
            page = Page(int(header[_UNPACKED_SIZE]), int(details.get(_VALUE_COUNT, 0)))
            start += thrift.position + max(0, header[_STORED_SIZE])
        except (LookupError, ValueError, TypeError, AttributeError, RecursionError):
            return
        yield page


class _Thrift:
    """A reader of the few types that a page's header has."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self.position = 0

    def read_struct(self) -> dict[int, Any]:
        """Its integers and structs, by the numbers of their fields."""
        fields: dict[int, Any] = {}
        number = 0
        while byte := self._read_byte():
            step, kind = divmod(byte, 16)
            number = number + step if step else self._read_integer()
            if kind in _INTEGERS:
                fields[number] = self._read_integer()
            elif kind == _STRUCT:
                fields[number] = self.read_struct()
            elif kind == _BINARY:
                length = self._read_unsigned()
                self.position += length
            elif kind not in _BOOLEANS:
                raise ValueError(f"a field of type {kind}")
        return fields

    def _read_integer(self) -> int:
        half, is_negative = divmod(self._read_unsigned(), 2)
        return -half - 1 if is_negative else half

    def _read_unsigned(self) -> int:
        value = 0
        for shift in range(0, 70, 7):
            byte = self._read_byte()
            value |= (byte & 0x7F) << shift
            if byte < 0x80:
                return value
        raise ValueError("an integer of over 64 bits")

    def _read_byte(self) -> int:
        self.position += 1
        return self._data[self.position - 1]
