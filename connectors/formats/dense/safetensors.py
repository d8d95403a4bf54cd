"""safetensors: the length of a JSON header, the header, and then each tensor's numbers in row order."""

import json
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from streamcore.connectors.files.inputs import MAX_RECORD, Chunk, Input
from streamcore.connectors.files.streams import Unreadable
from streamcore.connectors.formats.base import Format, Layout, Parsed
from streamcore.connectors.formats.dense.vectors import ArrayDetails, DenseFormat
from streamcore.connectors.formats.layout import required
from streamcore.errors import InputError, phrase
from streamcore.results.picks import Picks

_TYPES = {f"{kind}{8 * size}": f"<{kind.lower()}{size}" for kind in "FIU" for size in (1, 2, 4, 8)}
_TYPES |= {"BOOL": "|b1", "BF16": "<f4"}
del _TYPES["F8"]
_DAMAGED = "the safetensors header is damaged", phrase("Save the tensors again, or check {format}.")
_SHORT = "the file is too short for the tensor that it declares", "Copy it again."


class Safetensors(DenseFormat):
    """One of the file's tensors. bfloat16 is the upper half of a float32, and is read as one."""

    def examine(self, input: Input, first: Format | None) -> None:
        size, tensors = self._header()
        name = self.array_among(list(tensors))
        self._type, shape, (start, stop) = tensors[name]
        if self._type not in _TYPES:
            raise InputError(f"the tensor holds {self._type:.20}", "Save it as F16, BF16, F32 or integers.")
        if not shape or min(shape) < 1:
            raise InputError(
                f"the tensor has the shape {shape}, so it has no rows of numbers", "Pass a matrix."
            )
        dtype = np.dtype(_TYPES[self._type])
        width = math.prod(shape[1:])
        row_bytes = width * (2 if self._type == "BF16" else dtype.itemsize)
        self.begin = 8 + size + start
        self._end = 8 + size + stop
        self.count = shape[0]
        if start < 0 or stop - start != shape[0] * row_bytes:
            raise InputError(*_DAMAGED)
        if self._end > ((input.size or 0) if input.is_plain(False) else 2**62):
            raise InputError(*_SHORT)
        self.set_layout(ArrayDetails(dtype.str, shape[1:], stored_as=self._type), width, row_bytes)
        self.name_array(name)
        self.layout = replace(self.layout, columns=(f"{width} of {self._type}",))

    def chunks(self, start: int, stop: int | None) -> Iterator[Chunk]:
        end = min(self._end, stop or self._end)
        for chunk in super().chunks(start, end) if start < end else ():
            if chunk.last and chunk.stop < end:
                raise Unreadable(*_SHORT)
            yield chunk

    def splits(self, size: int) -> list[tuple[int, int | None]]:
        return [(start, stop) for start, stop in super().splits(size) if start < self._end]

    def parse(self, chunk: Chunk) -> Parsed:
        data = chunk.data.view("<u2").astype("<u4") << 16 if self._type == "BF16" else chunk.data
        return self.items(data.view(self.dtype).reshape(-1, self.width))

    @classmethod
    def write_file(cls, stream: BinaryIO, picks: Picks, layout: Layout) -> None:
        details = ArrayDetails.of(layout)
        kind = required(details.stored_as)
        shape = [len(picks), *required(details.shape)]
        size = math.prod(shape) * (2 if kind == "BF16" else np.dtype(_TYPES[kind]).itemsize)
        tensor = {"dtype": kind, "shape": shape, "data_offsets": [0, size]}
        header = json.dumps({required(details.array): tensor}).encode()
        header += b" " * (-len(header) % 8)
        stream.write(len(header).to_bytes(8, "little") + header)
        for batch in picks:
            rows = cls.stored_rows(batch, layout)
            stream.write((rows.view("<u2")[1::2] if kind == "BF16" else rows).tobytes())

    def _header(self) -> tuple[int, dict[str, tuple[str, list[int], Any]]]:
        size = int.from_bytes(self.input.peek(8), "little")
        try:
            header = json.loads(self.input.peek(8 + size)[8:] if size <= MAX_RECORD else b"")
            tensors = {
                name: (
                    str(entry["dtype"]),
                    list(map(int, entry["shape"])),
                    tuple(map(int, entry["data_offsets"])),
                )
                for name, entry in header.items()
                if name != "__metadata__"
            }
        except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError) as error:
            raise InputError(*_DAMAGED) from error
        if any(len(offsets) != 2 for _, _, offsets in tensors.values()):
            raise InputError(*_DAMAGED)
        return size, tensors
