"""The stages of a run that cleans: one for the pass that finds what to drop, and two for the next."""

import zlib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from streamcore.cleaning.verdicts import KEPT, REASONS
from streamcore.connectors.files.scratch import ScratchFile
from streamcore.connectors.stages.base import Filter, Stage, StageOutput
from streamcore.items.batch import Batch
from streamcore.items.columns import BYTE_KINDS, Array, kind_of, take
from streamcore.objectives.faults import Fault
from streamcore.options import Options


class KeepText(Stage):
    """It runs the stage that makes vectors, and gives each item its text too, as a second column."""

    def __init__(self, maker: Stage) -> None:
        super().__init__(maker.options)
        self._maker = maker
        self.wants = {"prose": "wording", "nothing": "wording if any"}.get(str(maker.wants), maker.wants)
        self.chunk_bytes = maker.chunk_bytes
        self.costly = maker.costly
        self.id_column = maker.id_column

    def apply(self, batch: Batch) -> StageOutput:
        output = self._maker.apply(batch)
        if kind_of(batch.data[0]) not in BYTE_KINDS or not len(output.batch):
            return output
        texts = take(batch.data[0], np.searchsorted(batch.keys, output.batch.keys))
        return output._replace(batch=replace(output.batch, data=(output.batch.data[0], texts)))

    def load(self) -> None:
        self._maker.load()

    def finish(self, records: int) -> None:
        self._maker.finish(records)

    def for_references(self) -> Stage:
        return self._maker

    def for_counting(self) -> Stage:
        return KeepText(self._maker.for_counting())

    def notices(self, counts: Counter[str]) -> Iterator[str]:
        """Empty texts are dropped, so there is nothing to say of their vectors."""
        return self._maker.notices(Counter({**counts, "empty texts": 0}))


class DropFound(Filter):
    """Drops the records that an earlier pass has found."""

    def __init__(self, options: Options, reasons: Array) -> None:
        """`reasons` has a place in `REASONS`, or `KEPT`, for each record."""
        super().__init__(options)
        self._packed = zlib.compress(reasons.data, 1)

    def __getstate__(self) -> dict[str, Any]:
        return {"options": self.options, "_packed": self._packed}

    @cached_property
    def _reasons(self) -> Array:
        return np.frombuffer(zlib.decompress(self._packed), np.uint8)

    def reasons(self, batch: Batch) -> Mapping[str, Array]:
        found = self._reasons.take(batch.keys, mode="clip")
        return {name: found == reason for reason, name in enumerate(REASONS)}

    def excuse(self, faults: Sequence[Fault], first_key: int) -> Sequence[Fault]:
        def among_kept(rows: Array) -> Array:
            kept: Array = rows[self._reasons.take(rows + first_key, mode="clip") == KEPT]
            return kept

        return [fault._replace(rows=among_kept(fault.rows)) for fault in faults]


class RecallVectors(Stage):
    """It stands in for a costly stage, with the vectors that this made in the first pass."""

    def __init__(self, maker: Stage) -> None:
        super().__init__(maker.options)
        self.maker = maker
        self.wants = maker.wants
        self._file = ScratchFile()
        self._width = 0

    def remember(self, batch: Batch) -> None:
        """Batches come in order. Each record has a row in the file, even one that was skipped."""
        self._width = batch.vectors.shape[1]
        first = self._file.size // (4 * self._width)
        rows = np.zeros((batch.keys[-1] + 1 - first, self._width), np.float32)
        rows[batch.keys - first] = batch.vectors
        self._file.append(rows)

    def apply(self, batch: Batch) -> StageOutput:
        first = int(batch.keys[0])
        rows = np.empty((batch.keys[-1] + 1 - first, self._width), np.float32)
        self._file.read_into(rows, 4 * self._width * first)
        return StageOutput(replace(batch, data=(rows[batch.keys - first],)))

    def for_references(self) -> Stage:
        return self.maker
