"""Vectors of float32, each after its length as an int32, all little-endian."""

from typing import BinaryIO

import numpy as np

from streamcore.connectors.files.inputs import Chunk, Input
from streamcore.connectors.files.streams import Unreadable
from streamcore.connectors.formats.base import Format, Layout, Parsed
from streamcore.connectors.formats.dense.vectors import ArrayDetails, DenseFormat
from streamcore.connectors.formats.layout import required
from streamcore.errors import phrase
from streamcore.results.picks import Picks


class Fvecs(DenseFormat):
    """Vectors that each follow their length."""

    def examine(self, input: Input, first: Format | None) -> None:
        width = int.from_bytes(input.peek(4), "little", signed=True)
        if width < 1 or (input.is_plain(False) and 4 + 4 * width > (input.size or 0)):
            raise input.error(
                f"it declares a vector of {width:,} numbers, which it cannot hold", phrase("Check {format}.")
            )
        self.set_layout(ArrayDetails("<f4", width=width), width, 4 + 4 * width)

    def parse(self, chunk: Chunk) -> Parsed:
        words = chunk.data[: len(chunk.data) // 4 * 4].view("<i4")
        lengths = words[:: self.width + 1]
        # Nothing after a wrong length can be trusted, so it cannot be skipped.
        if len(wrong := np.flatnonzero(lengths != self.width)):
            row = int(wrong[0])
            problem = f"the vector has {lengths[row]:,} numbers, but the first had {self.width:,}"
            raise Unreadable(problem, "Fix the file.", row)
        if len(chunk.data) % self.row_bytes:
            raise Unreadable(
                "the file ends inside this vector", "Copy it again.", len(chunk.data) // self.row_bytes
            )
        return self.items(words.view("<f4").reshape(len(lengths), -1)[:, 1:])

    @classmethod
    def write_file(cls, stream: BinaryIO, picks: Picks, layout: Layout) -> None:
        width = required(ArrayDetails.of(layout).width)
        for batch in picks:
            rows = cls.stored_rows(batch, layout).view("<i4").reshape(len(batch), width)
            stream.write(np.insert(rows, 0, width, axis=1).tobytes())
