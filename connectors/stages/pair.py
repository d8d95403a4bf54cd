"""The stage that gives each record the vector in the same row of another input."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Protocol

import numpy as np

from streamcore.connectors.skipping import among
from streamcore.connectors.stages.base import Stage, StageOutput
from streamcore.errors import InputError, phrase
from streamcore.items.batch import Batch
from streamcore.items.columns import Array, Ragged
from streamcore.items.hashing import elements
from streamcore.objectives.faults import Fault, faults
from streamcore.options import Options


class VectorRows(Protocol):
    """Vectors whose keys are their row numbers. A row that was skipped is missing."""

    name: str
    rows: int
    """How many rows have been read."""
    id_column: str | None
    """The records' column that holds the vectors' ids, if they have any."""

    def batches(self) -> Iterator[Batch]: ...

    def require_count(self, records: int | None, vectors: int | None) -> None: ...


class RowCursor:
    """It goes forwards through vectors whose keys are their row numbers."""

    def __init__(self, batches: Iterator[Batch]) -> None:
        self.unread = batches
        self.position = 0
        """The first row that can still be taken."""
        self._ahead: Batch | None = None
        """Vectors that have been read, for records that are still to come."""

    def take(self, start: int, stop: int) -> Batch:
        """The vectors of the rows from `start` up to `stop`."""
        self.position = stop
        pieces = []
        while ahead := self._ahead or next(self.unread, None):
            first, last = np.searchsorted(ahead.keys, [start, stop])
            pieces.append(ahead[first:last])
            self._ahead = ahead[last:]
            if len(self._ahead):
                break
        return Batch.concat(pieces) if pieces else Batch(np.empty(0, np.int64), ())


class Pair(Stage):
    """It reads the vectors in step with the records, and starts again when they do.

    So unlike other stages it serves one reader at a time, on the machine that has the vectors open.
    """

    wants = "nothing"

    def __init__(self, options: Options, vectors: VectorRows) -> None:
        super().__init__(options)
        self._vectors = vectors
        self.id_column = vectors.id_column
        self._cursor: RowCursor | None = None

    def apply(self, batch: Batch) -> StageOutput:
        start = int(batch.keys[0])
        if self._cursor is None or start < self._cursor.position:
            self._cursor = RowCursor(self._vectors.batches())
        return self.pair(batch, self._cursor.take(start, int(batch.keys[-1]) + 1))

    def pair(self, batch: Batch, vectors: Batch) -> StageOutput:
        """`vectors` are those of the rows from the batch's first record to its last."""
        lacking = batch.keys[:0]
        if not np.array_equal(vectors.keys, batch.keys):
            # A record is skipped with its vector. If the vectors have ended, `finish` gives both counts.
            has_vector = np.isin(batch.keys, vectors.keys)
            lacking = batch.keys[~has_vector & (batch.keys < self._vectors.rows)]
            batch = batch[has_vector]
            vectors = vectors[np.isin(vectors.keys, batch.keys)]
        found = [Fault(lacking, "the vector cannot be used")]
        if len(batch):
            if self.id_column:
                self._require_same_ids(batch, vectors)
            batch = self._with_own_ids(replace(batch, data=vectors.data))
            found += among(batch.keys, faults(batch, self.options))
        placed = [fault._replace(where=self._place(fault.rows)) for fault in found if len(fault.rows)]
        return StageOutput(batch, placed)

    def finish(self, records: int) -> None:
        for _ in self._cursor.unread if self._cursor else self._vectors.batches():
            pass
        self._cursor = None
        self._vectors.require_count(records, self._vectors.rows)

    def _require_same_ids(self, records: Batch, vectors: Batch) -> None:
        differing = np.flatnonzero(id_keys(records) != id_keys(vectors))[:1]
        if len(differing):
            ours, theirs = (batch[differing].labels()[0] for batch in (records, vectors))
            raise InputError(
                f'its id is "{theirs}", but that of the record in the same row is "{ours}"',
                "Some ids repeat, so the vectors must be in the same order as the records. Embed them again.",
                where=self._place(records.keys[differing]),
            )

    def _with_own_ids(self, batch: Batch) -> Batch:
        """Ids that were read only to find the vectors do not name the picks."""
        return batch if self.options.id_column else replace(batch, ids=None)

    def _place(self, keys: Array) -> str:
        return phrase("{}, row {}", self._vectors.name, keys[0] + 1)


def id_keys(batch: Batch) -> Array:
    """A hash of each id, in which the integer 7 and the text "7" are the same."""
    ids = batch.ids
    if not isinstance(ids, Ragged):
        ids = Ragged.of_bytes(str(label).encode() for label in batch.labels())
    return elements(ids.offsets, ids.values)
