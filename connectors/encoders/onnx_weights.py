"""The files of weights that an ONNX graph names. A large model keeps its weights beside its graph.

The package `onnx` could tell, but it is as large as the runtime. This follows the few fields of
onnx.proto that lead to a tensor, in protobuf's wire format.
"""

import mmap
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from streamcore.errors import InputError

# For each kind of message, the numbers of the fields that may hold a tensor, and their kinds.
_FIELDS = {
    "model": {7: "graph", 25: "function"},
    "function": {7: "node"},
    "graph": {1: "node", 5: "tensor", 15: "sparse tensor"},
    "node": {5: "attribute"},
    "attribute": {5: "tensor", 6: "graph", 10: "tensor", 11: "graph", 22: "sparse tensor"},
    "sparse tensor": {1: "tensor", 2: "tensor"},
    "tensor": {13: "external data"},
}
_VARINT, _FIXED_64, _BYTES, _FIXED_32 = 0, 1, 2, 5
_KEY, _VALUE = 1, 2


def weight_files(graph: Path) -> list[str]:
    """Their paths from the graph's folder. A damaged graph has none, and is refused when it is loaded."""
    try:
        with graph.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            names = sorted(set(_locations(data, 0, len(data), "model")))
    except (ValueError, IndexError, RecursionError):
        return []
    paths = list(map(PurePosixPath, names))
    for path in paths:
        if path.is_absolute() or ".." in path.parts:
            problem = f'the graph takes its weights from "{path}", which is outside its folder'
            raise InputError(problem, "Use another model.", where=str(graph))
    return list(map(str, paths))


def _locations(data: mmap.mmap, start: int, stop: int, kind: str) -> Iterator[str]:
    if kind == "external data":
        entry = {number: data[first:last] for number, first, last in _byte_fields(data, start, stop)}
        if entry.get(_KEY) == b"location":
            yield entry.get(_VALUE, b"").decode()
        return
    for number, first, last in _byte_fields(data, start, stop):
        if number in _FIELDS[kind]:
            yield from _locations(data, first, last, _FIELDS[kind][number])


def _byte_fields(data: mmap.mmap, position: int, stop: int) -> Iterator[tuple[int, int, int]]:
    """The number, start and stop of each field of a message that holds bytes or another message."""
    while position < stop:
        tag, position = _read_varint(data, position)
        number, wire_type = divmod(tag, 8)
        if wire_type == _VARINT:
            position = _read_varint(data, position)[1]
        elif wire_type == _BYTES:
            size, position = _read_varint(data, position)
            yield number, position, position + size
            position += size
        elif wire_type in (_FIXED_64, _FIXED_32):
            position += 8 if wire_type == _FIXED_64 else 4
        else:
            raise ValueError("this is no protobuf message")


def _read_varint(data: mmap.mmap, position: int) -> tuple[int, int]:
    value = 0
    for shift in range(0, 70, 7):
        byte = data[position]
        position += 1
        value |= (byte & 0x7F) << shift
        if byte < 0x80:
            return value, position
    raise ValueError("this is no protobuf message")
