"""Where the batches of an Arrow file lie, how many rows they hold, and how far they would expand.

pyarrow tells none of that without decoding them. The numbers of the fields are those of Arrow's
Message.fbs and File.fbs.
"""

import io
import struct
from collections.abc import Iterator
from typing import Any, BinaryIO, NamedTuple

FILE_MAGIC = b"ARROW1"
_CONTINUATION = b"\xff\xff\xff\xff"
_DICTIONARY, _ROWS = 2, 3
_LONGEST_HEADER = 2**26


class IpcMessage(NamedTuple):
    """A batch of rows, or a dictionary, which has None for `rows`."""

    rows: int | None
    size: int
    packed: list[int]
    """Where each of its compressed buffers starts in the file."""

    def expanded_size(self, file: BinaryIO) -> int:
        """A compressed buffer starts with its own size, or with -1 if it was left as it was."""
        return max(self.size, sum(max(0, _number("<q", _read(file, at, 8), 0)) for at in self.packed))


def messages(file: BinaryIO) -> Iterator[IpcMessage]:
    """It raises ValueError or `struct.error` for a damaged file."""
    end = file.seek(0, io.SEEK_END)
    at = 0
    if _read(file, 0, 6) == FILE_MAGIC:
        size = _number("<i", _read(file, end - 10, 4), 0)
        footer = _read(file, end - 10 - size, size)
        for field in (2, 3):
            for offset, _, _ in _structs("<qqq", footer, _follow(footer, 0), field):
                if message := _message(file, offset, end)[0]:
                    yield message
        return
    while at < end:
        message, at = _message(file, at, end)
        if message:
            yield message


def _message(file: BinaryIO, at: int, end: int) -> tuple[IpcMessage | None, int]:
    """The message, unless it is the schema or the end, and where the next one starts."""
    if _read(file, at, 4) == _CONTINUATION:
        at += 4
    size = _number("<i", _read(file, at, 4), 0)
    if not size:
        if at + 4 < end:
            raise ValueError("more follows the end")
        return None, end
    header = _read(file, at + 4, size)
    body = at + 4 + size
    root = _follow(header, 0)
    kind = _scalar("<B", header, root, 1)
    length = _scalar("<q", header, root, 3)
    if not 0 <= length <= end - body:
        raise ValueError("the file is too short")
    if kind not in (_DICTIONARY, _ROWS):
        return None, body + length
    batch = _follow(header, _field(header, root, 2))
    batch = batch if kind == _ROWS else _follow(header, _field(header, batch, 1))
    buffers = _structs("<qq", header, batch, 2) if _field(header, batch, 3) else ()
    rows = _scalar("<q", header, batch, 0) if kind == _ROWS else None
    return IpcMessage(rows, length, [body + start for start, size in buffers if size]), body + length


def _read(file: BinaryIO, at: int, size: int) -> bytes:
    if at < 0 or not 0 <= size <= _LONGEST_HEADER:
        raise ValueError("a size or a place is out of range")
    file.seek(at)
    return file.read(size)


def _number(form: str, data: bytes, at: int) -> int:
    return int(struct.unpack_from(form, data, at)[0])


def _follow(data: bytes, at: int) -> int:
    return at + _number("<I", data, at)


def _field(data: bytes, table: int, number: int) -> int:
    """Where a field of a flatbuffer table lies, or 0 if it was left out."""
    index = table - _number("<i", data, table)
    offset = _number("<H", data, index + 4 + 2 * number) if 4 + 2 * number < _number("<H", data, index) else 0
    return table + offset if offset else 0


def _scalar(form: str, data: bytes, table: int, number: int) -> int:
    at = _field(data, table, number)
    return _number(form, data, at) if at else 0


def _structs(form: str, data: bytes, table: int, number: int) -> Iterator[tuple[Any, ...]]:
    if at := _field(data, table, number):
        at = _follow(data, at)
        yield from struct.iter_unpack(form, data[at + 4 :][: _number("<I", data, at) * struct.calcsize(form)])
