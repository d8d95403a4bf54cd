"""Entries of a sparse matrix or a graph, taken in any order and given back by row, in bounded memory."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamcore.connectors.files.scratch import ScratchFile
from streamcore.items.columns import Array

# What an entry takes at the peak of sorting it and making it into an item, with room for the engine.
_ENTRY_BYTES = 256


class Entries(NamedTuple):
    """Places in a sparse matrix, with their values."""

    rows: Array
    """int64."""
    columns: Array
    """int64."""
    values: Array | None = None
    """float64. None stands for ones."""

    def at(self, chosen: Array | slice) -> "Entries":
        return Entries(
            self.rows[chosen], self.columns[chosen], None if self.values is None else self.values[chosen]
        )


class _SortedRun(NamedTuple):
    """Sorted entries on disk, one array after another, with every `stride`-th row kept in memory."""

    starts: list[int]
    size: int
    marks: Array


class EntrySorter(ExitStack):
    """Add every entry, then ask for each of the `ranges` in turn. Use it in a `with` statement.

    `combine` makes one value of the values given for one row and column.
    """

    def __init__(self, memory: int, combine: np.ufunc) -> None:
        super().__init__()
        self._limit = max(16, memory // _ENTRY_BYTES)
        self._stride = min(1024, self._limit // 16)
        self._combine = combine
        self._held: list[Entries] = []
        self._size = 0
        self._runs: list[_SortedRun] = []
        self._file: ScratchFile | None = None

    def add(self, entries: Entries) -> None:
        self._held.append(entries)
        self._size += len(entries.rows)
        if self._size > self._limit:
            self._spill()

    def ranges(self) -> Iterator[tuple[int, int]]:
        """First and last rows that cut the entries into parts that fit in memory."""
        marks = np.sort(np.concatenate([np.empty(0, np.int64), *(run.marks for run in self._runs)]))
        step = self._limit // self._stride
        cuts = sorted({-(2**63), *marks[step::step].tolist(), 2**63})
        return ((low, high - 1) for low, high in pairwise(cuts))

    def between(self, low: int, high: int) -> Entries:
        """The entries of these rows and those between, by row and then column, with each place once."""
        if self._runs and self._size:
            self._spill()
        parts = [self._read(run, low, high) for run in self._runs] or self._held
        entries = _sort_entries([part.at((part.rows >= low) & (part.rows <= high)) for part in parts])
        rows, columns, values = entries
        new = np.ones(len(rows), bool)
        new[1:] = (rows[1:] != rows[:-1]) | (columns[1:] != columns[:-1])
        if new.all():
            return entries
        with np.errstate(all="ignore"):
            values = None if values is None else self._combine.reduceat(values, np.flatnonzero(new))
        return Entries(rows[new], columns[new], values)

    def _spill(self) -> None:
        self._file = self._file or self.enter_context(closing(ScratchFile()))
        entries = _sort_entries(self._held)
        starts = [self._file.append(array) for array in entries if array is not None]
        self._runs.append(_SortedRun(starts, self._size, entries.rows[:: self._stride].copy()))
        self._held = []
        self._size = 0

    def _read(self, run: _SortedRun, low: int, high: int) -> Entries:
        assert self._file is not None
        start = max(0, int(np.searchsorted(run.marks, low)) - 1) * self._stride
        stop = min(run.size, int(np.searchsorted(run.marks, high, side="right")) * self._stride)
        arrays = (np.empty(stop - start, dtype) for dtype in (np.int64, np.int64, np.float64))
        return Entries(*map(self._file.read_into, arrays, (at + 8 * start for at in run.starts)))


def _sort_entries(parts: Sequence[Entries]) -> Entries:
    """Entries for one place keep their order, so that their sum does not depend on where runs were cut."""
    rows = np.concatenate([np.empty(0, np.int64), *(part.rows for part in parts)])
    columns = np.concatenate([np.empty(0, np.int64), *(part.columns for part in parts)])
    values = None
    if any(part.values is not None for part in parts):
        values = np.concatenate([np.ones(len(p.rows)) if p.values is None else p.values for p in parts])
    entries = Entries(rows, columns, values)
    if not len(rows) or min(rows.min(), columns.min()) < 0 or max(rows.max(), columns.max()) >= 2**31:
        return entries.at(np.lexsort((columns, rows)))
    # One key sorts many times faster than two.
    places = rows << 32 | columns
    if values is not None:
        return entries.at(np.argsort(places, kind="stable"))
    places.sort()
    return Entries(places >> 32, places & (2**32 - 1))
