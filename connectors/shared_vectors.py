"""A file of vectors that many workers pair with their records. Each reads only the rows that it needs."""

import os
import threading
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from streamcore.connectors.files.keyed_vectors import KeyedVectors
from streamcore.connectors.given_vectors import Vectors
from streamcore.connectors.source import Source, Split
from streamcore.connectors.stages.base import Stage, StageOutput
from streamcore.connectors.stages.pair import Pair, RowCursor, id_keys
from streamcore.connectors.stages.pair_by_id import PairById
from streamcore.errors import InputError, phrase
from streamcore.items.batch import Batch
from streamcore.options import Options


class VectorSplit(NamedTuple):
    """A part of the vectors that can be read by itself."""

    split: Split
    first_row: int
    first_line: int


class SharedVectors(Vectors):
    """It can be pickled, and threads may share it. It gives no rows until `set_splits` is called."""

    _is_indexed: bool

    def __init__(self, path: str, options: Options) -> None:
        # Workers have other working directories.
        super().__init__(
            os.path.abspath(path) if os.path.exists(path) else path, options, reads_only_head=True
        )
        if not self.rereadable:
            problem = phrase("{vectors} is a pipe, which a cluster's workers cannot read")
            raise InputError(problem, "Pass a file that they can all see.")
        self.name = path if os.path.exists(path) else self.name
        self._splits: list[VectorSplit] = []
        self._records = 0
        self._start_threads()

    def __getstate__(self) -> dict[str, Any]:
        of_this_process = ("_source", "_first_pass", "by_id", "_scratch", "_cursors", "_indexing")
        return {name: value for name, value in vars(self).items() if name not in of_this_process}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _source=None, _first_pass=None, by_id=None)
        self._start_threads()

    def set_splits(self, splits: list[VectorSplit], rows: int, records: int) -> None:
        self._splits = splits
        self._records = records
        self.rows = rows
        if not self.id_column:
            self.require_count(records, rows)

    def stage(self, options: Options) -> Stage:
        return PairInSplits(options, self)

    def open(self) -> Source:
        return Source([self._given], self._options)

    def batches(self) -> Iterator[Batch]:
        return self._read_from(0)

    def take(self, start: int, stop: int) -> Batch:
        """The vectors of those rows. A thread reads on from where it stopped, if that is near."""
        number = max(0, bisect_right(self._splits, start, key=lambda split: split.first_row) - 1)
        cursor: RowCursor | None = getattr(self._cursors, "cursor", None)
        if cursor is None or not self._splits[number].first_row <= cursor.position <= start:
            cursor = self._cursors.cursor = RowCursor(self._read_from(number))
        return cursor.take(start, stop)

    def copy_by_id(self) -> KeyedVectors | None:
        """`by_id`, made by one thread. If ids repeat, the vectors must be as many as the records."""
        with self._indexing:
            if not self._is_indexed:
                self.by_id = self._index_by_id()
                self._is_indexed = True
        if self.by_id is None:
            self.require_count(self._records, self.rows)
        return self.by_id

    def _start_threads(self) -> None:
        self._cursors = threading.local()
        self._indexing = threading.Lock()
        self._is_indexed = False

    def _read_from(self, number: int) -> Iterator[Batch]:
        source = self.open()
        for split in self._splits[number:]:
            for batch in source.read(*split):
                if len(batch):
                    yield replace(batch.bare(), ids=batch.ids)


class PairInSplits(Pair):
    """It serves any number of readers, each of which may start anywhere.

    Vectors with ids are most often in the records' order. Only if they are not does a worker copy them all.
    """

    def __init__(self, options: Options, vectors: SharedVectors) -> None:
        super().__init__(options, vectors)
        self._shared = vectors

    def apply(self, batch: Batch) -> StageOutput:
        vectors = self._shared.take(int(batch.keys[0]), int(batch.keys[-1]) + 1)
        if self.id_column and not _have_same_ids(batch, vectors) and (by_id := self._shared.copy_by_id()):
            return PairById(self.options, self._shared, by_id).apply(batch)
        return self.pair(batch, vectors)

    def finish(self, records: int) -> None:
        return


def _have_same_ids(records: Batch, vectors: Batch) -> bool:
    beside = vectors[np.isin(vectors.keys, records.keys)]
    return len(beside) == len(records) and np.array_equal(id_keys(records), id_keys(beside))
