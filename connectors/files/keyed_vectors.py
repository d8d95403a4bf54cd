"""Vectors on disk that are found by a key of 64 bits. Only the keys are in memory, at 16 bytes a vector."""

import os
from itertools import pairwise
from typing import IO

import numpy as np
from numpy.typing import DTypeLike

from streamcore.connectors.files.scratch import transfer
from streamcore.items.columns import Array

MISSING = -1


def row_type(width: int, dtype: DTypeLike = "<f4") -> np.dtype[np.void]:
    return np.dtype([("key", "<u8"), ("vector", dtype, (width,))])


class KeyedVectors:
    """Rows of a key and a vector, from byte `start` of a file to its end. It serves one thread at a time."""

    def __init__(self, file: IO[bytes], width: int, dtype: DTypeLike = "<f4", start: int = 0) -> None:
        self.row_type = row_type(width, dtype)
        self._file = file
        self._start = start
        self.count = (os.fstat(file.fileno()).st_size - start) // self.row_type.itemsize
        """How many whole rows the file holds. Part of a row at its end is written over."""
        self._keys = np.empty(0, np.uint64)
        self._rows = np.empty(0, np.int64)

    def append(self, keys: Array, vectors: Array) -> Array:
        """Store the vectors, and return their rows. `find` knows them only after `index`."""
        rows = np.empty(len(keys), self.row_type)
        rows["key"] = keys
        rows["vector"] = vectors
        self._write(rows, self.count)
        self.count += len(keys)
        return np.arange(self.count - len(keys), self.count)

    def index(self, keys: Array, rows: Array) -> None:
        """Let `find` know these rows, in place of any others."""
        order = np.argsort(keys)
        self._keys = keys[order]
        self._rows = rows[order]

    @property
    def repeats_a_key(self) -> bool:
        return bool((self._keys[1:] == self._keys[:-1]).any())

    def find(self, keys: Array) -> Array:
        """A row that has each key, or `MISSING`."""
        if not len(self._keys):
            return np.full(len(keys), MISSING)
        places = np.searchsorted(self._keys, keys).clip(max=len(self._keys) - 1)
        return np.where(self._keys[places] == keys, self._rows[places], MISSING)

    def read(self, rows: Array) -> Array:
        """These rows, with the fields "key" and "vector". Each run of consecutive rows takes one read."""
        found = np.empty(len(rows), self.row_type)
        if len(rows):
            breaks = (np.flatnonzero(np.diff(rows) != 1) + 1).tolist()
            for start, stop in pairwise([0, *breaks, len(rows)]):
                transfer(os.preadv, self._file, found[start:stop].view(np.uint8), self._position(rows[start]))
        return found

    def _write(self, rows: Array, first: int) -> None:
        transfer(os.pwritev, self._file, rows.view(np.uint8), self._position(first))

    def _position(self, row: int) -> int:
        return self._start + int(row) * self.row_type.itemsize
